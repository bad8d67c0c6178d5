"""The density and the energy of a model whose loops do not give them.

They come from the numbers of quarks on a site. We write that of the species j as a₀ + σa: a counts the quarks and
a₀ = 0, σ = 1, or on a site that is nearly full, a counts the holes, a₀ is the filling and σ = -1. With Φ = Σ (a₀ + σa)
over the sites and the species, the weight goes as λ^(N+Φ). So

    -energy = ⟨N + Φ⟩/V,    energy_squared = ⟨(N + Φ)(N + Φ - 1)⟩/V²,    density = ⟨Σ charge_j (a₀ + σa)⟩/V.

Given the links, the mean of a is a ratio of tables. Where such ratios rest on rare configurations the worms take
over, as they do for the loops. A quark has the triality of L, and a hole that of L*. So a's table over the weight
of the site with that factor on it is never large, and its mean while a worm's end of that kind is there gives ⟨a⟩.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flux.weights import counted_weights, over, shifted
from reference import Point

if TYPE_CHECKING:
    from jax import Array

# Three sums over the species are tabulated: the excess Σ σa, its charge Σ charge·σa, and the count Σ a.
SUMS, EXCESS = 3, 0


class QuarkTables(NamedTuple):
    """`filling` has Σ a₀ and Σ charge·a₀. The other tables are flat, by a site's index.

    `at_end` is by index and by the kind of the worm's end that the index includes, and gives the three sums.
    `at_both_ends` is by index and by the kinds L L, L L* and L* L* of two ends on one site, and gives (Σ σa)² - Σ a.
    `given_links` has a site's part of Φ, its part of Φ(Φ-1) less the square of that, and its density.
    """

    filling: Any
    at_end: Any
    at_both_ends: Any
    given_links: Any

    @classmethod
    def of(cls, point: Point, size: int) -> QuarkTables:
        species, scale = tuple(point.species), point.model.group.largest_loop
        table = counted_weights(point.model.group, species, size)
        signs = [-1 if own.filling else 1 for own in species]
        # 0 if a counts what has the triality of L, and 1 for that of L*.
        kinds = [int(own.is_anti != bool(own.filling)) for own in species]
        singles, pairs, weights = np.zeros((2, 3, size, size)), np.zeros((3, size, size)), table()
        for j, own in enumerate(species):
            singles[kinds[j]] += np.multiply.outer([signs[j], signs[j] * own.charge, 1], table(j))
        for j, k in itertools.combinations_with_replacement(range(len(species)), 2):
            pairs[kinds[j] + kinds[k]] += (1 if j == k else 2) * signs[j] * signs[k] * table(j, k)

        at_end = [[over(shifted(own, kind - 1, -kind), scale * weights) for own in singles[kind]] for kind in (0, 1)]
        at_both_ends = [over(shifted(own, kind - 2, -kind), scale**2 * weights) for kind, own in enumerate(pairs)]
        full, full_charge = filling = np.sum([[own.filling, own.filling * own.charge] for own in species], axis=0)
        excess, charge, count = over(singles.sum(axis=0), weights)
        on_one_site = over(pairs.sum(axis=0), weights) + count - excess**2 - (full + excess)
        return cls(
            filling,
            np.transpose(at_end, (2, 3, 0, 1)).reshape(-1, 3),
            np.transpose(at_both_ends, (1, 2, 0)).ravel(),
            np.reshape([full + excess, on_one_site, full_charge + charge], (3, -1)),
        )


class WormMeans(NamedTuple):
    """Means of value times weight for each target, all for one site: the three sums, N times those, and the pairs'."""

    sums: Array
    link_sums: Array
    pairs: Array


def worm_moments(tables: QuarkTables, volume: int, weight: Array, means: WormMeans, links: Array) -> dict[str, Array]:
    """`links` has ⟨N⟩/V, ⟨N(N-1)⟩/V, and the links' own part of the density."""
    (full, full_charge), (excess, charge, count), (units, unit_pairs, current) = tables.filling, means.sums, links
    with_links = unit_pairs + 2 * (volume * full * units + means.link_sums[EXCESS])
    same_site = count - full * weight - excess
    return {
        "energy": -(units + full * weight + excess),
        "energy_squared": (with_links + same_site) / volume + full * (full * weight + 2 * excess) + means.pairs,
        "density": full_charge * weight + charge + current,
    }
