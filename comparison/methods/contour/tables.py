"""Which sites' shifts depend on which. The sites of the first colour are called odd, and all others even.

No two odd sites are neighbours, so their shifts may depend on the even sites around them. The Jacobian is then
triangular, and a product over the sites. An update of an even site moves all its odd neighbours, so the even sites are
updated in passes. Within one pass, no two of them are neighbours or share one.

Odd sites and even sites are each numbered from 0.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from comparison.methods.metropolis.colours import colour_slices, neighbour_table
from reference import Point
from reference.compiler import on_gpu


class Bonds(NamedTuple):
    """Links from sites x to even sites y. Each array has a column for each x.

    Attributes:
        sites: The number of y.
        of_p: The coupling of p_x q_y. It is 0 where there is no such link.
        of_q: The coupling of q_x p_y.
    """

    sites: Any
    of_p: Any
    of_q: Any


class Tables(NamedTuple):
    """All that the updates on a contour need to know of the lattice.

    Attributes:
        of_odd: The links of the odd sites, with a row for each direction.
        of_even: The links among the even sites, likewise. There are some only if an extent is odd.
        passes: The number of each even site's pass.
        by_pass: The links of the odd sites, with a row for each pass. The site is -1 if no neighbour is in that pass.
        has_neighbour: Where that site is not -1.
        odd_neighbours: The odd neighbours of the even sites, with a row for each direction.
        shares: A factor for each entry of `odd_neighbours`, such that a sum counts each odd neighbour once. It is 1/2
            if two directions lead to the same site, and 0 if the neighbour is really even and the entry is a dummy.
    """

    of_odd: Bonds
    of_even: Bonds
    passes: Any
    by_pass: Bonds
    has_neighbour: Any
    odd_neighbours: Any
    shares: Any

    @classmethod
    def of(cls, point: Point) -> Tables:
        """The tables for the lattice and the couplings of this `point`."""
        # In this table the odd sites come first, so an even site's own number is its entry less `odd_count`.
        table = neighbour_table(point.lattice)
        odd_count = colour_slices(point.lattice)[0].stop
        # Directions come in pairs, +ν and -ν. In each, q_x p_y has the coupling that p_x q_y has in the other.
        taus = point.tau * np.reshape(point.link_factors, (-1, 2))
        of_p, of_q = (pairs.reshape(-1, 1) * (table >= odd_count) for pairs in (taus, taus[:, ::-1]))
        # A link to an odd site has just been given the coupling 0, and points to the even site 0 as a dummy.
        links = np.maximum(table - odd_count, 0), of_p, of_q
        of_odd, of_even = map(Bonds, *(np.hsplit(array, [odd_count]) for array in links))

        passes = _passes(table, odd_count)
        # This is shaped (passes, directions, odd sites). On an extent of 2, two directions lead to the same neighbour.
        is_in_pass = np.equal.outer(np.unique(passes), passes[of_odd.sites])
        # An odd site has at most one neighbour in a pass, and the maximum over the directions finds it.
        sites = np.where(is_in_pass, of_odd.sites, -1).max(axis=1, initial=-1)
        by_pass = Bonds(sites, *((is_in_pass * couplings).sum(axis=1) for couplings in of_odd[1:]))

        near = table[:, odd_count:]
        # The divisor is the number of directions that lead to the same neighbour.
        shares = (near < odd_count) / (near[:, None] == near).sum(axis=0)
        # An even neighbour has just been given the share 0, and points to the last odd site as a dummy.
        return cls(of_odd, of_even, passes, by_pass, sites >= 0, np.minimum(near, odd_count - 1), shares)


def _passes(table: np.ndarray, odd_count: int) -> np.ndarray:
    """Each even site in turn takes the first pass that no site within two steps of it has taken.

    A GPU pays two launches for each pass, so there this is done twice more, with the sites of the last pass first. That
    never adds a pass, and on 6³ it saves 2 of 13 (Culberson's iterated greedy colouring).
    """
    neighbours = table.T.tolist()
    order = np.arange(len(neighbours) - odd_count)
    for _ in range(3 if on_gpu() else 1):
        passes = [-1] * len(neighbours)
        for site in (order + odd_count).tolist():
            taken = {passes[other] for near in neighbours[site] for other in (near, *neighbours[near])}
            passes[site] = next(number for number in itertools.count() if number not in taken)
        of_even = np.array(passes[odd_count:], np.int32)
        order = np.argsort(-of_even, kind="stable")
    return of_even
