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
from typing import NamedTuple

import numpy as np

from reference.point import Point

# A run that expects this many events meets none one time in twenty.
MISSED = 3
# The unseen part is ignored while it is below this share of the measured error. If all events have one size, a run
# must meet 81 of them for that.
HARMLESS = 1 / 3


class Events(NamedTuple):
    """The kinds of event that move one estimate.

    Attributes:
        sizes: For each kind Δ, in rising order.
        parts: For each kind rΔ, the part of the mean that rests on it.
    """

    sizes: np.ndarray
    parts: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray, parts: np.ndarray) -> Events:
        """The events with these `sizes` and `parts`, in any shape. Each size is rounded up to a power of √2."""
        matters = (sizes > 0) & (parts > 0)
        # A size may be infinite. The cap keeps it, and the product of two, within the range of floats.
        exponents = np.ceil(2 * np.log2(np.minimum(np.extract(matters, sizes), 1e150)))
        exponents, kinds = np.unique(exponents, return_inverse=True)
        return cls(2 ** (exponents / 2), np.bincount(kinds, np.extract(matters, parts), len(exponents)))

    def joined(self, other: Events) -> Events:
        """These events together with the `other` ones."""
        return self.of(np.append(self.sizes, other.sizes), np.append(self.parts, other.parts))

    def times(self, factor: float) -> Events:
        """The events of the estimate multiplied by this `factor`."""
        return Events(factor * self.sizes, factor * self.parts)

    def in_clusters(self, count: float) -> Events:
        """The events if they come `count` at a time, or last for that many configurations."""
        return self._replace(sizes=count * self.sizes)

    def unseen(self, configurations: float) -> float:
        """The most of the mean that a run of so many independent `configurations` may have missed."""
        beyond = np.cumsum(self.parts[::-1])[::-1]
        return float(np.minimum(beyond, MISSED * self.sizes / configurations).max(initial=0))

    def error(self, configurations: float) -> float:
        """The error that a run of so many `configurations` should measure.

        Only those kinds count that it is sure to meet, since their expected number is three deviations above zero.
        """
        is_met = configurations * self.parts > MISSED**2 * self.sizes
        return math.sqrt((self.parts * self.sizes)[is_met].sum() / configurations)


NO_EVENTS = Events(np.zeros(0), np.zeros(0))


class Site(NamedTuple):
    """The states that one site can be in. Each attribute has an entry for each state.

    Attributes:
        probabilities: They sum to 1.
        p: What the site adds to the estimate of Σ L.
        q: What it adds to Σ L*.
        action: What it adds to -S.
        density: What it adds to V · density.
        products: Its estimates of L L*, L² and L*² on this one site.
        action_contact: What it adds to S², beyond the square of `action`.
    """

    probabilities: np.ndarray
    p: np.ndarray
    q: np.ndarray
    action: np.ndarray
    density: np.ndarray
    products: tuple[np.ndarray, np.ndarray, np.ndarray]
    action_contact: np.ndarray

    def events(self, point: Point) -> dict[str, Events]:
        """The events of each estimate at this `point`, by name.

        Those of `polyakov_squared` and `energy_squared` are for their connected parts. `subtracted_pq` is `corr_pq`
        less the product of the two loops, and `connected_pq` is the same for `slab_pq`, times the sites of a plane.
        A name that ends in (0) is for the distance 0.
        """
        lattice, volume = point.lattice, point.lattice.volume
        pq, pp, qq = self.products

        def single(term: np.ndarray, divisor: float = volume) -> Events:
            """The events of Σ_x term_x / divisor."""
            change = abs(self._centred(term))
            return Events.of(change / divisor, self.probabilities * change * volume / divisor)

        def pairs(left: np.ndarray, right: np.ndarray, partners: int) -> Events:
            """The events of the mean of left_x right_y, over all sites x and so many partners y of each."""
            first, second = single(left, 1), single(right, 1)
            if volume == 1 or not len(first.sizes) or not len(second.sizes):
                return NO_EVENTS
            # Neighbours may have their events together. Their connected correlator is of the order of Σ τ±ν at most.
            correlator = min(point.neighbour_coupling, 1) * min(1, 2 * lattice.dimension / partners)
            # That is for the 2d neighbours among the partners. It is shared among the kinds in proportion to their
            # parts. Two events that coincide by chance add the product of their parts for one site, hence the 1/V².
            shares = np.outer(first.parts / first.parts.sum(), second.parts / second.parts.sum())
            parts = correlator * shares + np.outer(first.parts, second.parts) / volume**2
            # The two sites enter the mean twice, as (x, y) and as (y, x).
            return Events.of(2 * np.outer(first.sizes, second.sizes) / (volume * partners), parts)

        def square(term: np.ndarray, contact: np.ndarray) -> Events:
            """The events of (Σ_x term_x / V)², from two different sites and from one."""
            return pairs(term, term, volume).joined(single(self._centred(term) ** 2 + contact, volume**2))

        events = {
            "polyakov": single(self.p),
            "polyakov_conj": single(self.q),
            "energy": single(self.action),
            "polyakov_squared": square(self.p, pp - self.p**2),
            "energy_squared": square(self.action, self.action_contact),
            # Quarks and antiquarks cancel in the density, which leaves whole baryons.
            "density": single(self.density).in_clusters(point.model.group.baryon),
        }
        if not lattice.long_axes:
            return events

        plane = volume // lattice.long_extent
        correlators = {"pq": (self.p, self.q, pq), "pp": (self.p, self.p, pp), "qq": (self.q, self.q, qq)}
        for name, (left, right, same_site) in correlators.items():
            # What a site adds to the product of the two loops' means, which a connected correlator leaves out.
            by_loops = left * (self.probabilities @ right) + right * (self.probabilities @ left)
            # A correlator pairs a site with one site in each direction, and a slab pairs it with a whole plane.
            for whole, connected, width in (("corr", "subtracted", 1), ("slab", "connected", plane)):
                apart = pairs(left, right, 2 * len(lattice.long_axes) * width)
                contact = single(same_site - by_loops, volume * width)
                with_loops = apart.joined(single(by_loops))
                events[f"{whole}_{name}"] = with_loops
                events[f"{connected}_{name}"] = apart.times(width)
                # At the distance 0 a site is paired with itself, and in a slab also with the rest of its plane.
                events[f"{whole}_{name}(0)"] = with_loops.joined(contact) if width > 1 else single(same_site)
                events[f"{connected}_{name}(0)"] = apart.joined(contact).times(width) if width > 1 else contact
        return events

    def _centred(self, term: np.ndarray) -> np.ndarray:
        """The term less its mean."""
        # The likeliest state's value is taken out first, so that rounding does not pass for an event.
        change = term - term[self.probabilities.argmax()]
        return change - self.probabilities @ change
