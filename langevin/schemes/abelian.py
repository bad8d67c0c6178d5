"""The default integrator on U(1), whose drift D has no Haar poles. It is the trapezoidal rule, of weak order 2:

    D = i(up - vq),    φ̃ = φ + D(φ) dt + √(2 dt) η,    φ → φ + (D(φ) + D(φ̃)) dt/2 + √(2 dt) η

Here p = exp(iφ) and q = 1/p, u and v are the local fields of `langevin.action`, and η is the noise.
The drift grows as exp|Im φ|, and no fixed step can follow it. A site's rate r = √(2|up|² + 2|vq|²) bounds both D and
its slope. Where some r passes the fastest rate at real angles, dt shrinks in proportion for that whole lattice.
Every dt is then proportional to the nominal step ε, and the limit ε → 0 removes the bias of the excursions too.

`stored` changes only the speed. `Integrator` defines the class's attributes.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, Loops
from langevin.compiler import unit_phase
from langevin.noise import Noise
from langevin.schemes.adaptive import ADAPTIVE_COST, ADAPTIVE_RUNAWAY, in_substeps
from langevin.schemes.integrator import Integrator, Position
from reference.arrays import Complex, native_loop
from reference.compiler import stored
from reference.probes import FEWEST_BLOCKS


@dataclass(frozen=True)
class Abelian(Integrator):
    """The variable of its `Position` is the angle φ."""

    fewest_sites = 128
    # A step may hold several short ones, so a measurement averages as few configurations as it may.
    most_blocks = FEWEST_BLOCKS
    runaway_loop = ADAPTIVE_RUNAWAY
    gpu_cost = ADAPTIVE_COST
    loop = staticmethod(native_loop)

    def restore(self, action: Action, saved: Array) -> Position:
        return _position_at(action, Complex.of(saved[0]))

    def save(self, state: Position) -> Array:
        return state.variables.joined()[None]

    def advance(self, action: Action, state: Position, step: Array, noise: Noise) -> tuple[Position, Array]:
        # This is the fastest rate at real angles: the noise relaxes a loop at the rate of the Casimir, and the action's
        # second derivative adds up to twice the largest force.
        fastest = action.model.group.casimir + 2 * action.largest_force

        def substep(position: Position, left: Array, noise: Noise) -> tuple[Position, Array]:
            drift, rate_squared = stored(lambda: _drift_and_rate(action, position, step))
            shrinking = stored(lambda: fastest * lax.rsqrt(action.by_walker(rate_squared).max(axis=0)))
            dt = stored(lambda: jnp.minimum(left, step * jnp.minimum(1, shrinking)))
            kicked = stored(lambda: position.variables + action.on_sites(jnp.sqrt(2 * dt)) * _eta(noise))
            predicted, _ = _drift_and_rate(action, _position_at(action, kicked + drift * action.on_sites(dt)), step)
            moved = stored(lambda: kicked + (drift + predicted) * action.on_sites(dt / 2))
            return _position_at(action, moved), dt

        (angles, loops, fields), nan_if_lost, is_shortened = in_substeps(substep, action, state, step, noise)
        return Position(angles + nan_if_lost, loops, fields), action.or_tamed(is_shortened, loops, step)


def _position_at(action: Action, angles: Complex) -> Position:
    """With p = exp(iφ) and q = 1/p."""
    phase, size = stored(lambda: (unit_phase(angles.re), jnp.exp(-angles.im)))
    loops = stored(lambda: Loops(phase * size, phase.conj() * (1 / size)))
    return Position(angles, loops, action.fields(loops))


def _drift_and_rate(action: Action, position: Position, step: Array) -> tuple[Complex, Array]:
    """D and r²."""
    u, v = action.local_fields(position.loops, position.fields, step)
    up, vq = u * position.loops.p, v * position.loops.q
    # A real action keeps the angles real, but in the disordered phase it would amplify their rounding errors.
    imaginary = (up.re - vq.re) * (1 - action.is_real)
    return Complex(vq.im - up.im, imaginary), 2 * (up.norm_squared() + vq.norm_squared())


def _eta(noise: Noise) -> Array:
    """±√3 with a chance of 1/6 each, and otherwise 0. That has the moments of a standard normal through the fifth."""
    choice = noise.choice(6)
    return jnp.where(choice == 0, -(3**0.5), jnp.where(choice == 1, 3**0.5, 0.0))
