"""Improved estimators: expectation values given the links, with the monomers summed out.

One more L on a site multiplies the weight by W(n+1,m)/W(n,m), so that ratio estimates L_x. A product
on one site has a ratio of its own. The number of links N estimates their part of -S, and N(N-1) its square.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux.compiler import read
from reference import Lattice, Point


class Ratios(NamedTuple):
    """Flat tables that estimate L, L*, L L*, L² and L*² on a site."""

    p: np.ndarray
    q: np.ndarray
    pq: np.ndarray
    pp: np.ndarray
    qq: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> Ratios:
        padded = np.pad(weights, (0, 2))

        def ratio(dn: int, dm: int) -> np.ndarray:
            raised = 3 ** (dn + dm) * padded[dn : dn + len(weights), dm : dm + len(weights)]
            # Sites this light are never reached, and would overflow.
            return np.divide(raised, weights, out=np.zeros_like(raised), where=weights > 1e-100).ravel()

        return cls(ratio(1, 0), ratio(0, 1), ratio(1, 1), ratio(2, 0), ratio(0, 2))


def site_terms(point: Point, ratios: Ratios, size: int) -> np.ndarray:
    """What a site adds to Σ L, Σ L* and -S, and to (Σ L)² and S² beyond the squares of those sums."""
    links = np.arange(size * size) // size
    eta, eta_bar = point.eta, point.eta_bar
    field = eta * ratios.p + eta_bar * ratios.q
    field_squared = eta**2 * ratios.pp + 2 * eta * eta_bar * ratios.pq + eta_bar**2 * ratios.qq
    return np.stack(
        [ratios.p, ratios.q, links + field, ratios.pp - ratios.p**2, field_squared - field**2 - links], axis=1
    )


def moments(terms: Array, sites: Array) -> Array:
    """The values of MOMENTS on one configuration."""
    volume = sites.size
    sums = lax.fori_loop(0, volume, lambda x, total: total + read(terms, read(sites, x)), jnp.zeros(5))
    p, q, minus_action, p_contact, action_contact = sums / volume
    return jnp.stack([p, q, -minus_action, p**2 + p_contact / volume, minus_action**2 + action_contact / volume])


def ratio_correlators(lattice: Lattice, ratios: Ratios, snapshots: Array) -> Array:
    """CORRELATORS and SLABS by distance, averaged over configurations shaped (count, sites)."""
    p, q, pq, pp, qq = (jnp.asarray(table)[snapshots].reshape(-1, *lattice.extents) for table in ratios)
    contact = jnp.stack([(pq - p * q).mean(), (pp - p * p).mean(), (qq - q * q).mean()])
    n = lattice.longest
    lines = jnp.concatenate(
        [jnp.moveaxis(jnp.stack([p, q]), 2 + axis, -1).reshape(2, len(p), -1, n) for axis in lattice.long_axes], axis=1
    )
    rows = []
    for fields, width in ((lines, 1), (lines.mean(axis=2, keepdims=True), lines.shape[2])):
        a, b = jnp.fft.rfft(fields)
        power = jnp.stack([(left * right.conj()).real.mean(axis=(0, 1)) for left, right in ((a, b), (a, a), (b, b))])
        rows.append((jnp.fft.irfft(power, n) / n)[:, : n // 2 + 1].at[:, 0].add(contact / width))
    return jnp.concatenate(rows)


def worm_correlators(lattice: Lattice, histogram: Array) -> Array:
    """The same, from the correlators (L L, L L*, L* L*) at every displacement."""
    pp, pq, qq = histogram.reshape(3, *lattice.extents)
    n = lattice.longest
    lines = jnp.stack(
        [jnp.moveaxis(jnp.stack([pq, pp, qq]), 1 + axis, 1).reshape(3, n, -1) for axis in lattice.long_axes]
    )
    forward = jnp.concatenate([lines[..., 0], lines.mean(axis=-1)], axis=1).mean(axis=0)
    distances = np.arange(n // 2 + 1)
    return (forward[:, distances] + forward[:, -distances]) / 2
