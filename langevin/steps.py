"""How a run's time is shared between its step sizes. It loads no JAX."""

from __future__ import annotations

from collections.abc import Iterable

# A measurement averages configurations this many steps apart at the smallest step size, and at any at least.
LONGEST_STRIDE, SHORTEST_STRIDE = 12, 4


def strides(steps: Iterable[float]) -> dict[float, int]:
    """For each step size, the steps between two configurations, such that all chains cover about the same time.

    That gives the smallest step most of the work, as its weight in the extrapolation calls for.
    """
    ordered = sorted(steps)
    return {step: max(SHORTEST_STRIDE, round(LONGEST_STRIDE * ordered[0] / step)) for step in ordered}
