"""The original integral as a sum over a quadrature grid, on the lattices that are small enough:

    Z = Σ_{nodes} Π_x w_x f(L_x, L*_x) Π_{x,ν} exp(τ₊ν L_x L*_{x+ν} + τ₋ν L*_x L_{x+ν})

w are the nodes' weights, and a linear link has 1 + s in place of exp s. A contraction is an order of doing this sum
that is cheap on one shape of lattice.
`reference.exact` repeats it on finer and finer grids. Read the modules in this order:

    grid        the factors of the sites and the links, and what a contraction returns
    small       a single site, 2x2 and 2x3
    transfer    rings, and thin lattices of a discrete group
    cube        2x2x2
    characters  the gauge theories, on any lattice
"""

from __future__ import annotations

import math
from collections.abc import Callable

from reference.contractions.characters import ring_of_loops
from reference.contractions.cube import cube
from reference.contractions.grid import Grid, Sums
from reference.contractions.small import one_site, prism, square
from reference.contractions.transfer import stack
from reference.point import Point

# The most rows that a transfer matrix between layers may have. That allows six sites of Z(3).
MOST_ROWS = 729


def contraction_for(point: Point) -> Callable[[Grid], Sums] | None:
    """The contraction that solves the lattice of this `point`, or None if there is none."""
    lattice = point.lattice
    if point.model.is_gauge:
        return ring_of_loops
    if lattice.dimension == 1 or (lattice.dimension > 1 and layer_states(point) <= MOST_ROWS):
        return stack
    return {(): one_site, (2, 2): square, (2, 3): prism, (2, 2, 2): cube}.get(tuple(sorted(lattice.extents)))


def layer_states(point: Point) -> float:
    """How many states a layer across the longest axis has at this `point`: infinitely many in a continuous group."""
    group, sites = point.model.group, point.lattice.volume // point.lattice.longest
    # A layer with more sites than MOST_ROWS has far too many states, so that huge power is not worked out.
    return math.inf if group.continuous or sites > MOST_ROWS else group.node_count(0) ** sites
