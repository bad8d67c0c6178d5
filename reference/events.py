"""What a run may have missed: a bound on the part of a mean that rests on events too rare to have been seen.

An event is something that happens on one site or two, such as flux ending there or a spin flipping. Its rate r is
how many a configuration has on average, and its size Δ how far it moves that configuration's estimate.
The model gives both.

A run of n configurations that expects three events of a kind may well meet none. So of the part Σ rΔ of the mean that
rests on events of size Δ or more, it can miss at most about 3Δ/n. The largest such amount is

    unseen = max over Δ of min(Σ_{Δ' ≥ Δ} r'Δ', 3Δ/n).

That falls as 1/n, and the measured error as 1/√n. Once it is far the smaller of the two, no single kind of event
matters and the mean is Gaussian: this is Lindeberg's condition.
`comparison.analysis.unseen` applies it to every sampled value.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from reference import action
from reference.point import Point

# With this many expected, a run meets none one time in twenty.
MISSED = 3
# The measured error stands alone while the unseen part is below this share of it. For like events, that takes 81.
HARMLESS = 1 / 3


class Events(NamedTuple):
    """By kind: the `sizes` Δ, and the `parts` rΔ of the mean that rest on them."""

    sizes: np.ndarray
    parts: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray, parts: np.ndarray) -> Events:
        """With the sizes in rising order, and merged where they are within a factor of √2."""
        sizes, parts = (np.ravel(own)[np.ravel((sizes > 0) & (parts > 0))] for own in (sizes, parts))
        exponents, kinds = np.unique(np.ceil(2 * np.log2(np.minimum(sizes, 1e150))), return_inverse=True)
        return cls(2 ** (exponents / 2), np.bincount(kinds, parts, len(exponents)))

    def joined(self, other: Events) -> Events:
        return self.of(np.append(self.sizes, other.sizes), np.append(self.parts, other.parts))

    def times(self, factor: float) -> Events:
        """For that multiple of the estimate."""
        return Events(factor * self.sizes, factor * self.parts)

    def in_clusters(self, count: float) -> Events:
        """If they come this many at a time, or last this many configurations."""
        return self._replace(sizes=count * self.sizes)

    def unseen(self, configurations: float) -> float:
        beyond = np.cumsum(self.parts[::-1])[::-1]
        return float(np.minimum(beyond, MISSED * self.sizes / configurations).max(initial=0))

    def error(self, configurations: float) -> float:
        """The error that a run should find, from the events whose count is that many deviations above none."""
        is_met = configurations * self.parts > MISSED**2 * self.sizes
        return math.sqrt((self.parts * self.sizes)[is_met].sum() / configurations)


class Site(NamedTuple):
    """The states of one site: their probabilities, and what each adds to the estimates of Σ L, Σ L*, -S and V·density.

    `products` has its estimates of L L*, L² and L*², and `action_contact` what it adds to S² beyond the square.
    """

    probabilities: np.ndarray
    p: np.ndarray
    q: np.ndarray
    action: np.ndarray
    density: np.ndarray
    products: tuple[np.ndarray, np.ndarray, np.ndarray]
    action_contact: np.ndarray

    def events(self, point: Point) -> dict[str, Events]:
        """For each measurement and connected correlator.

        The squares' are for their connected parts, and a name with (0) is for one site.
        """
        lattice, (pq, pp, qq) = point.lattice, self.products
        volume, near = lattice.volume, 2 * lattice.dimension

        def single(term: np.ndarray, count: float = volume) -> Events:
            """For its sum over the sites, divided by `count`."""
            change = np.abs(self._centred(term))
            return Events.of(change / count, self.probabilities * change * volume / count)

        def pairs(left: np.ndarray, right: np.ndarray, partners: int) -> Events:
            """For the mean product of a site's term and those of its partners."""
            (sizes, parts), (other_sizes, other_parts) = single(left, 1), single(right, 1)
            if volume == 1 or not (len(sizes) and len(other_sizes)):
                return Events(np.zeros(0), np.zeros(0))
            # Neighbours may have their events together. Their connected correlator is of the order of Σ τ±ν at most.
            together = min(point.neighbour_coupling, 1) * min(1, near / partners) / parts.sum() / other_parts.sum()
            products = np.outer(parts, other_parts) * (together + 1 / volume**2)
            return Events.of(2 * np.outer(sizes, other_sizes) / (volume * partners), products)

        def square(term: np.ndarray, contact: np.ndarray) -> Events:
            return pairs(term, term, volume).joined(single(self._centred(term) ** 2 + contact, volume**2))

        found = {"polyakov": single(self.p), "polyakov_conj": single(self.q), "energy": single(self.action)}
        found["polyakov_squared"] = square(self.p, pp - self.p**2)
        found["energy_squared"] = square(self.action, self.action_contact)
        # Quarks and antiquarks cancel in it, which leaves whole baryons.
        found["density"] = single(self.density).in_clusters(point.model.group.baryon)
        partners, plane = 2 * len(lattice.long_axes), volume // lattice.long_extent
        kinds = {"pq": (self.p, self.q, pq), "pp": (self.p, self.p, pp), "qq": (self.q, self.q, qq)}
        for name, (left, right, same_site) in kinds.items() if partners else ():
            # What a site adds to the product of the two loops' means, which a connected correlator is without.
            by_loops = left * (self.probabilities @ right) + right * (self.probabilities @ left)
            for whole, connected, width in (("corr", "subtracted", 1), ("slab", "connected", plane)):
                apart = pairs(left, right, partners * width)
                together = single(same_site - by_loops, volume * width)
                found[f"{whole}_{name}"] = apart.joined(single(by_loops))
                found[f"{connected}_{name}"] = apart.times(width)
                found[f"{whole}_{name}(0)"] = (
                    found[f"{whole}_{name}"].joined(together) if width > 1 else single(same_site)
                )
                found[f"{connected}_{name}(0)"] = (apart.joined(together) if width > 1 else together).times(width)
        return found

    def _centred(self, term: np.ndarray) -> np.ndarray:
        # From the likeliest state first, so that rounding does not pass for an event.
        change = term - term[self.probabilities.argmax()]
        return change - self.probabilities @ change


