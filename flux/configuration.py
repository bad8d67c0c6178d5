"""A configuration as in Gattringer, arXiv:1104.2503: fluxes l, l̄ and monomers s, s̄, with the weight

    Π_{x,ν} τ₊ν^l τ₋ν^l̄ / (l! l̄!) · Π_x h^s h̄^s̄ I(n|m) / (s! s̄!)

n and m count the factors L and L* on a site, the monomers included, and I is the group's `moment`. A linear
link has l + l̄ ≤ 1.

The sampler does not use this form, since it sums the monomers out. It is what `Run.configuration()` gives the user.

`flux/__init__.py` says what a leg is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, xlogy

from flux.weights import poisson, site_weights
from reference import InputError, Point
from reference.observables import Key

# A site holds about 3h monomers, and drawing them needs a table of I(n|m) that wide.
LARGEST_FIELD = 100


def can_draw(point: Point) -> bool:
    """Whether `Configuration.draw` works at this `point`."""
    return point.model.loops_give_density and max(point.h, point.h_bar) <= LARGEST_FIELD


@dataclass(frozen=True)
class Configuration:
    """`l` and `l_bar` are shaped (*extents, dimension), and `s` and `s_bar` like the lattice."""

    point: Point
    l: np.ndarray  # noqa: E741
    l_bar: np.ndarray
    s: np.ndarray
    s_bar: np.ndarray

    @classmethod
    def draw(cls, point: Point, legs: np.ndarray, random: np.random.Generator) -> Configuration:
        """A configuration with the sampler's links, and with monomers that are drawn exactly for those.

        Args:
            point: Where the sampler ran.
            legs: One chain's state, as `flux.links` describes it.
            random: It draws the monomers.

        Raises:
            InputError: If the model is not linear, or its field is too strong.
        """
        if not can_draw(point):
            raise InputError(f"monomers are drawn only for a factor exp(hL + h̄L*), with h and h̄ up to {LARGEST_FIELD}")
        extents = point.lattice.extents
        legs = np.asarray(legs).reshape(*extents, 2, -1)
        counts = legs.sum(axis=-1)

        # On a site with the links' factors (n, m), the monomers (s, s̄) weigh two Poisson factors times I(n+s | m+s̄).
        prior = np.outer(*(poisson(point.model.group.largest_loop * h) for h in (point.h, point.h_bar)))
        # At κ = 0 the table W is I(n|m)/b^(n+m), with b the largest loop, and the prior's b·h undoes that scaling.
        # The size is rounded up to a multiple of 64, so that a cached table can serve again.
        moments = site_weights(replace(point, kappa=0), 64 * math.ceil((counts.max() + max(prior.shape)) / 64))
        drawn = np.zeros(extents, int)
        for n, m in np.unique(counts.reshape(-1, 2), axis=0):
            weights = (prior * sliding_window_view(moments, prior.shape)[n, m]).ravel()
            sites = (counts == (n, m)).all(axis=-1)
            drawn[sites] = random.choice(weights.size, sites.sum(), p=weights / weights.sum())
        # The even directions are +ν. There a leg L belongs to l, and a leg L* to l̄.
        return cls(point, legs[..., 0, 0::2], legs[..., 1, 0::2], *np.unravel_index(drawn, prior.shape))

    def site_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """n and m, the powers of L and of L* on each site."""

        def count(outgoing: np.ndarray, incoming: np.ndarray) -> np.ndarray | int:
            return sum(outgoing[..., axis] + np.roll(incoming[..., axis], 1, axis) for axis in range(self.s.ndim))

        return self.s + count(self.l, self.l_bar), self.s_bar + count(self.l_bar, self.l)

    def is_admissible(self) -> bool:
        """Whether no link is overfull, and every site can make a singlet. In SU(3) that takes a net flux of 0 mod 3."""
        is_overfull = self.point.model.has_linear_links and np.any(self.l + self.l_bar > 1)
        return not is_overfull and all(self._moments())

    def _moments(self) -> list[int]:
        """I(n|m) on each site."""
        return list(map(self.point.model.group.moment, *np.reshape(self.site_counts(), (2, -1)).tolist()))

    def log_weight(self) -> float:
        """The logarithm of the weight at the top of this file, or -inf if the configuration is not admissible."""
        if not self.is_admissible():
            return -math.inf
        point = self.point
        taus = np.multiply(point.tau, point.link_factors)
        factors = (self.l, taus[0::2]), (self.l_bar, taus[1::2]), (self.s, point.h), (self.s_bar, point.h_bar)
        total = sum(np.sum(xlogy(count, coupling) - gammaln(count + 1)) for count, coupling in factors)
        return float(total + sum(map(math.log, self._moments())))

    def counting_estimators(self) -> dict[Key, float]:
        """The paper's estimators, under the names in `reference.observables`. Those with an L need κ > 0."""
        point, lattice = self.point, self.point.lattice
        # A factor λ on both τ and κ multiplies -S by λ, and the weight by λ^total. So total estimates -S, and
        # total (total - 1) estimates S².
        total = int(np.sum(self.l + self.l_bar) + np.sum(self.s + self.s_bar))
        values = {
            Key("energy"): -total / lattice.volume,
            Key("energy_squared"): total * (total - 1) / lattice.volume**2,
        }
        if point.kappa == 0:
            return values
        # One more L on a site is a derivative by that site's h, which takes h^s to h^s · s/h.
        p, q = self.s / point.h, self.s_bar / point.h_bar
        values[Key("polyakov")] = p.mean()
        values[Key("polyakov_conj")] = q.mean()
        values[Key("polyakov_squared")] = p.mean() * (p.mean() - 1 / (point.h * lattice.volume))
        # On one site a monomer must not be paired with itself, so the last entry is subtracted at distance 0.
        products = {"pq": (p, q, 0), "pp": (p, p, p.mean() / point.h), "qq": (q, q, q.mean() / point.h_bar)}
        for name, (left, right, with_itself) in products.items():
            for distance in lattice.distances:
                shifted = [np.roll(right, shift, axis) for axis in lattice.long_axes for shift in (distance, -distance)]
                values[Key(f"corr_{name}", distance)] = np.mean(left * shifted) - (0 if distance else with_itself)
        return values

    def slice(self, extent: int | None = None) -> list[dict[str, int]]:
        """The 1-2 plane through the origin, one row for each site, for `reports.draw_configuration`.

        Args:
            extent: The most sites along each side. By default the plane is whole.
        """
        if self.s.ndim < 2:
            raise InputError(f"lattice {self.point.lattice} has no plane to slice")
        rows = []
        for x, y in np.ndindex(self.s[:extent, :extent].shape[:2]):
            site = (x, y) + (0,) * (self.s.ndim - 2)
            flux, antiflux = self.l[site], self.l_bar[site]
            links = dict(l_1=flux[0], l_2=flux[1], l_bar_1=antiflux[0], l_bar_2=antiflux[1])
            rows.append(dict(x=x, y=y, **links, s=self.s[site], s_bar=self.s_bar[site]))
        return rows
