"""Where a second phase is possible at all. Mean-field theory overstates that region, so it is a safe first sieve.

A site sees its neighbours' mean loops p and q, with J = Σ τ±ν over them:

    p = ⟨L⟩ and q = ⟨L*⟩ with the weight f(L, L*) exp(J q L + J p L*).

Two phases may coexist where these equations have two stable solutions. Below, Δ is the gap between the phases in N/V,
the number of units of flux for each site.

A linear link agrees with an exponential one to first order in τ. So the same equations serve for it, with a wider
allowance for where its transition lies.
"""

from __future__ import annotations

import numpy as np

from reference import Point, site

# At a distance x in ln τ from the transition, the less likely phase has the odds exp(-xΔV). Once xΔV is this large,
# that phase is too rare to show even in the heat capacity, which it enters V times over.
NEGLIGIBLE = 16
# On a small lattice that x is very large. But beyond this distance the second phase has ceased to exist.
WIDEST_MARGIN = 0.1
# The phases lie ΔV apart in N, and each is about √V wide, so they are √(Δ²V) widths apart. While Δ²V is below this,
# that is under seven widths, and plain chains cross the barrier with ease. For SU(3) that means fewer than 48 sites.
LEAST_SQUARED_GAP = 48
# A site's exponent has coefficients of L and L* that add up to under 7: under 6 from its neighbours, and at most 1 from
# a quark. The group's grid of this level resolves such a weight to 10⁻⁶.
LEVEL = 14
# The equations are solved at this many couplings. Those lie about 1% apart, which is finer than the range where both
# phases exist.
COUPLINGS = 32
# The equations are iterated this often. If that is too few, the two starts still differ, which errs on the safe side.
ITERATIONS = 100


def margin(point: Point) -> float:
    """How far in ln τ from this `point` a transition can matter."""
    # `link_gaps` has Δ only in the dimensions with a first-order transition. A run with several couplings needs a
    # margin in the others too, to bound its range of τ, so there Δ = 1 stands in.
    gap = _gap(point) or 1
    return min(WIDEST_MARGIN, NEGLIGIBLE / (gap * point.lattice.volume))


def may_coexist(point: Point) -> bool:
    """Whether an empty and a fully ordered start settle on different loops at some τ near that of the `point`."""
    lattice, group = point.lattice, point.model.group
    # A dimension with no first-order transition has no gap, so there every lattice counts as too small for two phases.
    is_small = _gap(point) ** 2 * lattice.volume < LEAST_SQUARED_GAP
    # A field of 1 orders every site by itself.
    if is_small or max(quark.field for quark in point.species) > 1:
        return False

    # With unequal links, the transition lies between those of lattices that have only the weakest or the strongest.
    weakest, strongest = min(point.link_factors), max(point.link_factors)
    nearby = np.exp(margin(point))
    # That wider range gets one more coupling for each 1%.
    count = COUPLINGS + round(100 * np.log(strongest / weakest))
    # The true transition lies at up to `mean_field_excess` times the mean-field τ, so the range reaches further down.
    factors = np.geomspace(weakest / nearby / group.mean_field_excess[point.model.links], strongest * nearby, count)
    couplings = 2 * lattice.dimension * point.tau * factors
    # Past J = 1 the disordered solution is unstable.
    couplings = couplings[couplings < 1, None]

    # The axes are the two starts, the couplings, and the points of the grid.
    loop, haar = group.nodes(LEVEL)
    alone = haar * site.factor(point, loop).value
    p = q = np.reshape([0, group.largest_loop], (2, 1, 1))
    for _ in range(ITERATIONS):
        weight = alone * np.exp(couplings * q * loop + couplings * p * loop.conj())
        p, q = ((weight @ factor / weight.sum(axis=-1)).real[..., None] for factor in (loop, loop.conj()))
    # Two starts that end within 0.01 of each other count as the same solution.
    return bool(np.any(p[1] - p[0] > 0.01))


def _gap(point: Point) -> float:
    """Δ, or 0 where there is no first-order transition."""
    return point.model.group.link_gaps.get((point.model.links, point.lattice.dimension), 0)
