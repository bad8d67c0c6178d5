"""How a run's time is shared between its step sizes. A study is planned from this, so it loads no JAX."""

from __future__ import annotations

from collections.abc import Sequence

from reference.sampling import Chain

# The "stride" is the number of steps between two measured configurations. It is longest at the smallest step size.
LONGEST_STRIDE, SHORTEST_STRIDE = 12, 4
# On a GPU all chains step together. With this stride, a measurement should take about 15 ms on an H100.
GPU_STRIDE = 8


def strides(chains: Sequence[Chain]) -> tuple[int, ...]:
    """The stride of each of the `chains`, such that all cover about the same Langevin time in a measurement.

    The smallest step then gets most of the work. It deserves that, since it counts most in the limit at zero step.
    No stride is below SHORTEST_STRIDE, so a very long step covers more time than the others.
    """
    smallest = min((chain.step for chain in chains), default=0)
    return tuple(max(SHORTEST_STRIDE, round(LONGEST_STRIDE * smallest / chain.step)) for chain in chains)
