"""The integral of a function that is known only at some nodes, and there only within errors.

`comparison.severity` integrates the density and the energy with it, and these may jump at a transition. A jump J
somewhere in an interval of the width Δ leaves its integral open by ±JΔ/2. We take JΔ/4 as the error, so that the worst
case is two errors. There are two ways to find J.

1. Integrate the cubic through the four nodes around the interval, and then move those nodes along by one. If that
   changes the integral by δ, and would change that of a unit jump inside the interval by δ₁, then J = |δ/δ₁|. For a
   smooth function on even nodes, this error is five times the true one.
2. J is at most the function's whole rise across the interval. Where that is the better bound, as beside a jump, where
   a cubic overshoots, the interval gets a straight line in place of the cubic. If the slopes on its two sides differ in
   sign, the function turns inside it, as a linear link's does. The gentler slope times Δ is then added to the rise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.lines import Measured

# The nodes that fix a cubic. One more is needed for the error.
CUBIC = 4
FEWEST_NODES = CUBIC + 1


class Interval(NamedTuple):
    """The stretch between two nodes. `used` are the nodes that gave its integral and the `error` of that."""

    start: float
    end: float
    error: float
    used: list[float]


class Integral(NamedTuple):
    """The `statistical` error comes from the nodes' errors, and the systematic one from the `intervals`."""

    value: float
    statistical: float
    intervals: list[Interval]

    @property
    def estimate(self) -> Estimate:
        """The value with both errors."""
        systematic = math.hypot(*(interval.error for interval in self.intervals))
        return Estimate(self.value, math.hypot(self.statistical, systematic), systematic=systematic)


def integral(nodes: Mapping[float, Estimate], end: float, is_odd: bool = False) -> Integral:
    """The integral from 0 to `end`.

    Args:
        nodes: The function at 0 and at further places, with independent errors.
        end: The upper limit, which is not past the last node.
        is_odd: Whether the function is odd. Each node's mirror image is then a node too.
    """
    measured = Measured(nodes)
    x = measured.x
    # Everything below is a weighted sum of the measured values. Row k holds the weights that give the function at x[k].
    at_node = np.eye(len(x))
    if is_odd:
        x = np.append(-x[:0:-1], x)
        at_node = np.vstack([-at_node[:0:-1], at_node])

    def weights(first: int, count: int, low: float, high: float) -> np.ndarray:
        """The weights in the integral from `low` to `high` of the polynomial through `count` nodes from `first` on."""
        used = slice(first, first + count)
        return _weights(x[used], low, high) @ at_node[used]

    # The slope of the interval that starts at x[k] is slopes[k + 1]. The ends have none beyond them.
    slopes = np.pad(np.diff(at_node @ measured.values) / np.diff(x), 1)
    total = np.zeros(len(nodes))
    intervals = []
    for index in np.flatnonzero((x >= 0) & (x < end)).tolist():
        low, high = x[index : index + 2]
        width = high - low
        # The cubic's nodes begin at `first`. They are moved by one to either side, as far as there are nodes.
        first = np.clip(index - 1, 0, len(x) - CUBIC)
        moved = [other for other in (first - 1, first + 1) if 0 <= other <= len(x) - CUBIC]
        changes = np.array([weights(other, CUBIC, low, high) for other in moved]) - weights(first, CUBIC, low, high)
        # Each row holds the weights that give δ/δ₁, where `measured.x > low` is the unit jump. Nodes that lie evenly
        # about 0 show no change of any odd function, and the floor keeps that from being 0/0.
        jumps = changes / np.maximum(np.abs(changes @ (measured.x > low)), 1e-6 * width)[:, None]
        # What the nodes' noise adds to a jump is taken off, since it is already in the statistical error.
        jump = math.sqrt(max(0, *(jumps @ measured.values) ** 2 - jumps**2 @ measured.errors**2))
        before, within, after = slopes[index : index + 3]
        rise = width * (abs(within) + (before * after < 0) * min(abs(before), abs(after)))
        # The polynomial is the cubic, or else the straight line through the interval's two ends.
        start, count = (first, CUBIC) if jump < rise else (index, 2)
        total += weights(start, count, low, min(high, end))
        # The error rests on the cubic's nodes, and on one more at either side.
        used = x[max(first - 1, 0) : first + 1 + CUBIC].tolist()
        intervals.append(Interval(low, high, min(jump, rise) * width / 4, used))
    return Integral(float(total @ measured.values), math.hypot(*total * measured.errors), intervals)


def _weights(x: np.ndarray, low: float, high: float) -> np.ndarray:
    """The weights of the values at x in the integral from `low` to `high` of the polynomial through them."""
    # The weights must integrate each power of u = (x - low)/span exactly, and `moments` are those integrals.
    span = np.ptp(x)
    powers = np.arange(1, len(x) + 1)
    moments = span * ((high - low) / span) ** powers / powers
    return np.linalg.solve(np.vander((x - low) / span, increasing=True).T, moments)
