"""The observables of one measurement: from the ratios of `flux.site_tables`, and from the worms' time open.

`flux.rarity` chooses between the two.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import baryons
from flux.compiler import read
from flux.site_tables import Ratios
from reference import Lattice
from reference.observables import CORRELATORS, MOMENTS, SLABS


def ratio_moments(terms: Array, sites: Array) -> dict[str, Array]:
    """The moments on one configuration. For a linear model, `density` is only the rest that `flux.baryons` needs."""
    volume = sites.size
    sums = lax.fori_loop(0, volume, lambda x, total: total + read(terms, read(sites, x)), jnp.zeros(terms.shape[1]))
    p, q, minus_action, p_contact, action_contact, *density = sums / volume
    squares = p**2 + p_contact / volume, minus_action**2 + action_contact / volume
    charge = baryons.rest(volume, *density) if len(density) > 1 else density[0]
    return dict(zip(MOMENTS, (p, q, -minus_action, *squares, charge), strict=True))


def ratio_correlators(lattice: Lattice, ratios: Ratios, snapshots: Array, weights: Array) -> dict[str, Array]:
    """Shaped (targets, distances), from configurations shaped (count, sites) and weights shaped (count, targets)."""
    p, q, pq, pp, qq = (jnp.asarray(table)[snapshots] for table in ratios)
    contact = jnp.stack([pq - p * q, pp - p * p, qq - q * q]).mean(axis=2)
    n, loops = lattice.long_extent, jnp.stack([p, q]).reshape(2, -1, *lattice.extents)
    lines = jnp.stack([jnp.moveaxis(loops, 2 + axis, -1).reshape(2, len(p), -1, n) for axis in lattice.long_axes], 2)
    values = {"slab_p": p.mean(axis=1) @ weights, "slab_q": q.mean(axis=1) @ weights}
    for names, fields, width in ((CORRELATORS, lines, 1), (SLABS, lines.mean(axis=3, keepdims=True), lines.shape[3])):
        a, b = jnp.fft.rfft(fields)
        power = jnp.stack([(left * right.conj()).real.mean(axis=(1, 2)) for left, right in ((a, b), (a, a), (b, b))])
        by_distance = (jnp.fft.irfft(weights.T @ power, n) / n)[..., : n // 2 + 1]
        values |= dict(zip(names, by_distance.at[..., 0].add(contact @ weights / width), strict=True))
    return values


def worm_moments(fugacities: Array, loops: Array, link_loops: Array, pairs: Array, links: Array) -> dict[str, Array]:
    """The moments from the worms. Each argument but (h, h̄) has the targets as its last axis.

    With M = hΣL + h̄ΣL* and B = Σ τ±ν L L* over the links, -S = B + M. In S² = B² + 2BM + M², one factor B is the
    number N in a configuration with the worm's ends in it. So `link_loops` are N times the `loops`, and `links` starts
    with B/V and N times that.
    """
    (h, h_bar), volume = fugacities, pairs.shape[1]
    pp, pq, qq = pairs.mean(axis=1)
    with_links = links[1] + 2 * (h * link_loops[0] + h_bar * link_loops[1])
    return {
        "polyakov": loops[0],
        "polyakov_conj": loops[1],
        "energy": -(links[0] + h * loops[0] + h_bar * loops[1]),
        "polyakov_squared": pp,
        "energy_squared": with_links / volume + h**2 * pp + 2 * h * h_bar * pq + h_bar**2 * qq,
    }


def worm_correlators(lattice: Lattice, pairs: Array) -> dict[str, Array]:
    """From the correlators (L L, L L*, L* L*), shaped (3, displacements, targets)."""
    pp, pq, qq = jnp.moveaxis(pairs, 2, 1).reshape(3, -1, *lattice.extents)
    n, ordered = lattice.long_extent, jnp.stack([pq, pp, qq])
    lines = jnp.stack([jnp.moveaxis(ordered, 2 + axis, 2).reshape(3, len(pq), n, -1) for axis in lattice.long_axes])
    forward = jnp.concatenate([lines[..., 0], lines.mean(axis=-1)], axis=1).mean(axis=0)
    distances = np.arange(n // 2 + 1)
    return dict(zip(CORRELATORS + SLABS, (forward[..., distances] + forward[..., -distances]) / 2, strict=True))
