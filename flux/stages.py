"""The stages of the search for a second phase, which `flux.multicanonical` runs. Their numbers are stored."""

from enum import IntEnum


class Stage(IntEnum):
    # The disordered starts run a little below the couplings, and the ordered starts a little above.
    BRACKETING = 0
    # A gap in N has stayed between them, and all chains but the first two are held in the middle of it.
    PINNING = 1
    # The held chains are let go, the even ones at a lower coupling and the odd ones at a higher. If chains 2 and 3 fall
    # to the same side, only that phase matters: the other side's chains are moved to it, and bracketing starts again.
    RELEASING = 2
    # All chains roam the gap, and gather evidence for the weight that makes it flat.
    LEARNING = 3
    # That weight is frozen, and the chains cross the gap with it.
    CROSSING = 4
    # There is no gap, so the chains run at the coupling itself.
    SETTLED = 5
    # There is a gap, but the study forbids crossing it.
    BARRED = 6
