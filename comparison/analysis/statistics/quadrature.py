"""The integral of a monotone function that is known only at some nodes, and there only within errors.

A jump J somewhere in an interval of the width Δ leaves its integral open by ±JΔ/2. We take JΔ/4 as the error, so
that the worst case is two errors.

Each interval gets the integral of the cubic through the four nodes around it. Move those nodes along by one. If that
changes the integral by δ, and would change that of a unit jump inside the interval by δ₁, then J = |δ/δ₁|. For a smooth
function on even nodes, this error is five times the true one.

J is at most the function's whole rise across the interval. Where that is the better bound,
as beside a jump, where a cubic overshoots, the interval gets a straight line.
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
    places, values, errors = np.transpose([(place, own.value, own.error) for place, own in sorted(nodes.items())])
    # Row k gives the function at the kth place from the measured values.
    x, of_values = places, np.eye(len(places))
    if is_odd:
        x, of_values = np.append(-x[:0:-1], x), np.vstack([-of_values[:0:-1], of_values])

    def weights(first: int, count: int, low: float, high: float) -> np.ndarray:
        return _weights(x[first : first + count], low, high) @ of_values[first : first + count]

    total, intervals = np.zeros(len(values)), []
    for index in np.flatnonzero((x >= 0) & (x < end)).tolist():
        low, high, first = x[index], x[index + 1], min(max(index - 1, 0), len(x) - CUBIC)
        moved = [own for own in (first - 1, first + 1) if 0 <= own <= len(x) - CUBIC]
        changes = np.array([weights(own, CUBIC, low, high) - weights(first, CUBIC, low, high) for own in moved])
        # Nodes that lie evenly about 0 show no change of any odd function. The floor keeps that from being 0/0.
        of_unit_jump = np.abs(changes @ (places > low))
        changes = (changes / np.maximum(of_unit_jump, 1e-6 * (high - low))[:, None]) * (high - low) / 4
        # What the nodes' noise adds to a change is already in the statistical error.
        of_cubic = math.sqrt(max(0, *(changes @ values) ** 2 - changes**2 @ errors**2))
        of_line = abs((of_values[index + 1] - of_values[index]) @ values) * (high - low) / 4
        total += weights(*((first, CUBIC) if of_cubic < of_line else (index, 2)), low, min(high, end))
        used = x[min(first, *moved) : max(first, *moved) + CUBIC].tolist()
        intervals.append(Interval(low, high, min(of_cubic, of_line), used))
    return Integral(float(total @ values), float(np.linalg.norm(total * errors)), intervals)


def _weights(x: np.ndarray, low: float, high: float) -> np.ndarray:
    """Those of the values at x, in the integral from `low` to `high` of the polynomial through them."""
    width, powers = np.ptp(x), np.arange(1, len(x) + 1)
    moments = width * ((high - low) / width) ** powers / powers
    return np.linalg.solve(polynomial.polyvander((x - low) / width, len(x) - 1).T, moments)
