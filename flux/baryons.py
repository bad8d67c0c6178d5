"""The density of linear quarks in a weak field, from the baryons that the pair worm builds.

Let M count the quarks and antiquarks, and Q their charge. The density ⟨Q⟩/V is a small difference of the two loops,
since all that is neutral cancels in it. What is left rests on a rare baryon of b quarks, where b = 3 is the order of
the centre. For that baryon Q(M-1) = (b-1)Q, so

    ⟨Q⟩ = ⟨Q(M-1)⟩/(b-1) + the rest,      ⟨Q(M-1)⟩ = ⟨(h' ΣL + h̄' ΣL*)(h ΣL + h̄ ΣL*)⟩,

where a prime is ∂/∂μ. As h' = h and h̄' = -h̄ for quarks of charge 1, the part L L* drops out of the product. The pair
worm is weighted to find L L and L* L* in any field. The rest, ⟨Q - Q(M-1)/(b-1)⟩, comes from the ratios. It is zero
for a baryon alone, and so smaller by a factor of about ⟨M⟩.

`flux/__init__.py` defines the words index, worm, ratios and linear.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reference import Point
from reference.events import Events
from reference.models.observables import linear_density

# With more quarks than this on the lattice, the rest is hardly smaller than the whole.
MOST_QUARKS = 0.5
# The pair worm is about this many times noisier than the loops, so more than that must cancel in their difference.
LEAST_CANCELLATION = 10


def pair_factors(point: Point) -> np.ndarray:
    """The factors of (ΣL)², ΣL ΣL* and (ΣL*)² in ⟨Q(M-1)⟩/(b-1). They are zero unless the `point`'s model is linear."""
    if not point.model.loops_give_density:
        return np.zeros(3)
    # The density p h' + q h̄' at (p, q) = (1, 0) and (0, 1) gives the slopes h' and h̄'.
    # The convolution multiplies out (h' ΣL + h̄' ΣL*)(h ΣL + h̄ ΣL*).
    slopes = linear_density(point, *np.eye(2))
    return np.convolve(slopes, [point.h, point.h_bar]) / _partners(point)


def site_terms(point: Point, ratios: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Three tables by a site's index: its charge Q, its count M/(b-1), and a contact term.

    The contact term is what the site adds to Q(M-1)/(b-1) beyond charge · count. With the means of the three over a
    configuration, the rest of the density is charge - V · charge · count - contact.

    Args:
        point: Its model is linear.
        ratios: The `Ratios` of `flux.site_tables`.
    """
    p, q, pq, pp, qq = ratios
    charge = linear_density(point, p, q)
    count = (point.h * p + point.h_bar * q) / _partners(point)
    return [charge, count, pair_factors(point) @ [pp, pq, qq] - charge * count]


def are_better(point: Point, p: float, q: float) -> bool:
    """Whether the baryons give a sharper density than the loops do.

    Args:
        point: Where the run is.
        p: About ⟨L⟩.
        q: About ⟨L*⟩.
    """
    pp, pq, qq = np.abs(pair_factors(point))
    # The method needs the factor of ΣL ΣL* to vanish, apart from rounding.
    pq_drops_out = pq < 1e-12 * np.sqrt(pp * qq)
    if point.is_neutral or not point.model.group.has_baryons or not pq_drops_out:
        return False
    # With -q for q, the density's two terms add up where they would have cancelled.
    cancels = LEAST_CANCELLATION * abs(linear_density(point, p, q)) < abs(linear_density(point, p, -q))
    return cancels and _quarks(point, p, q) < MOST_QUARKS


def events_of_rest(point: Point, p: float, q: float, density: float) -> Events:
    """The rare events that carry the rest: a baryon beside other quarks. The largest is a second baryon.

    Args:
        point: Where the run is.
        p: The measured ⟨L⟩.
        q: The measured ⟨L*⟩.
        density: The measured density.
    """
    # Two baryons have Q = M = 2b, in units of a quark's charge. For b = 3 their rest is then -b².
    # The events' part of the mean is the whole rest, about ⟨M⟩ times the density.
    size = point.model.group.baryon**2 * max(abs(species.charge) for species in point.species) / point.lattice.volume
    return Events.of(np.array(size), np.array(abs(density) * _quarks(point, p, q)))


def _quarks(point: Point, p: float, q: float) -> float:
    """⟨M⟩, the mean number of quarks and antiquarks on the lattice."""
    return point.lattice.volume * (point.h * abs(p) + point.h_bar * abs(q))


def _partners(point: Point) -> int:
    """b - 1, the other quarks in a baryon. U(1) has b = 1 and never uses this method, so there 1 only avoids x/0."""
    return max(1, point.model.group.baryon - 1)
