"""Metropolis sampling in the original variables, for a real action with the field term 2 Re(h L).

Reweighting, the Taylor expansion and imaginary μ all sample this, and differ in h and in what they measure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference import Lattice, Point
from reference.sampling import Chain, Measurements, State

# Small lattices run as several independent walkers.
VECTOR_SITES = 128
# A second try at a site reuses its sum over the neighbours.
HITS = 2
OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))

# (Σ L, τ Σ (L L* + L* L)), each shaped (chains, configurations) -> values on each configuration.
Measure = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]


class Sampler:
    """Offers `reference.sampling.Sampler`, with a disordered and an ordered chain for each of `fields`."""

    def __init__(self, point: Point, fields: Sequence[complex], measure: Measure) -> None:
        self.chains = (Chain("disordered"), Chain("ordered")) * len(fields)
        self._point, self._fields, self._measure = point, np.repeat(np.array(fields, complex), 2), measure
        with jax.enable_x64(True):
            self._kernel = _kernel(point.lattice)

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        shape = _shape(self._point.lattice)
        state: State = {"round": 0, "seeds": random.integers(2**63, size=len(self.chains))}
        for index, chain in enumerate(self.chains):
            spread = np.pi if chain.start == "disordered" else 0.9
            state[f"eigenvalues_{index}"] = np.exp(1j * random.uniform(-spread, spread, shape))
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, totals = dict(state, round=int(state["round"]) + 1), []
        with jax.enable_x64(True):
            for index, (seed, field) in enumerate(zip(state["seeds"], self._fields, strict=True)):
                name = f"eigenvalues_{index}"
                after[name], row = self._kernel(
                    state[name], np.float64(self._point.tau), field, np.array([seed, after["round"]])
                )
                totals.append(np.asarray(row))
        loops, bonds = np.swapaxes(totals, 0, 1)
        return after, {name: values.real.mean(axis=1) for name, values in self._measure(loops, bonds.real).items()}


def _shape(lattice: Lattice) -> tuple[int, int, int]:
    """Two eigenvalues for each site and walker."""
    return 2, lattice.volume, math.ceil(VECTOR_SITES / lattice.volume)


def _loop(z: Array) -> Array:
    return z[0] + z[1] + jnp.conj(z[0] * z[1])


def _haar(loop: Array) -> Array:
    """Π |z_j - z_k|², as a polynomial in L."""
    size = loop.real**2 + loop.imag**2
    return 27 - 18 * size + 8 * (loop**3).real - size**2


def _colours(lattice: Lattice) -> list[np.ndarray]:
    """Sets of sites with no neighbours among them. An odd extent needs a third set."""
    count = 2 + any(extent % 2 for extent in lattice.extents)
    colour = np.zeros(lattice.extents, int)
    for position, extent in zip(np.indices(lattice.extents), lattice.extents, strict=True):
        colour += np.where(position == extent - 1, 1 + extent % 2, position % 2)
    return [sites for value in range(count) if (sites := np.flatnonzero(colour % count == value)).size]


@lru_cache(maxsize=32)
def _kernel(lattice: Lattice) -> Callable[..., Any]:
    sites = np.arange(lattice.volume).reshape(lattice.extents)
    neighbours = [np.roll(sites, shift, axis).ravel() for axis in range(lattice.dimension) for shift in (1, -1)]
    sweeps = int(np.clip(2**11 // lattice.volume, 4, 24))

    def run(z: Array, tau: Array, field: Array, seed: Array) -> tuple[Array, Array]:
        width = 1.2 / jnp.sqrt(1 + 2 * jnp.abs(field) + 8 * lattice.dimension * tau)

        def update(z: Array, here: np.ndarray, key: Array) -> Array:
            loops = _loop(z)
            local = field + tau * jnp.conj(sum(loops[table[here]] for table in neighbours) + 0j)

            def hit(old: Array, random: Array) -> tuple[Array, None]:
                # Cayley's map turns a symmetric number into a symmetric phase.
                t = width * (2 * random[:2] - 1)
                new = old * lax.complex((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t))
                boltzmann = jnp.exp(2 * (local * (_loop(new) - _loop(old))).real)
                return jnp.where(random[2] * _haar(_loop(old)) < boltzmann * _haar(_loop(new)), new, old), None

            return z.at[:, here].set(
                lax.scan(hit, z[:, here], jax.random.uniform(key, (HITS, 3, *z[0, here].shape)))[0]
            )

        def rotate(z: Array, key: Array) -> Array:
            """Draw the whole lattice's Z(3) sector, which only the field feels."""
            turn = jax.random.categorical(key, 2 * (field * _loop(z).sum(axis=0)[:, None] * OMEGA).real)
            return z * jnp.asarray(OMEGA)[turn]

        def sweep(z: Array, key: Array) -> tuple[Array, Array]:
            keys = jax.random.split(key, 4)
            for here, colour_key in zip(_colours(lattice), keys, strict=False):
                z = update(z, here, colour_key)
            z = rotate(z, keys[3])
            loops = _loop(z)
            bonds = sum((2 * tau * (loops * loops[table].conj()).real for table in neighbours[::2]), 0 * loops)
            return z, jnp.stack([loops.sum(axis=0), bonds.sum(axis=0)])

        key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
        z, totals = lax.scan(sweep, z / jnp.abs(z), jax.random.split(key, sweeps))
        return z, totals.swapaxes(0, 1).reshape(2, -1)

    return (
        jax.jit(run)
        .lower(np.ones(_shape(lattice), complex), np.float64(0), np.complex128(0), np.zeros(2, int))
        .compile()
    )
