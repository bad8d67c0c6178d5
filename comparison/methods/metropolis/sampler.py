"""Metropolis sampling in the original variables, with the modulus of the weight: Haar · exp(-Re S).

Reweighting, the Taylor expansion and imaginary μ all sample this. They differ in μ, and in what they measure.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import mul
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from comparison.methods.metropolis import walkers_and_sweeps
from reference import Lattice, Model, Point
from reference.action import Derivatives, log_factor, site_derivatives
from reference.compiler import cached, compiled, own_settings
from reference.sampling import Chain, Measurements, State, chains_in, private

# A second try at a site reuses its sum over the neighbours.
HITS = 2


class Totals(NamedTuple):
    """Sums over the lattice, each shaped (chains, configurations): L, the links' part of -S, all of -S, and Im(-S)."""

    loops: Any
    links: Any
    derivatives: Derivatives
    angle: Any


class Sampler:
    """Offers `reference.sampling.Divisible`, with a disordered and an ordered chain at each of `mus`."""

    def __init__(self, point: Point, mus: Sequence[complex], measure: Callable[[Point, Totals], Measurements]) -> None:
        self.chains, self._point, self._measure = (Chain("disordered"), Chain("ordered")) * len(mus), point, measure
        self._fugacities = np.repeat([point.model.fugacities(point.kappa, mu, cmath.exp) for mu in mus], 2, axis=0)
        self._couplings = point.tau * np.array([1, *(point.link_factors[-2:] or (1, 1))])
        with own_settings():
            self._run = _compiled_for(point.model, point.lattice)

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        random, group = np.random.default_rng(seed), self._point.model.group
        state: State = {"round": 0, "seeds": random.integers(2**63, size=len(self.chains))}
        for index, chain in enumerate(self.chains):
            spread = np.pi if chain.start == "disordered" else 0.9
            z = np.exp(1j * random.uniform(-spread, spread, _shape(self._point.model, self._point.lattice)))
            if not group.continuous:
                z[:] = group.centre[np.abs(z[0, ..., None] - group.centre).argmin(axis=-1)]
            if not chosen or index in chosen:
                state[private("eigenvalues", index)] = z
        return state

    def waits(self, state: State) -> bool:
        return False

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, chosen, rows = dict(state, round=int(state["round"]) + 1), chains_in(state), []
        with own_settings():
            for index in chosen:
                name, seed = private("eigenvalues", index), np.array([state["seeds"][index], after["round"]])
                after[name], row = self._run(state[name], self._couplings, self._fugacities[index], seed)
                rows.append(np.asarray(row))
        loops, links, *of_sites = np.swapaxes(rows, 0, 1)
        if self._point.model.is_linear:
            h, h_bar = (self._fugacities[chosen, first::2].sum(axis=1, keepdims=True) for first in (0, 1))
            of_sites = [logarithm := h * loops + h_bar * loops.conj(), logarithm, 0, 0]
        logarithm, by_lambda, by_lambda_twice, by_mu = of_sites
        totals = Totals(loops, links, Derivatives(links + by_lambda, by_lambda_twice, by_mu), (links + logarithm).imag)
        return after, {name: values.real.mean(axis=1) for name, values in self._measure(self._point, totals).items()}


def _shape(model: Model, lattice: Lattice) -> tuple[int, int, int]:
    """The eigenvalues of each site and walker."""
    return model.group.rank, lattice.volume, walkers_and_sweeps(lattice)[0]


def _colours(lattice: Lattice) -> list[np.ndarray]:
    """Sets of sites with no neighbours among them. An odd extent needs a third set."""
    count = 2 + any(extent % 2 for extent in lattice.extents)
    colour = np.zeros(lattice.extents, int)
    for position, extent in zip(np.indices(lattice.extents), lattice.extents, strict=True):
        colour += np.where(position == extent - 1, 1 + extent % 2, position % 2)
    return [sites for value in range(count) if (sites := np.flatnonzero(colour % count == value)).size]


@lru_cache(maxsize=32)
def _compiled_for(model: Model, lattice: Lattice) -> Callable[..., Any]:
    return cached("comparison/methods/metropolis", (model.identity, lattice), lambda: _compile(model, lattice))


