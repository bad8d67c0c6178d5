"""Schemes in a site's complex angles: dφ = K dt + √2 dW, with the Haar poles in K.

Each is a function `step(angles, drift, dt, noise) -> angles`, the form that users' steps take too.
`angles` is shaped (rank, sites, walkers), and `noise()` gives fresh standard normals of that shape.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, drift_of
from langevin.noise import DRAWS_PER_STEP, Noise
from langevin.schemes import ADAPTIVE_RUNAWAY, MOST_SUBSTEPS, Scheme

Drift = Callable[[Array], Array]
Step = Callable[[Array, Drift, Array, Callable[..., Array]], Array]

# The furthest that the drift may move an angle in one step.
LARGEST_JUMP = 0.5


def sra1(angles: Array, drift: Drift, dt: Array, noise: Callable[..., Array]) -> Array:
    """Rößler's SRA1 (SIAM J. Numer. Anal. 48 (2010) 922), of weak order 2 for a smooth drift."""
    increment = jnp.sqrt(2 * dt) * noise()
    area = (increment + jnp.sqrt(2 * dt / 3) * noise()) / 2
    first = drift(angles)
    second = drift(angles + 3 / 4 * dt * first + 3 / 2 * area)
    return angles + dt * (first + 2 * second) / 3 + increment


@dataclass(frozen=True)
class Tamed(Scheme):
    """A fixed step, given a drift whose size is capped at LARGEST_JUMP / dt."""

    step: Step

    def advance(self, action: Action, state: Array, prepared: Array, noise: Noise) -> tuple[Array, Array]:
        shape = (rank := len(state), action.lattice.volume, action.walkers)
        draws = itertools.count(0, rank)

        def slowing(force: Array) -> Array:
            return jnp.maximum(1, prepared * jnp.abs(force).max(axis=0) / LARGEST_JUMP)

        def tamed_drift(angles: Array) -> Array:
            force = drift_of(action, angles.reshape(rank, -1))
            return (force / slowing(force)).reshape(shape)

        def normals(lag: int = 0) -> Array:
            """With `lag`, what the first call gave that many steps ago."""
            draw = 0 if lag else next(draws)
            if draw >= DRAWS_PER_STEP:
                raise ValueError(f"a step may call noise() at most {DRAWS_PER_STEP // rank} times")
            source = noise._replace(step_number=noise.step_number - lag)
            return jnp.stack([source.normal(draw + own) for own in range(rank)]).reshape(shape)

        moved = self.step(state.reshape(shape), tamed_drift, prepared, normals)
        return moved.reshape(rank, -1), slowing(drift_of(action, state)) > 1


@dataclass(frozen=True)
class AdaptiveEuler(Scheme):
    """Euler steps, shortened for a whole lattice at once, as in Aarts and James, arXiv:1112.4655.

    The short steps add up to the nominal one, so measurements are evenly spaced in Langevin time.
    """

    runaway_loop = ADAPTIVE_RUNAWAY

    def advance(self, action: Action, state: Array, prepared: Array, noise: Noise) -> tuple[Array, Array]:
        def substep(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            angles, left, seeds, count = carry
            force = drift_of(action, angles)
            largest = action.by_walker(jnp.abs(force).max(axis=0)).max(axis=0)
            dt = jnp.minimum(left, LARGEST_JUMP / largest)
            site_dt = jnp.tile(dt, action.lattice.volume)
            source = noise._replace(seeds=seeds)
            normals = jnp.stack([source.normal(own) for own in range(len(angles))])
            moved = angles + site_dt * force + jnp.sqrt(2 * site_dt) * normals
            return moved, left - dt, source.bits(len(angles)), count + (left > 0)

        def unfinished(carry: tuple[Array, Array, Array, Array]) -> Array:
            return jnp.any(carry[1] > 0) & (carry[3].max() < MOST_SUBSTEPS)

        zeros = jnp.zeros(action.walkers, int)
        angles, left, _, count = lax.while_loop(unfinished, substep, (state, prepared + zeros, noise.seeds, zeros))
        # A walker that cannot finish its step has run away.
        angles = jnp.where(jnp.tile(left, action.lattice.volume) > 0, jnp.nan, angles)
        return angles, jnp.tile(count > 1, action.lattice.volume)
