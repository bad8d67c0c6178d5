"""From the stretches of rows that were read to whole chains. No row counts twice, and none that was never written."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comparison.reading.bins import COUNT, MEASURED, SCALE, SIZE, STEP, bin_for, summed
from comparison.reading.notices import Account, Place
from comparison.reading.streams import UNFILLED, VARYING, Origin, Shapes, Stream, Streams
from reference import InputError, weighted
from reference.observables import OBSERVABLES, Key

# Counts this many times further apart than usual have rows missing between them.
GAP = 5
# A part is tried against this many chains, so that thousands of files stay quick.
MOST_TRIED = 64
# The mean weights of chains that have this many effective samples do not differ by that factor by chance.
WELL_KNOWN, OTHER_NORMALISATION = 100, 3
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


@dataclass
class Whole:
    """One chain, or a part of one, as bins of about `bin` rows in the order of their counts."""

    stream: Stream
    bins: np.ndarray
    bin: int

    def mean(self, column: int | slice) -> np.ndarray:
        return (self.bins[:, column].T / self.bins[:, SIZE]).T

    def joined(self, part: Whole) -> Whole | None:
        """With the rows of `part` that it lacks. None unless that starts within it, and repeats its values."""
        if not self.stream.first < part.stream.first <= self.mean(COUNT)[-1]:
            return None
        size = max(self.bin, part.bin)
        both = [Whole(one.stream, summed(one.bins, size), size) for one in (self, part)]
        (own, theirs), (known, values) = ([one.mean(at) for one in both] for at in (COUNT, slice(MEASURED, None)))
        known, values, gaps = known.sum(axis=1), values.sum(axis=1), np.diff(own, prepend=-np.inf, append=np.inf)
        shared = np.isin(theirs, own) | (gaps[own.searchsorted(theirs)] <= GAP * np.median(np.diff(np.unique(own))))
        # Bins that are offset agree only roughly, but far better than neighbouring ones do.
        misses = (values - np.interp(theirs, own, known))[shared]
        if shared.any() and not np.mean(misses**2) <= np.mean(np.diff(known) ** 2) / 2:
            return None
        order = np.concatenate([own, theirs[~shared]]).argsort(kind="stable")
        return Whole(self.stream, np.concatenate([both[0].bins, both[1].bins[~shared]])[order], size)


def assembled(streams: Streams, canonical: Callable[[Place], Place]) -> dict[Place, dict[tuple, dict[str, Binned]]]:
    """By place, and then by the chain's origin and number."""
    alike: dict[tuple[Place, Shapes, str], list[Stream]] = defaultdict(list)
    for (place, shapes, origin), own in streams.found.items():
        alike[canonical(place), shapes, origin.chain] += own
    by_place: dict[Place, list[tuple[Shapes, int, Whole]]] = defaultdict(list)
    for (place, shapes, _), own in alike.items():
        numbers = Counter[Origin]()
        for whole in _wholes(own, shapes, streams.account):
            numbers[whole.stream.origin] += 1
            by_place[place].append((shapes, numbers[whole.stream.origin], whole))
    chains: dict[Place, dict[tuple, dict[str, Binned]]] = defaultdict(lambda: defaultdict(dict))
    for place, parts in by_place.items():
        wholes, is_weighted = [whole for *_, whole in parts], {weighted.MODULUS in dict(own) for own, *_ in parts}
        if len(is_weighted) > 1:
            raise InputError(f"only some rows of {place.method} at {place.point} have weights; give all a weight")
        steps = _mean_steps(wholes) if place.step == VARYING else [place.step] * len(parts)
        scales = _scales(wholes) if True in is_weighted else [0.0] * len(parts)
        for step, scale, (shapes, number, whole) in zip(steps, scales, parts, strict=True):
            measured = _measured(whole, shapes, scale, streams.most_bins)
            # Measurements belong together only if they have the same weights.
            weight = tuple(measured[name].means.tobytes() for name in weighted.OF_THE_WEIGHT if name in measured)
            chains[place._replace(step=step)][whole.stream.origin, number, hash(weight)] |= measured
    return chains


