"""Where a second phase is possible at all. Mean-field theory overstates that region, so it is a safe first sieve."""

from __future__ import annotations

import numpy as np

from reference import Point, site
from reference.models.model import SU3_GROUP, Z3_GROUP

# If the phases differ by g links a site, then at this distance over gV in ln τ from the transition the minor one
# weighs e^-16. That is too little to show even in the heat capacity, which it enters V times over.
NEGLIGIBLE = 16
# On a small lattice that distance is so large that the second phase has ceased to exist before it.
WIDEST_MARGIN = 0.1
# g, in three and in four dimensions. Z(3) has a weak transition: the latent heat of the Potts model gives the first
# number, and mean-field theory the second.
LINK_GAPS = {SU3_GROUP: {3: 1.0, 4: 1.0}, Z3_GROUP: {3: 0.09, 4: 0.23}}
# While g²V is below this, the gap is within a few widths of N. Plain chains then cross whatever barrier there is
# with ease, as they do below three dimensions.
SMALLEST_VOLUME = 48
# Fluctuations raise the transition's τ above its mean-field value: on a cube by 2% for SU(3) and by 19% for Z(3),
# and by more on a thin lattice.
FLUCTUATIONS = {SU3_GROUP: 1.08, Z3_GROUP: 1.27}
# Fields stay below 7 wherever this is used, and this grid resolves them to 10⁻⁶.
LEVEL = 14
# The couplings are then about 1% apart, which is finer than the range where both phases exist. Where the iteration
# has not settled, the two starts still differ, so stopping early errs on the safe side.
COUPLINGS, ITERATIONS = 32, 100


def margin(point: Point) -> float:
    """How far in ln τ a transition can be felt."""
    gap = LINK_GAPS[point.model.group].get(point.lattice.dimension, 1)
    return min(WIDEST_MARGIN, NEGLIGIBLE / (gap * point.lattice.volume))


def may_coexist(point: Point) -> bool:
    """Whether an empty and a fully ordered start settle on different loops at some τ near the point's own."""
    lattice, model, reach = point.lattice, point.model, np.exp(margin(point))
    if LINK_GAPS[model.group].get(lattice.dimension, 0) ** 2 * lattice.volume < SMALLEST_VOLUME:
        return False
    lowest = 1 / reach / FLUCTUATIONS[model.group]
    couplings = 2 * lattice.dimension * point.tau * np.geomspace(lowest, reach, COUPLINGS)
    # Past 2dτ = 1 the disordered solution is unstable. A field of 1 orders every site by itself.
    couplings = couplings[couplings < 1]
    if not couplings.size or max(model.field(point.eta), model.field(point.eta_bar)) > 1:
        return False
    loop, haar = site.nodes(model, LEVEL)
    alone = haar * site.factor(point, loop).value
    p = q = np.array([[0.0], [model.group.largest_loop]])
    for _ in range(ITERATIONS):
        weight = alone * np.exp((couplings * q)[..., None] * loop + (couplings * p)[..., None] * loop.conj())
        p, q = ((weight @ factor / weight.sum(axis=-1)).real for factor in (loop, loop.conj()))
    return bool(np.any(p[1] - p[0] > 0.01))
