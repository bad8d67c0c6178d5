"""The density and the energy of a model whose loops do not give them.

They come from the numbers of quarks and antiquarks on a site. We write each as c + σa: a counts the quarks and
c = 0, σ = 1, or on a site that is nearly full, a counts the holes, c is the filling and σ = -1. With N links and
Φ = Σ (c + σa + c̄ + σ̄ā), the weight goes as λ^(N+Φ). So -energy is ⟨N + Φ⟩/V, and energy_squared is
⟨(N + Φ)(N + Φ - 1)⟩/V².

Given the links, the mean of a is a ratio of tables. Where such ratios rest on rare configurations the worms take
over, as they do for the loops. A quark has the triality of L, and a hole that of L*. So a's table over the weight
of the site with that factor on it is never large, and its mean while a worm's end of that kind is there gives ⟨a⟩.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.weights import counted_weights, over, shifted
from reference import Point


class QuarkTables(NamedTuple):
    """`filling` and `signs` are c and σ for quarks and antiquarks. The other tables are flat, by a site's index.

    `at_end` is by index and by the kind of the worm's end that the index includes, and gives a and ā. `at_both_ends`
    is by index and by the kinds L L, L L* and L* L* of two ends on one site, and gives a(a-1) + 2σσ̄aā + ā(ā-1).
    """

    filling: Any
    signs: Any
    at_end: Any
    at_both_ends: Any

    @classmethod
    def of(cls, point: Point, size: int) -> QuarkTables:
        counted, scale = _counted(point, size), point.model.group.largest_loop
        filling, signs = _fillings_and_signs(point)
        kinds = int(signs[0] < 0), int(signs[1] > 0)
        at_end, at_both_ends = np.zeros((size, size, 2, 2)), np.zeros((size, size, 3))
        for half, table in enumerate((counted[1, 0], counted[0, 1])):
            kind = kinds[half]
            at_end[:, :, kind, half] = over(shifted(table, kind - 1, -kind), scale * counted[0, 0])
        for (first, second), table in _pairs(counted, signs).items():
            kind = kinds[first] + kinds[second]
            at_both_ends[:, :, kind] += over(shifted(table, kind - 2, -kind), scale**2 * counted[0, 0])
        return cls(filling, signs, at_end.reshape(-1, 2), at_both_ends.ravel())


def ratio_terms(point: Point, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By a site's index: its part of Φ, its part of Φ(Φ-1) less the square of that, and its density."""
    counted, (filling, signs) = _counted(point, size), _fillings_and_signs(point)
    a, a_bar, pairs = (
        over(table, counted[0, 0]).ravel()
        for table in (counted[1, 0], counted[0, 1], sum(_pairs(counted, signs).values(), np.zeros((size, size))))
    )
    excess = signs[0] * a + signs[1] * a_bar
    field = filling.sum() + excess
    return field, pairs + a + a_bar - excess**2 - field, filling[0] - filling[1] + signs[0] * a - signs[1] * a_bar


class WormMeans(NamedTuple):
    """Means of value times weight for each target, all for one site: a and ā, N times those, and the pairs' sum."""

    counts: Array
    link_counts: Array
    pairs: Array


def worm_moments(
    tables: QuarkTables, volume: int, weight: Array, means: WormMeans, links: Array, link_pairs: Array
) -> dict[str, Array]:
    """`links` and `link_pairs` are ⟨N⟩/V and ⟨N(N-1)⟩/V."""
    full, excess = tables.filling.sum(), tables.signs @ means.counts
    with_links = link_pairs + 2 * (volume * full * links + tables.signs @ means.link_counts)
    same_site = means.counts.sum(axis=0) - full * weight - excess
    sides = jnp.array([1, -1])
    return {
        "energy": -(links + full * weight + excess),
        "energy_squared": (with_links + same_site) / volume + full * (full * weight + 2 * excess) + means.pairs,
        "density": sides @ tables.filling * weight + (sides * tables.signs) @ means.counts,
    }


def _counted(point: Point, size: int) -> np.ndarray:
    return counted_weights(point.model, point.eta, point.eta_bar, size, 2)


def _fillings_and_signs(point: Point) -> tuple[np.ndarray, np.ndarray]:
    filling = np.array([point.model.filling(h) for h in (point.eta, point.eta_bar)], float)
    return filling, np.where(filling > 0, -1.0, 1.0)


def _pairs(counted: np.ndarray, signs: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    return {(0, 0): counted[2, 0], (0, 1): 2 * signs.prod() * counted[1, 1], (1, 1): counted[0, 2]}
