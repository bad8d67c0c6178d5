"""Improved estimators: expectation values given the links, with the monomers summed out.

One more L on a site multiplies the weight by W(n+1,m)/W(n,m), so that ratio estimates L_x. A product
on one site has a ratio of its own. The number of links N estimates their part of -S, and N(N-1) its square.
The worms give the same quantities from the time that they spend open; `flux.rarity` chooses between the two.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import quarks
from flux.compiler import read
from flux.weights import weight_ratio
from reference import Lattice, Point
from reference.observables import CORRELATORS, SLABS


class Ratios(NamedTuple):
    """Flat tables that estimate L, L*, L L*, L² and L*² on a site."""

    p: np.ndarray
    q: np.ndarray
    pq: np.ndarray
    pp: np.ndarray
    qq: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, scale: int) -> Ratios:
        return cls(*(weight_ratio(weights, scale, *more).ravel() for more in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))))


def site_terms(point: Point, ratios: Ratios, size: int) -> np.ndarray:
    """What a site adds to Σ L, Σ L* and -S, and to (Σ L)² and S² beyond the squares of those sums.

    If the model measures the density, that follows.
    """
    links = np.arange(size * size) // size
    if not point.model.is_linear:
        field, contact, density = quarks.ratio_terms(point, size)
        return np.stack([ratios.p, ratios.q, links + field, ratios.pp - ratios.p**2, contact - links, density], axis=1)
    eta, eta_bar = point.eta, point.eta_bar
    field = eta * ratios.p + eta_bar * ratios.q
    field_squared = eta**2 * ratios.pp + 2 * eta * eta_bar * ratios.pq + eta_bar**2 * ratios.qq
    return np.stack(
        [ratios.p, ratios.q, links + field, ratios.pp - ratios.p**2, field_squared - field**2 - links], axis=1
    )


def ratio_moments(terms: Array, sites: Array) -> dict[str, Array]:
    """The moments on one configuration."""
    volume = sites.size
    sums = lax.fori_loop(0, volume, lambda x, total: total + read(terms, read(sites, x)), jnp.zeros(terms.shape[1]))
    p, q, minus_action, p_contact, action_contact, *density = sums / volume
    return {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": -minus_action,
        "polyakov_squared": p**2 + p_contact / volume,
        "energy_squared": minus_action**2 + action_contact / volume,
    } | ({"density": density[0]} if density else {})


def ratio_correlators(lattice: Lattice, ratios: Ratios, snapshots: Array, weights: Array) -> dict[str, Array]:
    """Shaped (targets, distances), from configurations shaped (count, sites) and weights shaped (count, targets)."""
    p, q, pq, pp, qq = (jnp.asarray(table)[snapshots] for table in ratios)
    contact = jnp.stack([pq - p * q, pp - p * p, qq - q * q]).mean(axis=2)
    n, loops = lattice.longest, jnp.stack([p, q]).reshape(2, -1, *lattice.extents)
    lines = jnp.stack([jnp.moveaxis(loops, 2 + axis, -1).reshape(2, len(p), -1, n) for axis in lattice.long_axes], 2)
    values = {"slab_p": p.mean(axis=1) @ weights, "slab_q": q.mean(axis=1) @ weights}
    for names, fields, width in ((CORRELATORS, lines, 1), (SLABS, lines.mean(axis=3, keepdims=True), lines.shape[3])):
        a, b = jnp.fft.rfft(fields)
        power = jnp.stack([(left * right.conj()).real.mean(axis=(1, 2)) for left, right in ((a, b), (a, a), (b, b))])
        by_distance = (jnp.fft.irfft(weights.T @ power, n) / n)[..., : n // 2 + 1]
        values |= dict(zip(names, by_distance.at[..., 0].add(contact @ weights / width), strict=True))
    return values


def worm_moments(
    point_fields: Array, taus: Array, loops: Array, link_loops: Array, pairs: Array, bonds: Array, link_bonds: Array
) -> dict[str, Array]:
    """The moments from the worms. Each argument but the fields (η, η̄) has the targets as its last axis.

    With F = ηΣL + η̄ΣL* and B = Σ L L* over the links, -S = τB + F. In S² = (τB)² + 2τBF + F², one factor τB is
    the number of links N in a configuration with the worm's ends in it: the arguments `link_…` hold N times the others.
    """
    (eta, eta_bar), volume = point_fields, pairs.shape[1]
    pp, pq, qq = pairs.mean(axis=1)
    with_links = taus * link_bonds + 2 * (eta * link_loops[0] + eta_bar * link_loops[1])
    return {
        "polyakov": loops[0],
        "polyakov_conj": loops[1],
        "energy": -(taus * bonds + eta * loops[0] + eta_bar * loops[1]),
        "polyakov_squared": pp,
        "energy_squared": with_links / volume + eta**2 * pp + 2 * eta * eta_bar * pq + eta_bar**2 * qq,
    }


def worm_correlators(lattice: Lattice, pairs: Array) -> dict[str, Array]:
    """From the correlators (L L, L L*, L* L*), shaped (3, displacements, targets)."""
    pp, pq, qq = jnp.moveaxis(pairs, 2, 1).reshape(3, -1, *lattice.extents)
    n, ordered = lattice.longest, jnp.stack([pq, pp, qq])
    lines = jnp.stack([jnp.moveaxis(ordered, 2 + axis, 2).reshape(3, len(pq), n, -1) for axis in lattice.long_axes])
    forward = jnp.concatenate([lines[..., 0], lines.mean(axis=-1)], axis=1).mean(axis=0)
    distances = np.arange(n // 2 + 1)
    return dict(zip(CORRELATORS + SLABS, (forward[..., distances] + forward[..., -distances]) / 2, strict=True))
