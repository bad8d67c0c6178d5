"""From the stretches of rows that were read to whole chains, in which no row is used twice.

A row's count says where it comes in its chain, as the column `sweep` does. A stretch is a run of rows whose count never
falls, so a program that restarts from a checkpoint begins a new one. `streams` holds each stretch as a table of bins,
with the columns SIZE, FIRST_COUNT and so on. A place is a method, a point and a step size.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from comparison.reading.notices import Account
from comparison.reading.places import Place
from comparison.reading.streams import FIRST_COUNT, MEASURED, SCALE, SIZE, STEP_SUM, Origin, Streams, Stretch
from reference import InputError, weighted

# The step of a place whose step changes from row to row.
VARYING = -1.0
# Counts this many times further apart than usual have rows missing between them.
GAP = 5
# With this many effective samples, a chain's mean weight is known to about 10%.
WELL_KNOWN = 100
# If the logarithms of such mean weights differ by more than this, the chains have different normalisations.
OTHER_NORMALISATION = 1
# Adaptive chains whose mean steps lie closer than this factor are of one run.
SAME_STEP = 1.2
# A weight in the warm-up may exceed the later ones by any factor. Past e to this power its square would overflow.
LARGEST_LOG = 200


class Binned(NamedTuple):
    """One measurement of one chain.

    Attributes:
        means: Shaped (bins, ...).
        bin: The number of rows in a bin.
        rows: The number of rows in all.
        variance: That of the single rows, and for an array that of its first component. It means nothing with weights.
    """

    means: np.ndarray
    bin: int
    rows: int
    variance: float


# By place, then by chain, then by the measurement's name.
Chains = dict[Place, list[dict[str, Binned]]]


def assembled(streams: Streams, account: Account) -> dict[tuple[Place, Origin, int, int], dict[str, Binned]]:
    """The measurements of each whole chain in the `streams`. The `account` is told of rows that were put in order.

    A chain is known by its place, its origin, its number among those with that label, and a hash of its weights.
    """
    chains: dict[tuple, dict[str, Binned]] = defaultdict(dict)
    for place, by_kind in streams.stretches.items():
        if len({weighted.MODULUS in dict(shapes) for shapes, _ in by_kind}) > 1:
            raise InputError(f"only some rows of {place.method} at {place.point} have weights; give all a weight")
        wholes = [
            (shapes, number, whole)
            for (shapes, _), stretches in by_kind.items()
            for number, whole in enumerate(_wholes(stretches, account))
        ]
        bins = [whole.rebin(streams.most_bins) for _, _, whole in wholes]
        steps = _mean_steps(bins) if place.step == VARYING else [place.step] * len(bins)
        for step, scale, (shapes, number, whole) in zip(steps, _scales(bins), wholes, strict=True):
            measured = _measured(whole, shapes, scale)
            # A chain's measurements may come under several headers. They are joined only if their weights are the same.
            weights = hash(measured[weighted.PHASE].means.tobytes()) if weighted.PHASE in measured else 0
            chains[place._replace(step=step), whole.origin, number, weights] |= measured
    return chains


def _wholes(stretches: list[Stretch], account: Account) -> list[Stretch]:
    """Join each stretch to an earlier one that it continues. Any other stretch is a chain of its own."""
    wholes: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.first):
        # `any` stops at the first chain that takes the stretch in, so no row is added to two.
        if any(_absorb(whole, stretch) for whole in wholes):
            # The files have all been read by now, so the account must be told which one this notice is about.
            account.source = stretch.origin.source
            account.notice("the count goes back; the rows were put in order, less any that it repeats")
        else:
            wholes.append(stretch)
    return wholes


def _absorb(whole: Stretch, part: Stretch) -> bool:
    """If `part` is a restart of `whole`, add its new rows to `whole` and give True.

    A restart begins within `whole`, and has the same values at the counts that both cover.
    """
    if not whole.first < part.first <= whole.last:
        return False
    old, new = whole.rebin(size=part.bin), part.rebin(size=whole.bin)
    old_counts, new_counts = old[:, FIRST_COUNT], new[:, FIRST_COUNT]
    # The sum of all measurements is enough to compare two bins by.
    old_values, new_values = (bins[:, MEASURED:].sum(axis=1) / bins[:, SIZE] for bins in (old, new))
    # A new bin is covered if it has the count of an old one, or lies between two with no rows missing. gaps[i] is the
    # distance from the old bin i - 1 to the old bin i, and is infinite before the first and after the last.
    # So old counts 0, 10, 20, 30 cover the new counts 15 and 25, but not 35.
    gaps = np.diff(old_counts, prepend=-np.inf, append=np.inf)
    covered = np.isin(new_counts, old_counts) | (gaps[old_counts.searchsorted(new_counts)] < GAP * np.median(gaps))
    # A restart's bins may be offset from the old ones, and then agree only roughly with the line through them. If bins
    # are independent with the variance σ², an unrelated chain misses that line by 1.5σ² to 2σ² in the mean square.
    # The differences of neighbouring bins have the variance 2σ², so half of that puts the limit at σ².
    misses = (new_values - np.interp(new_counts, old_counts, old_values))[covered]
    if covered.any() and np.mean(misses**2) > np.var(np.diff(old_values)) / 2:
        return False
    both = np.concatenate([old, new[~covered]])
    whole.blocks = [both[both[:, FIRST_COUNT].argsort(kind="stable")]]
    return True


def _scales(chains: list[np.ndarray]) -> list[float]:
    """The logarithm of each chain's unit of weight. All share one unit, unless their mean weights plainly differ."""
    levels, effective = [], []
    for bins in chains:
        # Only the second half counts, since the warm-up may have any weights.
        logs = np.nan_to_num(bins[len(bins) // 2 :, SCALE], nan=weighted.NO_WEIGHT)
        moduli = np.exp(logs - logs.max())
        levels.append(logs.max() + np.log(moduli.mean()))
        effective.append(moduli.sum() ** 2 / (moduli @ moduli))
    are_apart = min(effective) >= WELL_KNOWN and np.ptp(levels) > OTHER_NORMALISATION
    return levels if are_apart else [max(levels)] * len(chains)


def _mean_steps(chains: list[np.ndarray]) -> list[float]:
    """For each adaptive chain, the mean step of its run."""
    steps = np.array([bins[:, STEP_SUM].sum() / bins[:, SIZE].sum() for bins in chains])
    ranked = np.sort(steps)
    # A new run starts at each step that is well above the next smaller one.
    starts = ranked[1:][ranked[1:] > SAME_STEP * ranked[:-1]]
    runs = starts.searchsorted(steps, "right")
    return [float(f"{steps[runs == run].mean():.3g}") for run in runs]


def _measured(whole: Stretch, shapes: tuple, scale: float) -> dict[str, Binned]:
    """The means over a chain's full bins, in units of exp(scale), cut into measurements of these names and shapes."""
    (bins,) = whole.blocks
    rows, sums = round(bins[:, SIZE].sum()), bins[:, MEASURED:].T
    # Each bin's sums are in its own unit, exp(SCALE), and are brought to the common one. The slice drops a short bin.
    means = (sums * np.exp(np.minimum(bins[:, SCALE] - scale, LARGEST_LOG)) / bins[:, SIZE])[:, : rows // whole.bin]
    # The first half of the sums are of the measurements, and the second half of their squares.
    overall, squares = np.split(sums.sum(axis=1) / rows, 2)
    measured, start = {}, 0
    for name, shape in shapes:
        end = start + math.prod(shape)
        series = means[start:end].T.reshape(-1, *shape)
        # Rounding can spoil the difference of the squares, but the rows vary at least as much as the bins do.
        measured[name] = Binned(series, whole.bin, rows, max(series.var(), squares[start] - overall[start] ** 2))
        start = end
    return measured
