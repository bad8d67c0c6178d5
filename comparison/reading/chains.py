"""From the stretches of rows that were read to whole chains. No row counts twice, and none that was never written."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comparison.reading.notices import Account, Place
from comparison.reading.streams import (
    COUNT,
    MEASURED,
    SCALE,
    SIZE,
    STEP,
    VARYING,
    Origin,
    Shapes,
    Stream,
    Streams,
    bin_for,
    summed,
)
from reference import InputError, weighted
from reference.observables import OBSERVABLES, Key

# Counts this many times further apart than usual have rows missing between them.
GAP = 5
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
    """One chain, as bins of about `bin` rows in the order of their counts."""

    origin: Origin
    bins: np.ndarray
    bin: int

    @classmethod
    def of(cls, stream: Stream) -> Whole:
        return cls(stream.origin, np.concatenate(stream.blocks), stream.bin)

    def mean(self, column: int | slice) -> np.ndarray:
        return (self.bins[:, column].T / self.bins[:, SIZE]).T

    def absorb(self, other: Whole) -> bool:
        """Add the rows of `other` that this lacks. Returns whether it had any of them already."""
        for whole in (self, other):
            whole.bins, whole.bin = summed(whole.bins, size := max(self.bin, other.bin)), size
        own, theirs = self.mean(COUNT), other.mean(COUNT)
        gaps, after = np.diff(own, prepend=-math.inf, append=math.inf), own.searchsorted(theirs)
        usual = np.median(np.diff(np.unique(own))) if own[-1] > own[0] else 0
        repeated = np.isin(theirs, own) | (gaps[after] <= GAP * usual)
        order = np.concatenate([own, theirs[~repeated]]).argsort(kind="stable")
        self.bins = np.concatenate([self.bins, other.bins[~repeated]])[order]
        return bool(repeated.any())

    def repeats(self, other: Whole) -> bool:
        """Whether it starts within `other`, and differs less from that than from its own neighbouring bins."""
        counts, theirs = self.mean(COUNT), other.mean(COUNT)
        shared = counts <= theirs[-1]
        if not theirs[0] < counts[0] or not shared.any() or len(counts) < 2:
            return False
        size = max(self.bin, other.bin)
        own, other = (Whole(whole.origin, summed(whole.bins, size), size) for whole in (self, other))
        counts, (values, known) = own.mean(COUNT), (one.mean(slice(MEASURED, None)).sum(axis=1) for one in (own, other))
        misses = (values - np.interp(counts, other.mean(COUNT), known))[counts <= theirs[-1]]
        return len(misses) > 0 and np.nanmean(misses**2) < np.nanmean(np.diff(values) ** 2) / 2


def assembled(streams: Streams, canonical: Callable[[Place], Place]) -> dict[Place, dict[tuple, dict[str, Binned]]]:
    """By place, and then by the chain's origin and number."""
    wholes: dict[tuple[Place, Shapes, str], list[Whole]] = defaultdict(list)
    for (place, shapes, origin), own in streams.found.items():
        streams.account.source = origin.source
        wholes[canonical(place), shapes, origin.chain] += _of_one_source(own, shapes, streams.account)
    by_place: dict[Place, list[tuple[Shapes, int, Whole]]] = defaultdict(list)
    for (place, shapes, _), found in wholes.items():
        by_place[place] += [(shapes, *each) for each in enumerate(_across_sources(found, streams.account))]
    chains: dict[Place, dict[tuple, dict[str, Binned]]] = defaultdict(lambda: defaultdict(dict))
    for place, parts in by_place.items():
        if len({weighted.MODULUS in dict(shapes) for shapes, *_ in parts}) > 1:
            raise InputError(f"only some rows of {place.method} at {place.point} have weights; give all a weight")
        steps = _mean_steps([whole for *_, whole in parts]) if place.step == VARYING else [place.step] * len(parts)
        scale = max(np.nanmax(whole.bins[len(whole.bins) // 2 :, SCALE], initial=-np.inf) for *_, whole in parts)
        for step, (shapes, number, whole) in zip(steps, parts, strict=True):
            measured = _measured(whole, shapes, scale, streams.most_bins)
            # Measurements belong together only if they have the same weights.
            weight = [measured[name].means.tobytes() for name in weighted.OF_THE_WEIGHT if name in measured]
            chains[place._replace(step=step)][whole.origin, number, hash(tuple(weight))] |= measured
    return chains


def _of_one_source(streams: list[Stream], shapes: Shapes, account: Account) -> list[Whole]:
    """Where the count falls back to its start, a new chain begins. Anywhere else, the same one goes on."""
    wholes, first = [Whole.of(streams[0])], streams[0].first
    for stream in streams[1:]:
        whole = Whole.of(stream)
        if stream.first == stream.last and not whole.bins[:, MEASURED:].any():
            account.notice("the rows from here on hold only zeros, and were left out", stream.line)
        elif stream.first <= first:
            account.notice("the count starts again, so a new chain starts here", stream.line)
            wholes, first = [*wholes, whole], stream.first
        elif wholes[-1].absorb(whole):
            account.notice(
                "the count goes back, as after a restart; the rows that it repeats were left out", stream.line
            )
        else:
            account.notice("the count goes back to rows that were missing, so the parts were put in order", stream.line)
    for whole in wholes:
        if tail := max((_unfilled(whole.mean(at)) for name, at, _ in _columns(shapes) if _is_judged(name)), default=0):
            # The bin before them is filled only in part.
            whole.bins = whole.bins[: max(1, len(whole.bins) - tail - (whole.bin > 1))]
            account.notice("the last rows repeat one value, as the unfilled end of an array does, and were left out")
    return wholes


def _across_sources(wholes: list[Whole], account: Account) -> list[Whole]:
    """A file that repeats rows of another goes on with its chain. With other values it is another chain."""
    if len({whole.mean(COUNT)[0] for whole in wholes}) < 2 or len({whole.origin.source for whole in wholes}) < 2:
        return wholes
    kept: list[Whole] = []
    for whole in sorted(wholes, key=lambda whole: whole.mean(COUNT)[0]):
        earlier = next((own for own in kept if own.origin.source != whole.origin.source and whole.repeats(own)), None)
        if earlier is None:
            kept.append(whole)
            continue
        earlier.absorb(whole)
        account.source = whole.origin.source
        account.notice(f"it goes on with the chain of {earlier.origin.source}; the rows that it repeats were left out")
    return kept


def _is_judged(name: str) -> bool:
    return Key.parse(name).observable in OBSERVABLES


def _unfilled(means: np.ndarray) -> int:
    """The bins at the end that repeat one value, if they are over twice as many as ever did before."""
    changed = ~np.isclose(means[1:], means[:-1], rtol=1e-13, atol=0).reshape(len(means) - 1, means[0].size).all(axis=1)
    runs = np.diff(np.flatnonzero(changed), prepend=-1, append=len(means) - 1)
    return int(runs[-1]) if len(runs) > 1 and runs[-1] > 2 * runs[:-1].max() else 0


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
    with np.errstate(all="ignore"):
        factors = np.exp(np.minimum(bins[:, SCALE] - scale, LARGEST_LOG)) / bins[:, SIZE]
        means, totals = (bins * factors[:, None])[: rows // size], bins.sum(axis=0) / rows
        variances = {name: totals[at.start + width] - totals[at.start] ** 2 for name, at, _ in _columns(shapes)}
    return {
        name: Binned(means[:, at].reshape(-1, *shape).copy(), size, rows, 0.0 if shape else float(variances[name]))
        for name, at, shape in _columns(shapes)
    }
