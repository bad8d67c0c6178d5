"""How a run's time is shared between its step sizes. A study is planned from this, so it loads no JAX."""

from __future__ import annotations

from collections.abc import Sequence

from reference import Lattice
from reference.sampling import Chain

# The "stride" is the number of steps between two measured configurations. It is longest at the smallest step size.
# These are the longest and the shortest. A step on links costs far more than measuring, and decorrelates more.
STRIDES, STRIDES_ON_LINKS = (12, 4), (3, 1)
# On a GPU all chains step together. With this stride, a measurement should take about 15 ms on an H100.
GPU_STRIDE = 8


def strides(lattice: Lattice, chains: Sequence[Chain]) -> tuple[int, ...]:
    """The stride of each of the `chains` on this `lattice`, such that all cover about the same Langevin time.

    The smallest step then gets most of the work. It deserves that, since it counts most in the limit at zero step.
    No stride is below the shortest, so a very long step covers more time than the others.
    """
    smallest = min((chain.step for chain in chains), default=0)
    longest, shortest = STRIDES_ON_LINKS if lattice.has_links else STRIDES
    return tuple(max(shortest, round(longest * smallest / chain.step)) for chain in chains)
