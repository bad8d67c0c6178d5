"""The rare events of a linear link, in the sense of `reference.events`.

Near a zero of 1 + s the sampler seldom visits the link, but its term s/(1 + s) in the energy is large. Those visits
carry a finite part of the mean. That part matters where the zero is a double one: along an extent of 2, where the link
counts twice, and in U(1) near τ = 1/2. In Z(3) at τ = 1 it is never visited at all.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from reference import Point
from reference.action import log_factor
from reference.events import Events, Site

# The levels of the grids for a link's two loops, by the group's rank. They differ, so that few products coincide.
LEVELS = {1: (60, 61), 2: (11, 12)}
# This stands for the 1 in 1 + s, so that a link of weight zero still gives an event.
NEARLY_ONE = 1 + 1e-14


@lru_cache(maxsize=4)
def of_linear_links(point: Point) -> list[dict[str, Events]]:
    """For each kind of axis at this `point`, the events of one link, whose ends feel the quarks but no other link."""
    if not point.model.has_linear_links:
        return []
    group = point.model.group
    (left, left_weights), (right, right_weights) = (_loops(point, level) for level in LEVELS[group.rank])
    p, alone = np.outer(left, right.conj()).ravel(), np.outer(left_weights, right_weights).ravel()
    q, found = p.conj(), []
    counts = (1 + (extent == 2) for extent in point.lattice.extents)
    axes = zip(point.link_couplings[0::2], point.link_couplings[1::2], counts, strict=True)
    for forward, backward, count in dict.fromkeys(axes):
        # Along an extent of 2, a second link joins the same two sites in the other direction.
        hops = np.array([forward * p + backward * q, forward * q + backward * p][:count])
        weights, slopes = alone * abs(NEARLY_ONE + hops).prod(axis=0), hops / (NEARLY_ONE + hops)
        action, contact = slopes.sum(axis=0), -(slopes**2).sum(axis=0)
        link = Site(
            weights / weights.sum(), p, q, action, point.model.link_charge * action, (p * q, p**2, q**2), contact
        )
        found.append(link.events(point))
    return found


def _loops(point: Point, level: int) -> tuple[np.ndarray, np.ndarray]:
    """The loops on the grid of this level, and their weights Haar · |f|, up to a constant."""
    loops, haar = point.model.group.nodes(level)
    with np.errstate(all="ignore"):
        log_f = log_factor(point.species, loops, loops.conj(), np).real
    return loops, haar * np.exp(log_f - log_f.max())
