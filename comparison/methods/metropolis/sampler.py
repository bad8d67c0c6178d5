"""Metropolis sampling in the original variables, with the modulus of the weight.

Reweighting, the Taylor expansion and imaginary μ all sample this. They differ in h and h̄, and in what they measure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.compiler import own_settings
from reference import Lattice, Point
from reference.models import Model
from reference.sampling import Chain, Measurements, State
from reference.site import OMEGA

# Small lattices run as several independent walkers.
VECTOR_SITES = 128
# A second try at a site reuses its sum over the neighbours.
HITS = 2


class Totals(NamedTuple):
    """Sums over the lattice, each shaped (chains, configurations). With f a site's factor, the last four are those of
    ∂ ln f/∂λ, ∂² ln f/∂λ², ∂ ln f/∂μ and the phase of f.
    """

    loops: Any
    bonds: Any
    field: Any
    bend: Any
    density: Any
    angle: Any


Measure = Callable[[Totals], dict[str, np.ndarray]]


class Sampler:
    """Offers `reference.sampling.Sampler`, with a disordered and an ordered chain for each (h, h̄) of `fields`."""

    def __init__(self, point: Point, fields: Sequence[tuple[complex, complex]], measure: Measure) -> None:
        self.chains = (Chain("disordered"), Chain("ordered")) * len(fields)
        self._point, self._fields, self._measure = point, np.repeat(np.array(fields, complex), 2, axis=0), measure
        with own_settings():
            self._kernel = _kernel(point.model, point.lattice)

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        shape = _shape(self._point.lattice)
        state: State = {"round": 0, "seeds": random.integers(2**63, size=len(self.chains))}
        for index, chain in enumerate(self.chains):
            spread = np.pi if chain.start == "disordered" else 0.9
            angles = random.uniform(-spread, spread, shape)
            if not self._point.model.group.continuous:
                angles = np.tile(2 * np.pi / 3 * np.round(angles[:1] * 3 / (2 * np.pi)), (2, 1, 1))
            state[f"eigenvalues_{index}"] = np.exp(1j * angles)
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, totals = dict(state, round=int(state["round"]) + 1), []
        with own_settings():
            for index, (seed, field) in enumerate(zip(state["seeds"], self._fields, strict=True)):
                name = f"eigenvalues_{index}"
                after[name], row = self._kernel(
                    state[name], np.float64(self._point.tau), field, np.array([seed, after["round"]])
                )
                totals.append(np.asarray(row))
        loops, bonds, *of_sites = np.swapaxes(totals, 0, 1)
        if self._point.model.is_linear:
            quarks, antiquarks = self._fields[:, :1] * loops, self._fields[:, 1:] * loops.conj()
            of_sites = [quarks + antiquarks, 0, quarks - antiquarks, (quarks + antiquarks).imag]
        measured = self._measure(Totals(loops, bonds.real, *of_sites))
        return after, {name: values.real.mean(axis=1) for name, values in measured.items()}


def _shape(lattice: Lattice) -> tuple[int, int, int]:
    """Two eigenvalues for each site and walker."""
    return 2, lattice.volume, math.ceil(VECTOR_SITES / lattice.volume)


def _loop(model: Model, z: Array) -> Array:
    """Both eigenvalues of an element of Z(3) are its L."""
    return z[0] + z[1] + jnp.conj(z[0] * z[1]) if model.group.continuous else z[0]


def _log_modulus(model: Model, fields: Array, loop: Array) -> Any:
    """ln |f|, for a model that is not linear."""
    halves = (fields[0], loop, loop.conj()), (fields[1], loop.conj(), loop)
    return sum(jnp.real(model.exponent(*at)) + model.power * jnp.log(jnp.abs(model.polynomial(*at))) for at in halves)


def _site_totals(model: Model, fields: Array, loop: Array) -> list[Array]:
    """The last four of `Totals`, for a model that is not linear."""
    exponent, polynomial, halves = model.exponent, model.polynomial, []
    for at in (fields[0], loop, loop.conj()), (fields[1], loop.conj(), loop):
        first, second = (polynomial.in_h(order)(*at) / polynomial(*at) for order in (1, 2))
        of_polynomial = first, second - first**2, jnp.angle(polynomial(*at))
        of_exponent = exponent.in_h(1)(*at), exponent.in_h(2)(*at), jnp.imag(exponent(*at))
        halves.append(
            [(model.power * a + b + 0 * loop).sum(axis=0) for a, b in zip(of_polynomial, of_exponent, strict=True)]
        )
    (quarks, bend, angle), (antiquarks, bend_bar, angle_bar) = halves
    return [quarks + antiquarks, bend + bend_bar, quarks - antiquarks, angle + angle_bar]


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
def _kernel(model: Model, lattice: Lattice) -> Callable[..., Any]:
    sites = np.arange(lattice.volume).reshape(lattice.extents)
    neighbours = [np.roll(sites, shift, axis).ravel() for axis in range(lattice.dimension) for shift in (1, -1)]
    sweeps = int(np.clip(2**11 // lattice.volume, 4, 24))

    def run(z: Array, tau: Array, fields: Array, seed: Array) -> tuple[Array, Array]:
        # A linear model has ln |f| = 2 Re(field · L). Any other is left to `_log_modulus`.
        field = (fields[0] + fields[1].conj()) / 2 if model.is_linear else 0j
        pull = 2 * jnp.abs(field) if model.is_linear else sum(model.field(size) for size in jnp.abs(fields))
        # The weight's peak is about this wide, so about half of the proposals are accepted.
        width = 1.2 / jnp.sqrt(1 + pull + 8 * lattice.dimension * tau)

        def update(z: Array, here: np.ndarray, key: Array) -> Array:
            loops = _loop(model, z)
            local = field + tau * jnp.conj(sum(loops[table[here]] for table in neighbours) + 0j)

            def hit(old: Array, random: Array) -> tuple[Array, None]:
                if model.group.continuous:
                    # Cayley's map turns a symmetric number into a symmetric phase.
                    t = width * (2 * random[:2] - 1)
                    new = old * lax.complex((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t))
                else:
                    new = old * jnp.asarray(OMEGA)[(3 * random[0]).astype(int)]
                before, after = _loop(model, old), _loop(model, new)
                gain = 2 * (local * (after - before)).real
                if not model.is_linear:
                    gain += _log_modulus(model, fields, after) - _log_modulus(model, fields, before)
                measures = (_haar(before), _haar(after)) if model.group.continuous else (1, 1)
                return jnp.where(random[2] * measures[0] < jnp.exp(gain) * measures[1], new, old), None

            return z.at[:, here].set(
                lax.scan(hit, z[:, here], jax.random.uniform(key, (HITS, 3, *z[0, here].shape)))[0]
            )

        def rotate(z: Array, key: Array) -> Array:
            """Draw the whole lattice's Z(3) sector, which only the field feels."""
            if model.is_linear:
                odds = 2 * (field * _loop(model, z).sum(axis=0)[:, None] * OMEGA).real
            else:
                odds = _log_modulus(model, fields, _loop(model, z)[..., None] * OMEGA).sum(axis=0)
            return z * jnp.asarray(OMEGA)[jax.random.categorical(key, odds)]

        def sweep(z: Array, key: Array) -> tuple[Array, Array]:
            keys = jax.random.split(key, 4)
            for here, colour_key in zip(_colours(lattice), keys, strict=False):
                z = update(z, here, colour_key)
            z = rotate(z, keys[3])
            loops = _loop(model, z)
            bonds = sum((2 * tau * (loops * loops[table].conj()).real for table in neighbours[::2]), 0 * loops)
            of_sites = [] if model.is_linear else _site_totals(model, fields, loops)
            return z, jnp.stack([loops.sum(axis=0), bonds.sum(axis=0), *of_sites])

        key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
        z, totals = lax.scan(sweep, z / jnp.abs(z), jax.random.split(key, sweeps))
        return z, totals.swapaxes(0, 1).reshape(totals.shape[1], -1)

    return (
        jax.jit(run)
        .lower(np.ones(_shape(lattice), complex), np.float64(0), np.zeros(2, complex), np.zeros(2, int))
        .compile()
    )
