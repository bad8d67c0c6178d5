"""Integrators in a site's complex angles: dφ = D dt + √2 dW, where the drift D has the poles of the Haar measure.

A fixed step is a function `step(angles, drift, dt, noise) -> angles`, the form that users' steps take too.
`angles` is shaped (rank, sites, walkers), and `noise()` gives fresh standard normals of that shape. A walker is an
independent copy of the lattice.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from langevin.action import Action, Fields, Loops, drift_of, loops_of
from langevin.noise import DRAWS_PER_STEP, Noise
from langevin.schemes.adaptive import ADAPTIVE_COST, ADAPTIVE_RUNAWAY, in_substeps
from langevin.schemes.integrator import Integrator

# The furthest that the drift may move an angle in one step.
LARGEST_JUMP = 0.5


def _sra1(angles: Array, drift: Callable[[Array], Array], dt: Array, noise: Callable[..., Array]) -> Array:
    """Rößler's SRA1. `area` is the mean over the step of the noise that has added up so far."""
    increment = jnp.sqrt(2 * dt) * noise()
    area = (increment + jnp.sqrt(2 * dt / 3) * noise()) / 2
    first = drift(angles)
    second = drift(angles + 3 / 4 * dt * first + 3 / 2 * area)
    return angles + dt * (first + 2 * second) / 3 + increment


class _InAngles(Integrator):
    """The state is just the angles, shaped (rank, sites)."""

    def observe(self, action: Action, state: Array) -> tuple[Loops, Fields]:
        loops = loops_of(action.model.group, state)
        return loops, action.fields(loops)


@dataclass(frozen=True)
class Tamed(_InAngles):
    """A fixed `step`, by default SRA1's. The drift that it is given is "tamed": capped at LARGEST_JUMP / dt."""

    step: Callable[..., Array] = _sra1

    def advance(self, action: Action, state: Array, dt: Array, noise: Noise) -> tuple[Array, Array]:
        rank = len(state)
        shape = rank, -1, action.walkers
        # Each call of `normals` uses one draw of the noise for each angle of a site.
        draws = itertools.count(0, rank)

        def excess(drift: Array) -> Array:
            """The factor by which each site's drift must shrink."""
            return jnp.maximum(1, dt * jnp.abs(drift).max(axis=0) / LARGEST_JUMP)

        def tamed_drift(angles: Array) -> Array:
            drift = drift_of(action, angles.reshape(rank, -1))
            return (drift / excess(drift)).reshape(shape)

        def normals(lag: int = 0) -> Array:
            """Fresh numbers at each call. With `lag`, those that the first call gave that many steps ago.

            A user's step may need those. Leimkuhler and Matthews's uses `(noise() + noise(lag=1)) / 2`.
            """
            draw = 0 if lag else next(draws)
            if draw >= DRAWS_PER_STEP:
                raise ValueError(f"a step may call noise() at most {DRAWS_PER_STEP // rank} times")
            return Noise(noise.seeds, noise.step_number - lag).normals(rank, draw).reshape(shape)

        moved = self.step(state.reshape(shape), tamed_drift, dt, normals)
        return moved.reshape(rank, -1), excess(drift_of(action, state)) > 1


@dataclass(frozen=True)
class AdaptiveEuler(_InAngles):
    """Euler's steps, shortened for a whole lattice at once so that no angle drifts by more than LARGEST_JUMP."""

    runaway_loop = ADAPTIVE_RUNAWAY
    gpu_cost = ADAPTIVE_COST

    def advance(self, action: Action, state: Array, step: Array, noise: Noise) -> tuple[Array, Array]:
        def substep(angles: Array, left: Array, noise: Noise) -> tuple[Array, Array]:
            drift = drift_of(action, angles)
            largest = action.by_walker(jnp.abs(drift).max(axis=0)).max(axis=0)
            taken = jnp.minimum(left, LARGEST_JUMP / largest)
            dt = action.on_sites(taken)
            return angles + dt * drift + jnp.sqrt(2 * dt) * noise.normals(len(angles)), taken

        angles, nan_if_lost, is_shortened = in_substeps(substep, action, state, step, noise)
        return angles + nan_if_lost, is_shortened