def _wholes(streams: list[Stream], shapes: Shapes, account: Account) -> list[Whole]:
    """A part that starts within a chain goes on with it, unless their values differ where their counts are the same."""
    wholes, columns = list[Whole](), list(_columns(shapes))
    for stream in sorted(streams, key=lambda stream: stream.first):
        account.source, part = stream.origin.source, Whole(stream, np.concatenate(stream.blocks), stream.bin)
        if unfilled := max(_last_zeros(part.bins[:, at]) if _is_judged(name) else 0 for name, at, _ in columns):
            # The bin before them is filled only in part.
            part.bins = part.bins[: max(1, len(part.bins) - unfilled - (part.bin > 1))]
            account.notice(f"{stream.rows - part.bins[:, SIZE].sum():.0f} last rows hold zeros, {UNFILLED}")
        for at in range(len(wholes))[-MOST_TRIED:]:
            with warnings.catch_warnings(action="ignore"):
                joined = wholes[at].joined(part)
            if joined:
                wholes[at] = joined
                account.notice("the count goes back; the rows were put in order, less any that it repeats", stream.line)
                break
        else:
            if any(own.stream.origin == stream.origin for own in wholes[-MOST_TRIED:]):
                account.notice("the count starts again, so a new chain starts here", stream.line)
            wholes.append(part)
    return wholes


def _is_judged(name: str) -> bool:
    return Key.parse(name).observable in OBSERVABLES


def _last_zeros(bins: np.ndarray) -> int:
    """How many end the history, if they are over twice as many in a row as ever before."""
    runs = np.diff(np.flatnonzero(bins.any(axis=1)), prepend=-1, append=len(bins)) - 1
    return int(runs[-1]) if len(runs) > 1 and runs[-1] > 2 * runs[:-1].max() else 0


def _scales(wholes: list[Whole]) -> list[float]:
    """The logarithm of each chain's unit of weight. It is one for all, unless they plainly have different ones."""
    levels, effective = [], []
    for late in (whole.bins[len(whole.bins) // 2 :] for whole in wholes):
        moduli = late[:, MEASURED] * np.exp(late[:, SCALE] - (largest := np.fmax.reduce(late[:, SCALE])))
        levels.append(largest + np.nan_to_num(np.log(moduli.sum() / late[:, SIZE].sum()), neginf=0))
        effective.append(moduli.sum() ** 2 / (moduli @ moduli))
    are_apart = all(own >= WELL_KNOWN for own in effective) and np.ptp(levels) > math.log(OTHER_NORMALISATION)
    return levels if are_apart else [max(levels)] * len(wholes)


def _mean_steps(wholes: list[Whole]) -> list[float]:
    """For each adaptive chain, the mean step of its run."""
    steps = np.array([whole.bins[:, STEP].sum() / whole.bins[:, SIZE].sum() for whole in wholes])
    ranked = np.sort(steps)
    runs = ranked[1:][ranked[1:] > SAME_STEP * ranked[:-1]].searchsorted(steps, "right")
    return [float(f"{steps[runs == run].mean():.3g}") for run in runs]


def _columns(shapes: Shapes) -> Iterator[tuple[str, slice, tuple[int, ...]]]:
    at = MEASURED
    for name, shape in shapes:
        yield name, slice(at, at := at + math.prod(shape)), shape


def _measured(whole: Whole, shapes: Shapes, scale: float, most_bins: int) -> dict[str, Binned]:
    rows = int(whole.bins[:, SIZE].sum())
    size = max(min(whole.bin, bin_for(rows, 1)), bin_for(rows, most_bins))
    bins, width = summed(whole.bins, size), (whole.bins.shape[1] - MEASURED) // 2
    factors = np.exp(np.minimum(bins[:, SCALE] - scale, LARGEST_LOG)) / bins[:, SIZE]
    means, totals = (bins * factors[:, None])[: rows // size], bins.sum(axis=0) / rows
    variances = {name: totals[at.start + width] - totals[at.start] ** 2 for name, at, _ in _columns(shapes)}
    return {
        name: Binned(means[:, at].reshape(-1, *shape).copy(), size, rows, 0.0 if shape else float(variances[name]))
        for name, at, shape in _columns(shapes)
    }