def _compile(model: Model, lattice: Lattice) -> Callable[..., Any]:
    group, neighbours, sweeps = model.group, lattice.neighbours.T, walkers_and_sweeps(lattice)[1]

    def run(z: Array, couplings: Array, fugacities: Array, seed: Array) -> tuple[Array, Array]:
        """`couplings` are τ, τ₊t and τ₋t."""
        taus, species = ([couplings[0]] * len(neighbours) + [*couplings[1:]])[2:], model.species(fugacities)
        # A linear model has ln |f| = 2 Re(field · L). Any other is left to `log_modulus`.
        field = (fugacities[0::2].sum() + fugacities[1::2].sum().conj()) / 2 if model.is_linear else 0j
        pull = 2 * jnp.abs(field) if model.is_linear else sum(own.field for own in model.species(jnp.abs(fugacities)))
        # The weight's peak is about this wide, so about half of the proposals are accepted.
        width = 1.2 / jnp.sqrt(1 + pull + 4 * sum(taus))

        def log_modulus(loop: Array) -> Any:
            at = loop, loop.conj()
            sizes = [own.factor.power * jnp.log(jnp.abs(own.at(own.factor.polynomial, *at))) for own in species]
            return sum(sizes) + sum(jnp.real(own.at(own.factor.exponent, *at)) for own in species)

        def update(z: Array, here: np.ndarray, key: Array) -> Array:
            loops = group.trace(z)
            near = [loops[table[here]] for table in neighbours]
            # The modulus has the mean of the two couplings along an axis.
            in_time = (couplings[1] + couplings[2]) / 2 * sum(near[-2:])
            local = field + jnp.conj(couplings[0] * sum(near[:-2]) + in_time + 0j)

            def hit(old: Array, random: Array) -> tuple[Array, None]:
                if group.continuous:
                    # Cayley's map turns a symmetric number into a symmetric phase.
                    t = width * (2 * random[:-1] - 1)
                    new = old * lax.complex((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t))
                else:
                    new = old * jnp.asarray(group.centre)[(len(group.centre) * random[0]).astype(int)]
                before, after = group.trace(old), group.trace(new)
                gain = 2 * (local * (after - before)).real
                if not model.is_linear:
                    gain += log_modulus(after) - log_modulus(before)
                accept = random[-1] * group.haar_density(before) < jnp.exp(gain) * group.haar_density(after)
                return jnp.where(accept, new, old), None

            random = jax.random.uniform(key, (HITS, group.rank + 1, *z[0, here].shape))
            return z.at[:, here].set(lax.scan(hit, z[:, here], random)[0])

        def rotate(z: Array, key: Array) -> Array:
            """Draw the whole lattice's sector of the centre, on which only the quarks' factor depends."""
            if model.is_linear:
                odds = 2 * (field * group.trace(z).sum(axis=0)[:, None] * group.centre).real
            else:
                odds = log_modulus(group.trace(z)[..., None] * group.centre).sum(axis=0)
            return z * jnp.asarray(group.centre)[jax.random.categorical(key, odds)]

        def totals(loops: Array) -> Array:
            """Σ L and the links' -S. Unless the model is linear, ln f and the derivatives follow."""
            forwards = [(loops * loops[table].conj()).sum(axis=0) for table in neighbours[::2]]
            by_direction = [part for forward in forwards for part in (forward, forward.conj())]
            links = [tau * part for tau, part in zip(taus, by_direction, strict=True)]
            rows = [loops.sum(axis=0), sum(links, 0 * loops[0])]
            if not model.is_linear:
                at = species, loops, loops.conj()
                rows += [part.sum(axis=0) for part in (1j * log_factor(*at, jnp).imag, *site_derivatives(*at))]
                rows[-1] += sum(map(mul, model.link_charges(lattice.dimension), links))
            return jnp.stack(rows)

        def sweep(z: Array, key: Array) -> tuple[Array, Array]:
            keys = jax.random.split(key, 4)
            for here, colour_key in zip(_colours(lattice), keys, strict=False):
                z = update(z, here, colour_key)
            z = rotate(z, keys[3])
            return z, totals(group.trace(z))

        key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
        z, rows = lax.scan(sweep, z / jnp.abs(z), jax.random.split(key, sweeps))
        return z, rows.swapaxes(0, 1).reshape(rows.shape[1], -1)

    fugacities = np.zeros(2 * len(model.quarks), complex)
    z = np.ones(_shape(model, lattice), complex)
    return compiled(run, z, np.zeros(3), fugacities, np.zeros(2, int), xla_cpu_prefer_vector_width=512)
