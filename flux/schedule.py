"""How much work makes one measurement, which depends on the lattice alone.

`flux/__init__.py` says what a turn is.
"""

from __future__ import annotations

import numpy as np

from reference import Lattice

# After this many worm steps for each site, a configuration counts as a new one.
STEPS_PER_SITE = 4.0
# The control variates take the slow changes out of a mean. What is left is the noise of measuring only now and then,
# so a large lattice has this many turns for each new configuration.
MOST_TURNS = 4
# The estimators at the end of a turn cost as much as a few worm steps. So that they do not dominate, a turn has at
# least the steps that renew this many sites.
SHORTEST_TURN = 16
# Where flux is rare, sweeps make sure that every link is visited. There are this many for each new configuration.
SWEEPS = 0.25
# The worms' weights and the estimators are fixed after this many rounds,
WEIGHTING_ROUNDS = 12
# and the numbers of worms after this many.
TUNING_ROUNDS = 16


def configurations_for(lattice: Lattice) -> int:
    """The new configurations in a measurement on this `lattice`. They take about 2 ms, far longer than a call."""
    # A measurement renews about 2¹³ sites, in at most 256 configurations. To save storage it has at least eight, but
    # fewer above 2¹⁵ sites, where eight would make one round outlast a small budget.
    fewest = np.clip(2**18 // lattice.volume, 1, 8)
    return int(np.clip(2**13 // lattice.volume, fewest, 256))


def turns_for(lattice: Lattice) -> int:
    """The turns in a measurement on this `lattice`."""
    return configurations_for(lattice) * int(np.clip(lattice.volume // SHORTEST_TURN, 1, MOST_TURNS))


def snapshots_for(lattice: Lattice) -> int:
    """The turns of a measurement on which the ratios give correlators.

    Together they have about 2¹¹ sites, or one `lattice` if that is more, so that their Fourier transforms cost little.
    """
    return int(np.clip(2**11 // lattice.volume, 1, configurations_for(lattice)))


def steps_for(lattice: Lattice) -> float:
    """The steps in a measurement on this `lattice`, of each worm that `flux.tuning` runs at its full rate."""
    return STEPS_PER_SITE * max(lattice.volume, SHORTEST_TURN) * configurations_for(lattice)
