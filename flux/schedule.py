"""How much work makes one measurement. A turn runs each kind of move, and then measures the configuration."""

from __future__ import annotations

import numpy as np

from reference import Lattice

# After this many worm steps for each site, a configuration counts as a new one for `flux.rarity`.
STEPS_PER_SITE = 4.0
# The control variates take the slow changes out of a mean. What is left is the noise of measuring only now and then,
# so a large lattice is measured this often before its configuration is new.
MOST_TURNS = 4
# Measuring every site costs as much as a few worm steps, so a turn is no shorter than a new configuration of this many.
SHORTEST_TURN = 16
# Where flux is rare, sweeps make sure that every link is visited. This many go to a new configuration.
SWEEPS = 0.25
# The worms' weights and the estimators are fixed after this many rounds, and the numbers of worms a little later.
WEIGHTING_ROUNDS, TUNING_ROUNDS = 12, 16


def configurations_for(lattice: Lattice) -> int:
    """Enough new ones, about 2 ms of them, that a measurement outweighs the cost of calling compiled code."""
    # Eight of them save storage. On a huge lattice they would make one round outlast a small budget.
    return int(np.clip(2**13 // lattice.volume, np.clip(2**18 // lattice.volume, 1, 8), 256))


def turns_for(lattice: Lattice) -> int:
    return configurations_for(lattice) * int(np.clip(lattice.volume // SHORTEST_TURN, 1, MOST_TURNS))


def snapshots_for(lattice: Lattice) -> int:
    """The turns on which the ratios give correlators: few enough that their Fourier transforms cost little."""
    return int(np.clip(2**11 // lattice.volume, 1, configurations_for(lattice)))


def steps_for(lattice: Lattice) -> float:
    """The steps in one measurement of a worm that has a full share."""
    return STEPS_PER_SITE * max(lattice.volume, SHORTEST_TURN) * configurations_for(lattice)
