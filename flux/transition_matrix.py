"""The distribution P of N, the number of units of flux, from the hops that change N; and weights that flatten it.

In equilibrium the flow from N to N + 1 equals the flow back:

    P(N) T(N → N+1) = P(N+1) T(N+1 → N)

So the probabilities T to go up and down at N, summed over all hops tried there, give the slope of ln P, whether or not
the chains have crossed the range yet. This is the transition-matrix method (Wang and Swendsen, cond-mat/0104418).

A weight g(N) is given by its slopes ln g(N+1)/g(N). Adding a unit at N then costs τ·exp(slope) in place of τ.

`flux/__init__.py` says what a turn and a hop are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

# So many bins follow the barrier's shape, to a few tenths in ln g, on any lattice that can be crossed.
BINS = 24
# The odds of the phases are the main error, and only time spent between them reduces it. So the middle of the gap
# is sampled 1 + ARCH times as densely as the peaks.
ARCH = 2.0


class Span(NamedTuple):
    """A weight g, by its `slopes` at each N. It flattens P from `low` to `high`. The ordered phase has N ≥ `split`."""

    slopes: np.ndarray
    low: float = 0
    high: float = 0
    split: float = math.inf

    def log_weight(self) -> np.ndarray:
        """ln g for each N."""
        return np.cumsum(self.slopes) - self.slopes

    def target_weights(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors that undo g, shaped (N, couplings, phases), for couplings at these `offsets` in ln τ.

        They are exp(offset · N - scale) / g within the phase. The scales, which keep them at most 1, are returned too.
        """
        links = np.arange(len(self.slopes))
        logarithm = np.outer(links, offsets) - self.log_weight()[:, None]
        scales = logarithm.max(axis=0)
        in_phase = np.column_stack([links < self.split, links >= self.split])
        return np.exp(logarithm - scales)[..., None] * in_phase[:, None], scales

    def near_split(self) -> np.ndarray:
        """Whether each N lies within an eighth of the range from the split, and so might be counted to either phase."""
        return np.abs(np.arange(len(self.slopes)) - self.split) < (self.high - self.low) / 8

    def crossings(self, side: float, links: np.ndarray) -> tuple[float, int]:
        """The end that a chain reached last, and how often it went from one end to the other.

        Args:
            side: The end, -1 or 1, that it had reached last before this round, or 0 if none.
            links: Its N at each turn of this round.
        """
        reached = side_of(links, self.low, self.high)
        visits = np.append(side, reached[reached != 0])
        return visits[-1], np.sum(visits[1:] == -visits[:-1])


def side_of(links: np.ndarray, low: float, high: float) -> np.ndarray:
    """-1 or 1 for each N within an eighth of the range from an end, which is inside that phase's peak, and else 0.

    Args:
        links: The values of N.
        low: The lower end of the range.
        high: The upper end.
    """
    eighth = (high - low) / 8
    return (links > high - eighth).astype(int) - (links < low + eighth)


