"""Where a second phase is possible at all. Mean-field theory overstates that region, so it is a safe first sieve."""

from __future__ import annotations

import numpy as np

from reference import Lattice, Point
from reference.haar import quadrature

# The phases differ by about one link a site, so at this distance over V in ln τ from the transition the minor one
# weighs e^-16. That is too little to show even in the heat capacity, which it enters V times over.
NEGLIGIBLE = 16
# On a small lattice that distance is so large that the second phase has ceased to exist before it.
WIDEST_MARGIN = 0.1
# Below this volume, and below three dimensions, plain chains cross whatever barrier there is with ease.
SMALLEST_VOLUME = 48
# Fluctuations raise the transition's τ above its mean-field value: by 2% on a cube, and by more on a thin lattice.
FLUCTUATIONS = 1.08
# Fields stay below 7 wherever this is used, and this grid resolves them to 10⁻⁶.
LEVEL = 14
# The couplings are then under 1% apart, which is finer than the range where both phases exist. Where the iteration
# has not settled, the two starts still differ, so stopping early errs on the safe side.
COUPLINGS, ITERATIONS = 32, 100


def margin(lattice: Lattice) -> float:
    """How far in ln τ a transition can be felt."""
    return min(WIDEST_MARGIN, NEGLIGIBLE / lattice.volume)


def may_coexist(point: Point) -> bool:
    """Whether an empty and a fully ordered start settle on different loops at some τ near the point's own."""
    lattice, reach = point.lattice, np.exp(margin(point.lattice))
    if lattice.dimension < 3 or lattice.volume < SMALLEST_VOLUME:
        return False
    couplings = 2 * lattice.dimension * point.tau * np.geomspace(1 / reach / FLUCTUATIONS, reach, COUPLINGS)
    # Past 2dτ = 1 the disordered solution is unstable. A field of 1 orders every site by itself.
    couplings = couplings[couplings < 1]
    if not couplings.size or max(point.eta, point.eta_bar) > 1:
        return False
    loop, haar = quadrature(LEVEL)
    p = q = np.array([[0.0], [3.0]])
    for _ in range(ITERATIONS):
        exponent = (point.eta + couplings * q)[..., None] * loop + (point.eta_bar + couplings * p)[
            ..., None
        ] * loop.conj()
        weight = haar * np.exp(exponent)
        p, q = ((weight @ factor / weight.sum(axis=-1)).real for factor in (loop, loop.conj()))
    return bool(np.any(p[1] - p[0] > 0.01))
