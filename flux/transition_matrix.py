"""The distribution P of the number of units of flux N, from the hops that change it, and weights that flatten it.

In equilibrium the flow from N to N + 1 equals the flow back:

    P(N) T(N → N+1) = P(N+1) T(N+1 → N)

So the probabilities T to go up and down at N, summed over all hops tried there, give the slope of ln P, whether or not
the chains have crossed the range yet. This is the transition-matrix method (Wang and Swendsen, cond-mat/0104418).

Evidence is kept in BINS between two `ends`. It has two rows: the summed probabilities, and those times the slope that
would make the distribution flat. Slopes are as in `flux.multicanonical`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

# Enough to follow the barrier's shape, to a few tenths in ln g, on any lattice that can be crossed.
BINS = 24
# The odds of the phases are the main error, and only time spent between them reduces it. So the middle of the gap
# is sampled 1 + ARCH times as densely as the peaks.
ARCH = 2.0


class Span(NamedTuple):
    """`slopes` has one entry for each N. It flattens N from `low` to `high`. The ordered phase is above `split`."""

    slopes: np.ndarray
    low: float
    high: float
    split: float


def gathered(ends: np.ndarray, flows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The evidence in the flows of a `Multicanonical`, which were sampled with these slopes."""
    low, high = np.ceil(ends).astype(int)
    up, down = flows[low:high].T
    bins = np.minimum((np.arange(low, high) - ends[0]) * BINS / np.ptp(ends), BINS - 1).astype(int)
    rows = up + down, (up + down) * slopes[low:high] - 2 * (up - down)
    return np.array([np.bincount(bins, row, BINS) for row in rows])


def variance(ends: np.ndarray, evidence: np.ndarray) -> float:
    """Of ln g from end to end. Each hop tells the slope to about ±1."""
    width = np.ptp(ends) / BINS
    # On a narrow range some bins hold no whole number.
    probabilities = evidence[0] if width >= 1 else np.full(BINS, evidence[0].mean())
    return float(np.sum(max(width, 1) ** 2 / np.maximum(probabilities, 1e-9)))


def exploring(ends: np.ndarray, evidence: np.ndarray, outer: np.ndarray, rows: int) -> Span:
    """Flat from end to end, and leaning towards the bins with the least evidence."""
    links = np.arange(rows)
    lean = -np.log(evidence[0] + evidence[0].mean() / 4 + 1)
    slopes = _flat_slopes(ends, evidence, outer, rows) + np.gradient(np.interp(links, _centres(ends), lean))
    return Span(slopes, ends[0], ends[1], math.inf)


def flat(
    ends: np.ndarray, evidence: np.ndarray, outer: np.ndarray, wanted: np.ndarray, rows: int, widths: np.ndarray
) -> Span:
    """Flat between the outermost peaks that matter: those at the `wanted` slopes, and both of the transition's."""
    slopes = _flat_slopes(ends, evidence, outer, rows)
    links = np.arange(math.floor(ends[0]), math.ceil(ends[1]) + 1)

    def mean_and_variance(slope: float, among: np.ndarray | slice = slice(None)) -> tuple[float, float]:
        logarithm = np.cumsum(slope - slopes[links])[among]
        weights = np.exp(logarithm - logarithm.max())
        mean = np.average(links[among], weights=weights)
        return mean, np.average((links[among] - mean) ** 2, weights=weights)

    # One step between these changes the odds of the phases by well under a factor of e.
    candidates = np.linspace(outer[0], outer[1], 2 + math.ceil(4 * np.ptp(outer) * np.ptp(ends)))
    transition = max(candidates, key=lambda slope: mean_and_variance(slope)[1])
    below = links <= np.clip(mean_and_variance(transition)[0], links[0], links[-2])

    def peak(slope: float, side: np.ndarray) -> int:
        """The side's mean stands for it. The highest point of so flat a curve would be mostly noise."""
        return round(mean_and_variance(slope, side)[0])

    least, most = min(wanted[0], transition), max(wanted[1], transition)
    low, high = peak(least, below), peak(most, ~below)
    slopes_used = np.concatenate([np.full(low, least), slopes[low:high], np.full(rows - high, most)])
    peaks = peak(transition, below), peak(transition, ~below)
    if peaks[1] - peaks[0] <= 2 * widths.sum():
        return Span(slopes_used, low, high, math.inf)
    way = np.clip((np.arange(rows + 1) - peaks[0]) / np.ptp(peaks), 0, 1)
    return Span(slopes_used + np.diff(np.log1p(ARCH * np.sin(np.pi * way))), low, high, sum(peaks) / 2)


def log_weight(span: Span) -> np.ndarray:
    """ln g for each N."""
    return np.cumsum(span.slopes) - span.slopes


def target_weights(span: Span, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What undoes the weight, shaped (N, couplings, phases), for couplings at these offsets in ln τ.

    It is exp(offset · N - scale) / g within the phase. The scales, which keep it at most 1, are returned too.
    """
    links = np.arange(len(span.slopes))
    logarithm = np.outer(links, offsets) - log_weight(span)[:, None]
    scales = logarithm.max(axis=0)
    in_phase = np.column_stack([links < span.split, links >= span.split])
    return np.exp(logarithm - scales)[..., None] * in_phase[:, None], scales


def near_split(span: Span) -> np.ndarray:
    """Whether each N lies in the middle quarter of the range, where it might be counted to either phase."""
    return np.abs(np.arange(len(span.slopes)) - span.split) < (span.high - span.low) / 8


def side_of(links: np.ndarray, low: float, high: float) -> np.ndarray:
    """-1 or 1 within an eighth of the range from an end, which is inside that phase's peak, and otherwise 0."""
    return (links > high - (high - low) / 8).astype(int) - (links < low + (high - low) / 8)


def crossings(span: Span, sides: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The end that each chain reached last, and how often it went from one end to the other."""
    reached = np.column_stack([sides, side_of(links, span.low, span.high)])
    visits = [row[row != 0] for row in reached]
    last = [row[-1] if row.size else 0 for row in visits]
    return np.array(last, float), np.array([np.count_nonzero(np.diff(row)) for row in visits], float)


def _centres(ends: np.ndarray) -> np.ndarray:
    return ends[0] + (np.arange(BINS) + 0.5) * np.ptp(ends) / BINS


def _flat_slopes(ends: np.ndarray, evidence: np.ndarray, outer: np.ndarray, rows: int) -> np.ndarray:
    """Beyond the ends they are the bracketing chains'. A bin with little evidence has the mean of those two."""
    # As much evidence as tells ln g across one bin to about ±1.
    prior = (np.ptp(ends) / BINS) ** 2 + 1
    by_bin = (evidence[1] + prior * outer.mean()) / (evidence[0] + prior)
    return np.interp(np.arange(rows), [ends[0], *_centres(ends), ends[1]], [outer[0], *by_bin, outer[1]])
