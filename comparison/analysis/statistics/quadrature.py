"""The integral of a monotone function that is known only at some nodes, and there only within errors.

Each interval gets the integral of the cubic through the four nodes around it. Its error is twice the larger change when
those nodes are moved along by one. For a smooth function that is five times the true error. For a jump J anywhere in an
interval of the width Δ it is about JΔ/4, and the true error is at most JΔ/2.

Beside a jump the cubic may overshoot. But a monotone function that rises by J across an interval is no worse there
than that jump, so where JΔ/4 is the smaller error, the interval gets a straight line.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from comparison.analysis.statistics.gamma import Estimate

CUBIC = 4
# One more is needed for the error.
FEWEST_NODES = CUBIC + 1


class Interval(NamedTuple):
    """`used` are the nodes that gave its integral and the `error` of that."""

    start: float
    end: float
    error: float
    used: list[float]


class Integral(NamedTuple):
    value: float
    statistical: float
    intervals: list[Interval]

    @property
    def estimate(self) -> Estimate:
        systematic = math.hypot(*(own.error for own in self.intervals))
        return Estimate(self.value, math.hypot(self.statistical, systematic), systematic=systematic)


def integral(nodes: Mapping[float, Estimate], end: float, is_odd: bool = False) -> Integral:
    """From the first node, which is 0, up to `end`, which is not past the last. The nodes' errors are independent.

    An odd function has each node's mirror image as a node too.
    """
    x, values, errors = np.transpose([(place, own.value, own.error) for place, own in sorted(nodes.items())])
    # Row k gives the function at the kth place from the measured values.
    of_values = np.eye(len(x))
    if is_odd:
        x, of_values = np.append(-x[:0:-1], x), np.vstack([-of_values[:0:-1], of_values])

    def weights(first: int, count: int, low: float, high: float) -> np.ndarray:
        return _weights(x[first : first + count], low, high) @ of_values[first : first + count]

    total, intervals = np.zeros(len(values)), []
    for index in np.flatnonzero((x >= 0) & (x < end)).tolist():
        low, high, first = x[index], x[index + 1], min(max(index - 1, 0), len(x) - CUBIC)
        moved = [own for own in (first - 1, first + 1) if 0 <= own <= len(x) - CUBIC]
        changes = 2 * np.array([weights(own, CUBIC, low, high) - weights(first, CUBIC, low, high) for own in moved])
        # What the nodes' noise adds to a change is already in the statistical error.
        of_cubic = math.sqrt(max(0, *(changes @ values) ** 2 - changes**2 @ errors**2))
        of_line = abs((of_values[index + 1] - of_values[index]) @ values) * (high - low) / 4
        total += weights(*((first, CUBIC) if of_cubic <= of_line else (index, 2)), low, min(high, end))
        used = x[min(first, *moved) : max(first, *moved) + CUBIC].tolist()
        intervals.append(Interval(low, high, min(of_cubic, of_line), used))
    return Integral(float(total @ values), float(np.linalg.norm(total * errors)), intervals)


def _weights(x: np.ndarray, low: float, high: float) -> np.ndarray:
    """Those of the values at x, in the integral from `low` to `high` of the polynomial through them."""
    width, powers = np.ptp(x), np.arange(1, len(x) + 1)
    moments = width * ((high - low) / width) ** powers / powers
    return np.linalg.solve(polynomial.polyvander((x - low) / width, len(x) - 1).T, moments)
