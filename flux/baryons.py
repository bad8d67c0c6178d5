"""The density of a linear model in a weak field, from the baryons that the pair worm builds.

Let M count the quarks and antiquarks, and Q their charge. The density ⟨Q⟩/V is a small difference of the two loops,
since all that is neutral cancels in it. What is left rests on a rare baryon of b quarks, where b = 3 is the order of
the centre. For that Q(M-1) = (b-1)Q, so

    ⟨Q⟩ = ⟨Q(M-1)⟩/(b-1) + the rest,      ⟨Q(M-1)⟩ = ⟨(h' ΣL + h̄' ΣL*)(h ΣL + h̄ ΣL*)⟩,

where a prime is ∂/∂μ. The part L L* drops out of the product, and the pair worm is weighted to find L L and L* L* in
any field. The rest comes from the ratios. It is zero for a baryon alone, and so smaller by a factor of about ⟨M⟩.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from reference import Point
from reference.events import Events
from reference.models.observables import linear_density

# With more quarks than this on the lattice, the rest is hardly smaller than the whole.
MOST_QUARKS = 0.5
# The pair worm is about this many times rougher than the loops, so more than that must cancel in their difference.
LEAST_CANCELLATION = 10


def pair_factors(point: Point) -> np.ndarray:
    """Of (ΣL)², ΣL ΣL* and (ΣL*)² in ⟨Q(M-1)⟩/(b-1). They are zero unless the model is linear."""
    slopes = [linear_density(point, *own) or 0.0 for own in np.eye(2)]
    return np.convolve(slopes, [point.h, point.h_bar]) / _others(point)


def site_terms(point: Point, p: Any, q: Any, pq: Any, pp: Any, qq: Any) -> tuple[Any, Any, Any]:
    """From the ratios: a site's Q, its M/(b-1), and what it adds to Q(M-1)/(b-1) beyond their product."""
    charge, count = linear_density(point, p, q), (point.h * p + point.h_bar * q) / _others(point)
    return charge, count, pair_factors(point) @ np.array([pp, pq, qq]) - charge * count


def rest(volume: int, charge: Any, count: Any, contact: Any) -> Any:
    """For one site, from the means of `site_terms` over a configuration."""
    return charge - volume * charge * count - contact


def are_better(point: Point, p: float, q: float) -> bool:
    """Whether they give a sharper density than the loops p and q do."""
    like, unlike, conjugate = np.abs(pair_factors(point))
    if point.is_neutral or not point.model.group.has_baryons or not unlike < 1e-12 * np.sqrt(like * conjugate):
        return False
    cancels = LEAST_CANCELLATION * abs(linear_density(point, p, q)) < abs(linear_density(point, p, -q))
    return bool(cancels and _quarks(point, p, q) < MOST_QUARKS)


def events_of_rest(point: Point, p: float, q: float, density: float) -> Events:
    """A baryon beside other quarks. The largest is a second baryon."""
    size = point.model.group.baryon**2 * max(abs(own.charge) for own in point.species) / point.lattice.volume
    return Events.of(np.array(size), np.array(abs(density) * _quarks(point, p, q)))


def _quarks(point: Point, p: float, q: float) -> float:
    return point.lattice.volume * (point.h * abs(p) + point.h_bar * abs(q))


def _others(point: Point) -> int:
    return max(1, point.model.group.baryon - 1)
