"""From the stretches of rows that were read to whole chains, in which no row counts twice."""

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
# The mean weights of chains that have this many effective samples do not differ by e to that power by chance.
WELL_KNOWN, OTHER_NORMALISATION = 100, 1
# Adaptive chains whose mean steps lie closer than this factor are of one run.
SAME_STEP = 1.2
# A weight in the warm-up may exceed the later ones by any factor. Past e to this power its square would overflow.
LARGEST_LOG = 200


class Binned(NamedTuple):
    """One measurement of one chain. `means` is shaped (bins, ...), and `variance` is that of the rows themselves."""

    means: np.ndarray
    bin: int
    rows: int
    variance: float


# By place, then by chain, then by the measurement's name.
Chains = dict[Place, list[dict[str, Binned]]]


def assembled(streams: Streams, account: Account) -> dict[tuple[Place, Origin, float, int], dict[str, Binned]]:
    """Each chain's measurements, by its place, its origin, its number there, and a hash of its weights."""
    chains: dict[tuple, dict[str, Binned]] = defaultdict(dict)
    for place, found in streams.found.items():
        if len({weighted.MODULUS in dict(shapes) for shapes, _ in found}) > 1:
            raise InputError(f"only some rows of {place.method} at {place.point} have weights; give all a weight")
        wholes = [(key[0], *each) for key in found for each in enumerate(_wholes(found[key], account))]
        bins = [whole.bins(streams.most_bins) for *_, whole in wholes]
        steps = _mean_steps(bins) if place.step == VARYING else [place.step] * len(bins)
        for step, scale, (shapes, number, whole) in zip(steps, _scales(bins), wholes, strict=True):
            measured = _measured(whole, shapes, scale)
            # Measurements belong together only if they have the same weights.
            weights = hash(measured[weighted.PHASE].means.tobytes()) if weighted.PHASE in measured else 0
            chains[place._replace(step=step), whole.origin, number, weights] |= measured
    return chains


def _wholes(stretches: list[Stretch], account: Account) -> list[Stretch]:
    wholes: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.first):
        if any(_goes_on(whole, stretch) for whole in wholes):
            account.source = stretch.origin.source
            account.notice("the count goes back; the rows were put in order, less any that it repeats")
        else:
            wholes.append(stretch)
    return wholes


def _goes_on(whole: Stretch, part: Stretch) -> bool:
    """Add the rows that `whole` lacks, if `part` starts within it and has its values wherever it has its counts."""
    if not whole.first < part.first <= whole.blocks[-1][-1, FIRST_COUNT]:
        return False
    old, new = whole.bins(size=part.bin), part.bins(size=whole.bin)
    old_counts, new_counts = old[:, FIRST_COUNT], new[:, FIRST_COUNT]
    old_values, new_values = (bins[:, MEASURED:].sum(axis=1) / bins[:, SIZE] for bins in (old, new))
    gaps = np.diff(old_counts, prepend=-np.inf, append=np.inf)
    shared = np.isin(new_counts, old_counts) | (gaps[old_counts.searchsorted(new_counts)] <= GAP * np.median(gaps))
    # Bins that are offset agree only roughly, but far better than neighbouring ones do.
    misses = (new_values - np.interp(new_counts, old_counts, old_values))[shared]
    if shared.any() and np.mean(misses**2) > np.var(np.diff(old_values)) / 2:
        return False
    both = np.concatenate([old, new[~shared]])
    whole.blocks = [both[both[:, FIRST_COUNT].argsort(kind="stable")]]
    return True


def _scales(chains: list[np.ndarray]) -> list[float]:
    """The logarithm of each chain's unit of weight. It is one for all, unless they plainly have different ones."""
    levels, effective = [], []
    for bins in chains:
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
    runs = ranked[1:][ranked[1:] > SAME_STEP * ranked[:-1]].searchsorted(steps, "right")
    return [float(f"{steps[runs == run].mean():.3g}") for run in runs]


def _measured(whole: Stretch, shapes: tuple, scale: float) -> dict[str, Binned]:
    (bins,) = whole.blocks
    rows, sums = round(bins[:, SIZE].sum()), bins[:, MEASURED:].T
    means = (sums * np.exp(np.minimum(bins[:, SCALE] - scale, LARGEST_LOG)) / bins[:, SIZE])[:, : rows // whole.bin]
    values, squares = np.split(sums.sum(axis=1) / rows, 2)
    measured, start = {}, 0
    for name, shape in shapes:
        own = means[start : start + math.prod(shape)].T.reshape(-1, *shape)
        measured[name] = Binned(own, whole.bin, rows, max(own.var(), squares[start] - values[start] ** 2))
        start += math.prod(shape)
    return measured