@lru_cache(maxsize=4)
def of_spins(point: Point) -> dict[str, Events]:
    """For estimates in the original variables. Events are rarest where all neighbours are ordered, so take them so."""
    group, local_field = point.model.group, 2 * point.neighbour_coupling * point.model.group.largest_loop
    loop, haar = group.nodes(min(int(12 + 4 * math.sqrt(point.field + local_field)), 60))
    with np.errstate(all="ignore"):
        logarithm = np.log(haar) + (action.log_factor(point.species, loop, loop.conj(), np) + local_field * loop).real
        weights = np.exp(logarithm - logarithm.max())
        loop, probabilities = loop[weights > 0], weights[weights > 0] / weights.sum()
        by_lambda, contact, by_mu = action.site_derivatives(point.species, loop, loop.conj())
    products = loop * loop.conj(), loop**2, loop.conj() ** 2
    # Where μ is on the links, one carries at most its share of that field.
    by_mu = by_mu + point.model.link_charge * local_field * loop / 2
    found = Site(
        probabilities, loop, loop.conj(), by_lambda + local_field * loop.real, by_mu, products, contact
    ).events(point)
    # On a thin lattice a whole domain flips as readily as one site. It is about as long as the walls are apart.
    # Flips of each length up to that are equally likely, so they are that many times larger, and as many times more.
    domain = min(point.lattice.longest, max(1 - probabilities.max(), 1e-300) ** -0.5)
    return {name: Events(domain * own.sizes, domain**2 * own.parts) for name, own in found.items()}


def of_sectors(point: Point, loop: float, largest_angle: float = math.inf) -> dict[str, Events]:
    """For a sampler that draws the sector of the whole lattice, where its loops have this size.

    If it keeps |Im S| below `largest_angle`, it never draws the sectors beyond that, and all of their part is unseen.
    """
    turned, volume = loop * point.model.group.centre, point.lattice.volume
    with np.errstate(all="ignore"):
        logarithm = volume * action.log_factor(point.species, turned, turned.conj(), np)
        by_lambda, _, by_mu = action.site_derivatives(point.species, turned, turned.conj())
    terms = {"polyakov": turned, "polyakov_conj": turned, "energy": by_lambda, "density": by_mu}
    sizes = {name: np.nan_to_num(np.abs(term - term[0])) for name, term in terms.items()}
    sizes |= {f"{name}_squared": sizes[name] ** 2 for name in ("polyakov", "energy")}
    weights, never = np.exp(logarithm.real - logarithm.real.max()), np.abs(logarithm.imag) > largest_angle
    return {name: Events.of(np.where(never, np.inf, size), size * weights) for name, size in sizes.items()}