def gathered(ends: np.ndarray, flows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The evidence of one round, in BINS between two values of N.

    Its first row sums the probabilities T. Its second row sums them times the slope that would make P flat.

    Args:
        ends: The two values of N.
        flows: Those of a `Walk`.
        slopes: Those with which the walk was sampled.
    """
    links = np.arange(*np.ceil(ends), dtype=int)
    up, down = flows[links].T
    bins = np.minimum((links - ends[0]) * BINS / np.ptp(ends), BINS - 1).astype(int)
    # The sampled distribution has the slope ln(up/down) ≈ 2 (up - down)/(up + down). Taking that off makes it flat.
    rows = up + down, (up + down) * slopes[links] - 2 * (up - down)
    return np.array([np.bincount(bins, row, BINS) for row in rows])


def variance(ends: np.ndarray, evidence: np.ndarray) -> float:
    """The variance of ln g from one of the `ends` to the other. A hop in the `evidence` tells a slope to about ±1."""
    width = np.ptp(ends) / BINS
    # On a narrow range some bins hold no whole number, and so no evidence. All bins then count with the mean evidence.
    probabilities = evidence[0] if width >= 1 else np.full(BINS, evidence[0].mean())
    # A bin with k hops has its slope to ±1/√k, and so adds width²/k. The floor keeps an empty bin's term finite.
    return np.sum(max(width, 1) ** 2 / np.maximum(probabilities, 1e-9))


def flattening(ends: np.ndarray, evidence: np.ndarray, outer: np.ndarray, rows: int, explores: bool) -> np.ndarray:
    """The slopes that make P flat from end to end.

    Args:
        ends: The range of N.
        evidence: The sum of what was `gathered` there.
        outer: The slopes below and above that range. A bin with little evidence gets their mean.
        rows: The number of values of N.
        explores: Whether the weight should lean towards the bins with the least evidence.
    """
    links = np.arange(rows)
    centres = ends[0] + (np.arange(BINS) + 0.5) * np.ptp(ends) / BINS
    # The prior counts as much as the evidence that tells ln g across one bin to about ±1. The added 1 keeps it
    # from vanishing on a narrow range.
    prior = (np.ptp(ends) / BINS) ** 2 + 1
    by_bin = (evidence[1] + prior * outer.mean()) / (evidence[0] + prior)
    # The slopes are interpolated through the lower end, the bins' centres and the upper end.
    slopes = np.interp(links, np.insert(ends, 1, centres), np.insert(outer, 1, by_bin))
    if explores:
        # g gets a factor 1/evidence. The two added terms keep that finite, and bound it, in a bin with no evidence.
        lean = -np.log(evidence[0] + evidence[0].mean() / 4 + 1)
        slopes += np.gradient(np.interp(links, centres, lean))
    return slopes


def between_peaks(
    slopes: np.ndarray, ends: np.ndarray, widths: np.ndarray, outer: np.ndarray, wanted: np.ndarray
) -> Span:
    """The final weight. It is flat only between the outermost peaks of P that matter.

    Those are the peaks at the lowest and the highest coupling, and both peaks of the transition.

    Args:
        slopes: Those of `flattening`.
        ends: The range of N in which they are known.
        widths: The standard deviation of N at each end.
        outer: The transition is looked for between these two offsets in ln τ.
        wanted: The offsets of the lowest and the highest coupling.
    """
    links = np.arange(math.floor(ends[0]), math.ceil(ends[1]) + 1)

    def mean_and_variance(offset: float, among: np.ndarray | slice = slice(None)) -> tuple[float, float]:
        """The mean and the variance of N among these values, in the plain ensemble at this offset in ln τ."""
        # The slopes make P flat, so ln P has their opposite as its slope, and the offset adds to that.
        shares = softmax(np.cumsum(offset - slopes[links])[among])
        mean = shares @ links[among]
        return mean, shares @ (links[among] - mean) ** 2

    def peak(offset: float, side: np.ndarray) -> int:
        """The side's mean stands for its peak. The highest point of so flat a curve would be mostly noise."""
        return round(mean_and_variance(offset, side)[0])

    # N varies most at the transition. One step between candidates changes the phases' odds by about e^(1/4) at most,
    # since they go as exp(offset · gap in N). The added 2 keeps both ends among the candidates.
    candidates = np.linspace(outer[0], outer[1], 2 + math.ceil(4 * np.ptp(outer) * np.ptp(ends)))
    transition = max(candidates, key=lambda offset: mean_and_variance(offset)[1])
    # The mean at the transition parts the two sides. The clip leaves each at least one value of N.
    below = links <= np.clip(mean_and_variance(transition)[0], links[0], links[-2])

    # Below the lowest peak and above the highest, g is that of the plain ensemble which has that peak.
    least, most = min(wanted[0], transition), max(wanted[1], transition)
    low, high = peak(least, below), peak(most, ~below)
    slopes_used = np.pad(slopes[low:high], (low, len(slopes) - high), constant_values=(least, most))
    disordered, ordered = peak(transition, below), peak(transition, ~below)
    if ordered - disordered <= 2 * widths.sum():
        # The peaks overlap within two standard deviations of each, so there is only one phase.
        return Span(slopes_used, low, high)
    # `way` runs from 0 at the disordered peak to 1 at the ordered one, and g is multiplied by 1 + ARCH sin(π way).
    way = np.clip((np.arange(len(slopes) + 1) - disordered) / (ordered - disordered), 0, 1)
    return Span(slopes_used + np.diff(np.log1p(ARCH * np.sin(np.pi * way))), low, high, (disordered + ordered) / 2)
