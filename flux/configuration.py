"""A configuration as in Gattringer, arXiv:1104.2503: fluxes l, l̄ and monomers s, s̄, with the weight

    Π_{x,ν} τ₊ν^l τ₋ν^l̄ / (l! l̄!) · Π_x h^s h̄^s̄ I(n|m) / (s! s̄!)

n and m count the factors L and L* on a site, the monomers included, and I is the group's `moment`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlogy

from flux.weights import poisson, site_weights
from reference import InputError, Point
from reference.observables import Key

# A site holds about 3h monomers, and drawing them needs a table of I(n|m) that wide.
LARGEST_FIELD = 100


def can_draw(point: Point) -> bool:
    return point.model.is_linear and max(point.h, point.h_bar) <= LARGEST_FIELD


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
        """Draw the monomers exactly, given the sampler's links."""
        if not can_draw(point):
            raise InputError(f"monomers are drawn only for a factor exp(hL + h̄L*), with h and h̄ up to {LARGEST_FIELD}")
        extents, volume = point.lattice.extents, point.lattice.volume
        legs = np.asarray(legs).reshape(volume, 2, 2 * len(extents))
        counts, kind_of_site = np.unique(legs.sum(axis=2), axis=0, return_inverse=True)
        prior = np.outer(*(poisson(point.model.group.largest_loop * h) for h in (point.h, point.h_bar)))
        moments = site_weights(replace(point, kappa=0), 64 * math.ceil((counts.max() + max(prior.shape)) / 64))
        drawn = np.zeros(volume, int)
        for kind, (n, m) in enumerate(counts):
            weights = (prior * moments[n : n + prior.shape[0], m : m + prior.shape[1]]).ravel()
            sites = kind_of_site == kind
            drawn[sites] = random.choice(weights.size, sites.sum(), p=weights / weights.sum())
        flux, antiflux = (legs[:, kind, 0::2].reshape(*extents, len(extents)) for kind in (0, 1))
        return cls(point, flux, antiflux, *np.divmod(drawn.reshape(extents), prior.shape[1]))

    def site_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The powers of Tr P and of Tr P† on each site."""

        def count(outgoing: np.ndarray, incoming: np.ndarray) -> np.ndarray | int:
            axes = range(self.point.lattice.dimension)
            return sum(outgoing[..., axis] + np.roll(incoming[..., axis], 1, axis) for axis in axes)

        return self.s + count(self.l, self.l_bar), self.s_bar + count(self.l_bar, self.l)

    def is_admissible(self) -> bool:
        """Whether every site can make a singlet. For SU(3), its net flux must be a multiple of three."""
        return all(self._moments())

    def _moments(self) -> Iterator[int]:
        n, m = (np.ravel(count).tolist() for count in self.site_counts())
        return map(self.point.model.group.moment, n, m)

    def log_weight(self) -> float:
        """The logarithm of the weight above, or -inf if it is not admissible."""
        if not self.is_admissible():
            return -math.inf
        point, taus = self.point, self.point.tau * np.array(self.point.link_factors)
        factors = ((self.l, taus[0::2]), (self.l_bar, taus[1::2]), (self.s, point.h), (self.s_bar, point.h_bar))
        total = sum(np.sum(xlogy(count, coupling) - gammaln(count + 1)) for count, coupling in factors)
        return float(total + sum(map(math.log, self._moments())))

    def counting_estimators(self) -> dict[Key, float]:
        """The paper's estimators, under the names in `reference.observables`. Those for L need κ > 0."""
        lattice, volume = self.point.lattice, self.point.lattice.volume
        total = int(self.l.sum() + self.l_bar.sum() + self.s.sum() + self.s_bar.sum())
        values = {Key("energy"): -total / volume, Key("energy_squared"): total * (total - 1) / volume**2}
        if self.point.kappa == 0:
            return values
        p, q = self.s / self.point.h, self.s_bar / self.point.h_bar
        values[Key("polyakov")], values[Key("polyakov_conj")] = p.mean(), q.mean()
        values[Key("polyakov_squared")] = p.mean() * (self.s.sum() - 1) / (self.point.h * volume)
        # On one site, a monomer is not paired with itself.
        pairs = {"pq": (p, q, 0), "pp": (p, p, p.mean() / self.point.h), "qq": (q, q, q.mean() / self.point.h_bar)}
        for name, (left, right, same) in pairs.items():
            for distance in lattice.distances:
                shifted = [np.roll(right, sign * distance, axis) for axis in lattice.long_axes for sign in (1, -1)]
                values[Key(f"corr_{name}", distance)] = np.mean(left * shifted) - (0 if distance else same)
        return values

    def slice(self, extent: int | None = None) -> list[dict[str, int]]:
        """The 1-2 plane through the origin, one row for each site, for `reports.draw_configuration`.

        Args:
            extent: The most sites along each side. By default the plane is whole.
        """
        extents = self.point.lattice.extents
        if len(extents) < 2:
            raise InputError(f"lattice {self.point.lattice} has no plane to slice")
        rows = []
        for x, y in np.ndindex(*(min(length, extent or length) for length in extents[:2])):
            site = (x, y) + (0,) * (len(extents) - 2)
            links = {f"{name}_{nu + 1}": getattr(self, name)[site][nu] for name in ("l", "l_bar") for nu in (0, 1)}
            rows.append({"x": x, "y": y, **links, "s": self.s[site], "s_bar": self.s_bar[site]})
        return rows
