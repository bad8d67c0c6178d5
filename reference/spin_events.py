"""The rare events of samplers of the original variables, in the sense of `reference.events`."""

from __future__ import annotations

import math
from functools import lru_cache, reduce

import numpy as np

from reference.action import Derivatives, log_factor, site_derivatives
from reference.events import NO_EVENTS, Events, Site
from reference.point import Point

# The levels of the grids for a link's two loops, by the group's rank. They differ, so that few products coincide.
LEVELS = {1: (60, 61), 2: (11, 12)}
# This stands for the 1 in 1 + s, so that a link of weight zero still gives an event.
NEARLY_ONE = 1 + 1e-14


@lru_cache(maxsize=4)
def of_spins(point: Point) -> dict[str, Events]:
    """The events at this `point` for a sampler of the original variables, by name as in `Site.events`."""
    if point.model.is_gauge:
        return _of_gauge_theory(point)
    group = point.model.group
    # Events are rarest where all neighbours are ordered in the sector that the quarks favour, so a site is taken in the
    # field of such neighbours.
    to_real = group.centre[sector_fields(point).argmax()].conj()
    # Each neighbour brings τ (L + L*) times the largest loop, hence the 2.
    local_field = 2 * point.neighbour_coupling * group.largest_loop
    # The site's weight has a peak of width 1/√field, which the grid must resolve. The numbers are a rule of thumb.
    loop, haar = group.nodes(min(int(12 + 4 * math.sqrt(point.field + local_field)), 60))
    with np.errstate(all="ignore"):
        log_links = _ordered_links(point, to_real * loop)[0]
        logarithm = np.log(haar) + (log_factor(point.species, loop, loop.conj(), np) + log_links).real
        weights = np.exp(logarithm - logarithm.max())
        p, probabilities = loop[weights > 0], weights[weights > 0] / weights.sum()
        q = p.conj()
        both = zip(site_derivatives(point.species, p, q), _ordered_links(point, to_real * p)[1], strict=True)
        action, contact, density = (of_quarks + of_links for of_quarks, of_links in both)
    site = Site(probabilities, p, q, action, density, (p * q, p**2, q**2), contact)
    # On a thin lattice a whole domain flips as readily as one site. It is about as long as the walls are apart.
    # A site flips with the probability 1 - max(probabilities), which makes two walls, so one wall has the root of that.
    # Flips of each length up to that are equally likely, so they are that many times larger, and as many times more.
    domain = min(point.lattice.longest, max(1 - probabilities.max(), 1e-300) ** -0.5)
    events = {name: Events(domain * sizes, domain**2 * parts) for name, (sizes, parts) in site.events(point).items()}
    return reduce(together, of_linear_links(point), events)


def together(events: dict[str, Events], more: dict[str, Events]) -> dict[str, Events]:
    """The `events` by name, joined by any `more` of the same name."""
    return events | {name: events[name].joined(more[name]) for name in more}


def _ordered_links(point: Point, loop: np.ndarray) -> tuple[np.ndarray, Derivatives]:
    """ln of the weight of a site's links, and its derivatives, if its neighbours are all at P = 1."""
    largest = point.model.group.largest_loop
    if not point.model.has_linear_links:
        field = 2 * point.neighbour_coupling * largest * loop
        # Where μ is on the links, a link carries at most its share of the local field.
        return field.real, Derivatives(field.real, 0, point.model.link_charge * field / 2)
    # Each array has a row for each direction. The reshape pairs a direction with its opposite.
    couplings = largest * np.array(point.link_couplings)
    out, back = np.outer(couplings, loop), np.outer(couplings.reshape(-1, 2)[:, ::-1], loop.conj())
    # A state of no weight is never drawn, but still adds to the derivatives of Z. So it is kept, with a tiny weight.
    weight = np.where(1 + out + back == 0, 1e-16, 1 + out + back)
    slope, charges = (out + back) / weight, point.model.link_charges(point.lattice.dimension)
    derivatives = Derivatives(slope.sum(axis=0), -(slope**2).sum(axis=0), charges @ ((out - back) / weight))
    return np.log(abs(weight)).sum(axis=0), derivatives


def of_linear_links(point: Point) -> list[dict[str, Events]]:
    """For each kind of axis at this `point`, the events of one link, whose ends feel the quarks but no other link.

    Near a zero of 1 + s the sampler seldom visits the link, but its term s/(1 + s) in the energy is large. Those visits
    carry a finite part of the mean. That part matters where the zero is a double one: along an extent of 2, where the
    link counts twice, and in U(1) near τ = 1/2. In Z(3) at τ = 1 it is never visited at all.
    """
    if not point.model.has_linear_links:
        return []
    group = point.model.group
    (left, left_weights), (right, right_weights) = (_loops(point, level) for level in LEVELS[group.rank])
    p, alone = np.outer(left, right.conj()).ravel(), np.outer(left_weights, right_weights).ravel()
    q, found = p.conj(), []
    counts = (1 + (extent == 2) for extent in point.lattice.extents)
    axes = zip(point.couplings_by_axis, counts, strict=True)
    for (forward, backward), count in dict.fromkeys(axes):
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


def _of_gauge_theory(point: Point) -> dict[str, Events]:
    """`of_spins` in a gauge theory. Its loops are those of a ring whose coupling is about the plaquette to the N_t."""
    # The plaquette is at most 1, and at most about |τ|.
    coupling = min(abs(point.tau), 1) ** point.lattice.extents[1]
    ring = Point(point.lattice.of_loops, coupling, point.kappa, point.mu, point.model.of_loops)
    # These fluctuate on every configuration, so none of their variance rests on rare events.
    return of_spins(ring) | dict.fromkeys(("plaquette", "energy", "energy_squared"), NO_EVENTS)


def sector_fields(point: Point) -> np.ndarray:
    """How strongly the quarks at this `point` pull a loop towards each element of the centre.

    At a real μ that is `Point.field` times the cosine of the element's phase. An imaginary part of μ turns the field.
    """
    centre = point.model.group.centre
    pulls = [
        kind._replace(h=abs(kind.h)).field * np.cos(np.angle(kind.h * (centre.conj() if kind.is_anti else centre)))
        for kind in point.species
    ]
    return np.sum(pulls, axis=0)


def of_sectors(point: Point, loop: float, largest_angle: float = math.inf) -> dict[str, Events]:
    """The events of a sampler that turns the whole lattice from one sector of the centre to another, by name.

    Args:
        point: The model and its couplings.
        loop: The modulus of the mean loop.
        largest_angle: The sampler keeps |Im S| below this. The sectors beyond it are never drawn, so wholly unseen.
    """
    turned, volume = loop * point.model.group.centre, point.lattice.volume
    with np.errstate(all="ignore"):
        logarithm = volume * log_factor(point.species, turned, turned.conj(), np)
        by_lambda, _, by_mu = site_derivatives(point.species, turned, turned.conj())
    terms = {"polyakov": turned, "polyakov_conj": turned, "energy": by_lambda, "density": by_mu}
    sizes = {name: np.nan_to_num(abs(term - term[sector_fields(point).argmax()])) for name, term in terms.items()}
    sizes |= {f"{name}_squared": sizes[name] ** 2 for name in ("polyakov", "energy")}
    weights = np.exp(logarithm.real - logarithm.real.max())
    never = abs(logarithm.imag) > largest_angle
    return {name: Events.of(np.where(never, np.inf, size), size * weights) for name, size in sizes.items()}
