"""The paper's own form: fluxes l, l̄ and monomers s, s̄, with their weight and counting estimators."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlogy

from flux.weights import poisson, site_weights
from reference import InputError, Point
from reference.haar import moment
from reference.models.su3 import SU3
from reference.observables import Key

# A site holds about 3η monomers, and drawing them needs a table of I(n|m) that wide.
LARGEST_FIELD = 100


def can_draw(point: Point) -> bool:
    return point.model == SU3 and max(point.eta, point.eta_bar) <= LARGEST_FIELD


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
            raise InputError(f"monomers are drawn only for {SU3}, and for fields kappa·exp|mu| up to {LARGEST_FIELD}")
        extents, volume = point.lattice.extents, point.lattice.volume
        legs = np.asarray(legs).reshape(volume, 2, 2 * len(extents))
        counts, kind_of_site = np.unique(legs.sum(axis=2), axis=0, return_inverse=True)
        prior = np.outer(poisson(3 * point.eta), poisson(3 * point.eta_bar))
        moments = site_weights(point.model, 0.0, 0.0, 64 * math.ceil((counts.max() + max(prior.shape)) / 64))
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
        """The triality constraint: the net flux on every site is a multiple of three."""
        n, m = self.site_counts()
        return bool(np.all((n - m) % 3 == 0))

    def log_weight(self) -> float:
        """ln of τ^(l+l̄) η^s η̄^s̄ I(n|m) / (l! l̄! s! s̄!), multiplied over the lattice."""
        if not self.is_admissible():
            return -math.inf
        point = self.point
        factors = ((self.l, point.tau), (self.l_bar, point.tau), (self.s, point.eta), (self.s_bar, point.eta_bar))
        total = sum(np.sum(xlogy(count, coupling) - gammaln(count + 1)) for count, coupling in factors)
        n, m = (np.ravel(count).tolist() for count in self.site_counts())
        return float(total + sum(math.log(moment(*site)) for site in zip(n, m, strict=True)))

    def counting_estimators(self) -> dict[Key, float]:
        """The paper's estimators, under the names in `reference.observables`. Those for L need κ > 0."""
        lattice, volume = self.point.lattice, self.point.lattice.volume
        total = int(self.l.sum() + self.l_bar.sum() + self.s.sum() + self.s_bar.sum())
        values = {Key("energy"): -total / volume, Key("energy_squared"): total * (total - 1) / volume**2}
        if self.point.kappa == 0:
            return values
        p, q = self.s / self.point.eta, self.s_bar / self.point.eta_bar
        values[Key("polyakov")], values[Key("polyakov_conj")] = p.mean(), q.mean()
        values[Key("polyakov_squared")] = p.mean() * (self.s.sum() - 1) / (self.point.eta * volume)
        # On one site, a monomer is not paired with itself.
        pairs = {"pq": (p, q, 0), "pp": (p, p, p.mean() / self.point.eta), "qq": (q, q, q.mean() / self.point.eta_bar)}
        for name, (left, right, same) in pairs.items():
            for distance in lattice.distances:
                shifted = [np.roll(right, sign * distance, axis) for axis in lattice.long_axes for sign in (1, -1)]
                values[Key(f"corr_{name}", distance)] = np.mean(left * shifted) - (0 if distance else same)
        return values

    def slice(self, extent: int | None = None) -> list[dict[str, int]]:
        """The 1-2 plane through the origin, one row for each site, for `reports.draw_configuration`."""
        extents = self.point.lattice.extents
        if len(extents) < 2:
            raise InputError(f"lattice {self.point.lattice} has no plane to slice")
        rows = []
        for x, y in np.ndindex(*(min(length, extent or length) for length in extents[:2])):
            site = (x, y) + (0,) * (len(extents) - 2)
            links = {
                f"{name}_{axis + 1}": getattr(self, name)[site][axis] for name in ("l", "l_bar") for axis in (0, 1)
            }
            rows.append({"x": x, "y": y, **links, "s": self.s[site], "s_bar": self.s_bar[site]})
        return rows
