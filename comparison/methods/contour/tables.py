"""Which sites depend on which. Odd sites are those of the first colour, and all others count as even.

No two odd sites are neighbours, so their contours may depend on the even sites around them: the Jacobian is then
triangular, and a product over the sites. An even site's update moves all its odd neighbours, so even sites are updated
in passes, within which no two are neighbours or share one.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from comparison.methods.metropolis.colours import Neighbours, ranges
from reference import Point


class Bonds(NamedTuple):
    """To even sites, shaped (directions or passes, sites): which, and the couplings of p_x q_y and of q_x p_y."""

    sites: Any
    of_p: Any
    of_q: Any


class Tables(NamedTuple):
    """`passes` has the number of each even site's pass. `by_pass` links each odd site to its neighbour in that pass.

    `to_odd` has the even sites' odd neighbours by direction, and a share that counts each of them once.
    """

    neighbours: Any
    of_odd: Bonds
    of_even: Bonds
    passes: Any
    by_pass: Bonds
    to_odd: tuple[Any, Any]

    @classmethod
    def of(cls, point: Point) -> Tables:
        table, odd = Neighbours.of(point.lattice).of_all, ranges(point.lattice)[0].stop
        taus = point.tau * np.reshape(point.link_factors, (-1, 2))
        is_even, passes = table >= odd, _passes(table, odd)
        every = Bonds(np.maximum(table - odd, 0), *(own.reshape(-1, 1) * is_even for own in (taus, taus[:, ::-1])))
        of_odd, of_even = (Bonds(*(part[:, own] for part in every)) for own in (slice(odd), slice(odd, None)))
        chosen = passes[of_odd.sites] == np.arange(passes.max(initial=-1) + 1)[:, None, None]
        # On an extent of 2, two links lead to the same neighbour. Where none is in the pass, the site is -1.
        sites = np.where(chosen, of_odd.sites, -1).max(axis=1, initial=-1)
        by_pass = Bonds(sites, *((chosen * own).sum(axis=1) for own in of_odd[1:]))
        near = table[:, odd:]
        to_odd = np.minimum(near, odd - 1), (near < odd) / (near[:, None] == near).sum(axis=0)
        return cls(table, of_odd, of_even, passes, by_pass, to_odd)


def _passes(table: np.ndarray, odd: int) -> np.ndarray:
    """Each even site takes the first pass that is free."""
    neighbours, passes = table.T.tolist(), [-1] * table.shape[1]
    for site in range(odd, len(passes)):
        taken = {passes[other] for near in neighbours[site] for other in (near, *neighbours[near])}
        passes[site] = next(number for number in itertools.count() if number not in taken)
    return np.array(passes[odd:], np.int32)
