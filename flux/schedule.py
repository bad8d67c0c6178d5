"""How much work makes one measurement. A turn runs each kind of move, and then measures the configuration."""

from __future__ import annotations

import numpy as np

from reference import Lattice

# The mix in one turn. Worms do most of the work; sweeps make sure that every link is visited.
STEPS_PER_SITE, SWEEPS_PER_TURN = 4.0, 0.25
# Measuring every site and correlator costs as much as a few worm steps, so a turn is no shorter than on this many.
SHORTEST_TURN = 16
# The worms' weights and the estimators are fixed after this many rounds, and the numbers of worms a little later.
WEIGHTING_ROUNDS, TUNING_ROUNDS = 12, 16


def turns_for(lattice: Lattice) -> int:
    """Enough turns, about 2 ms of them, that a measurement outweighs the cost of calling compiled code."""
    # Eight of them save storage. On a huge lattice they would make one round outlast a small budget.
    return int(np.clip(2**13 // lattice.volume, np.clip(2**18 // lattice.volume, 1, 8), 256))


def snapshots_for(lattice: Lattice) -> int:
    """The turns on which the ratios give correlators: few enough that their Fourier transforms cost little."""
    return int(np.clip(2**11 // lattice.volume, 1, turns_for(lattice)))


def steps_for(lattice: Lattice) -> float:
    """The steps in one measurement of a worm that has a full share."""
    return STEPS_PER_SITE * max(lattice.volume, SHORTEST_TURN) * turns_for(lattice)
