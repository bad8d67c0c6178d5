"""How long each stage of a run on a contour is, in "rounds" of one measurement from each chain.

Planning and analysis read this, so it loads no JAX.
"""

import math

from reference import Lattice

# The first rounds warm the chains up. The next move them onto the learned contour, and measure what it gains.
WARMING_ROUNDS, MOVING_ROUNDS = 16, 16
# Each walker makes this many configurations in a round.
CONFIGURATIONS = 4
# A small lattice runs as several independent copies, or walkers, so that a step of the training sees this many sites.
BATCH_SITES = 512


def walkers_on(lattice: Lattice) -> int:
    """The number of walkers in each chain on this `lattice`."""
    return math.ceil(BATCH_SITES / lattice.volume)
