"""The density and the energy of a model whose loops do not give them, such as one with a determinant.

They come from the numbers of quarks on a site. We write that of the species j as a₀ + σa. Usually a counts the quarks,
with a₀ = 0 and σ = 1. On a site that is nearly full, a counts the holes, a₀ is the filling and σ = -1. With
Φ = Σ (a₀ + σa) over the sites and the species, the weight goes as λ^(N+Φ), where λ is a common factor on τ and κ. So

    -energy = ⟨N + Φ⟩/V,    energy_squared = ⟨(N + Φ)(N + Φ - 1)⟩/V²,    density = ⟨Σ charge_j (a₀ + σa)⟩/V.

Given the links, the mean of a is a ratio of tables. Where such ratios rest on rare configurations the worms take
over, as they do for the loops. A quark has the triality of L, and a hole that of L*. So if the table of a is divided by
the weight that the site has with one more factor of that kind, the ratio is never large. That ratio is summed while a
worm's end of that kind is on the site, which gives ⟨a⟩.

`flux/__init__.py` defines the words index, worm, ratios and target.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from flux.weights import counted_weights, over, shifted
from reference import Point

# Three sums over the species are tabulated: the excess Σ σa, its charge Σ charge·σa, and the count Σ a.
SUMS = 3
EXCESS = 0


class QuarkTables(NamedTuple):
    """The numbers of quarks on a site.

    Attributes:
        filling: Σ a₀ and Σ charge·a₀.
        at_end: The three sums, by a site's index and by the kind of the worm's end that this index includes.
        at_both_ends: (Σ σa)² - Σ a on a site that has both ends, by its index and by the number of ends L*.
        given_links: Three rows of means by a site's index: the site's part φ of Φ, ⟨φ(φ-1)⟩ - ⟨φ⟩², and its charge.
    """

    filling: Any
    at_end: Any
    at_both_ends: Any
    given_links: Any

    @classmethod
    def of(cls, point: Point, size: int) -> QuarkTables:
        """The tables of this `point`, for n and m below `size`."""
        species, scale = tuple(point.species), point.model.group.largest_loop
        table = counted_weights(point.model.group, species, size)
        weights = table()

        # These sums are weighted by W, and sorted by kind: 0 if a counts what has the triality of L, and 1 for L*.
        signs = [-1 if quark.filling else 1 for quark in species]
        kinds = [int(quark.is_anti != bool(quark.filling)) for quark in species]
        singles = np.zeros((2, SUMS, size, size))
        for j, quark in enumerate(species):
            singles[kinds[j]] += np.multiply.outer([signs[j], signs[j] * quark.charge, 1], table(j))
        pairs = np.zeros((3, size, size))
        for j, k in itertools.combinations_with_replacement(range(len(species)), 2):
            pairs[kinds[j] + kinds[k]] += (1 if j == k else 2) * signs[j] * signs[k] * table(j, k)

        # These tables are looked up by an index that includes the worm's ends, so each shift takes the ends off again.
        # For both ends, `kind` is the number of ends L*.
        at_end = [over(shifted(sums, kind - 1, -kind), scale * weights) for kind in (0, 1) for sums in singles[kind]]
        at_both_ends = [over(shifted(sums, kind - 2, -kind), scale**2 * weights) for kind, sums in enumerate(pairs)]
        full, full_charge = filling = filling_of(point)
        excess, charge, count = over(singles.sum(axis=0), weights)
        # This is ⟨φ(φ-1)⟩ - ⟨φ⟩² = ⟨(Σ σa)²⟩ - ⟨Σ σa⟩² - ⟨φ⟩. `pairs` has a(a-1) for a², so `count` is added back.
        on_one_site = over(pairs.sum(axis=0), weights) + count - excess**2 - (full + excess)
        return cls(
            filling,
            np.reshape(at_end, (2, SUMS, -1)).transpose(2, 0, 1),
            np.reshape(at_both_ends, (3, -1)).T,
            np.reshape([full + excess, on_one_site, full_charge + charge], (3, -1)),
        )

    def worm_moments(self, volume: int, weight: Any, singles: Any, pairs: Any, links: Any) -> dict[str, Any]:
        """The energy, its square and the density, from the worms. All are means of value times weight, by target.

        Args:
            volume: V.
            weight: The mean weight itself.
            singles: The field worm's three sums for one site, and then the same with each state counted N times.
            pairs: The pair worm's product of Σ σa on two sites, as a mean over all V² pairs. On one site it lacks Σ a.
            links: ⟨N⟩/V, ⟨N(N-1)⟩/V, and the links' own part of the density.
        """
        full, full_charge = self.filling
        excess, charge, count = singles[0]
        units, unit_pairs, current = links
        # (N + Φ)(N + Φ - 1) = N(N-1) + 2NΦ + Φ² - Φ, with Φ/V = full + excess. `with_links` is the first two terms
        # over V. `same_site` is the Σ a that `pairs` lacks in Φ², and -Φ, both over V.
        with_links = unit_pairs + 2 * (volume * full * units + singles[1, EXCESS])
        same_site = count - full * weight - excess
        return {
            "energy": -(units + full * weight + excess),
            "energy_squared": (with_links + same_site) / volume + full * (full * weight + 2 * excess) + pairs,
            "density": full_charge * weight + charge + current,
        }


def filling_of(point: Point) -> np.ndarray:
    """Σ a₀ and Σ charge·a₀ over the species of this `point`."""
    return np.sum([[quark.filling, quark.filling * quark.charge] for quark in point.species], axis=0)
