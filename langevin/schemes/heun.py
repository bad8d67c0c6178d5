"""The default scheme on U(1), whose drift has no Haar poles: Heun's, of weak order 2, with an adaptive step.

    K = i(up - vq),    φ̃ = φ + K(φ) dt + √(2 dt) η,    φ → φ + (K(φ) + K(φ̃)) dt/2 + √(2 dt) η

The drift grows as exp|Im φ|, and no fixed step can follow it. A site's rate r = √(2|up|² + 2|vq|²) bounds both K and
its slope. Where some r passes the fastest rate at real angles, dt shrinks in proportion for that whole lattice.
Every dt is then proportional to the nominal step ε, and the limit ε → 0 removes the bias of the excursions too.

The short steps add up to ε, so measurements are evenly spaced in Langevin time. Each state is thereby weighted by the
time spent there, however many steps that took.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action, Fields, Loops
from langevin.compiler import unit_phase
from langevin.noise import Noise
from langevin.schemes import ADAPTIVE_RUNAWAY, MOST_SUBSTEPS, Scheme
from reference.arrays import Complex, native_loop
from reference.probes import FEWEST_BLOCKS


class Angles(NamedTuple):
    """With their loops, and the fields that `Action.fields` gives there."""

    angles: Complex
    loops: Loops
    fields: Fields


@dataclass(frozen=True)
class AdaptiveHeun(Scheme):
    runaway_loop, fewest_sites = ADAPTIVE_RUNAWAY, 128
    # A step may have several short ones in it.
    most_blocks = FEWEST_BLOCKS
    loop = staticmethod(native_loop)

    def restore(self, action: Action, saved: Array) -> Angles:
        return _at(action, Complex.of(saved[0]))

    def save(self, state: Angles) -> Array:
        return state.angles.joined()[None]

    def advance(self, action: Action, state: Angles, prepared: Array, noise: Noise) -> tuple[Angles, Array]:
        barrier, fastest = action.barrier, action.model.group.casimir + 2 * action.largest_force()

        def on_sites(of_walkers: Array) -> Array:
            return jnp.tile(of_walkers, action.lattice.volume)

        def substep(carry: tuple[Angles, Array, Array, Array]) -> tuple[Angles, Array, Array, Array]:
            """`left` is the time that each walker still has to go."""
            at, left, seeds, count = carry
            drift, rate_squared = barrier(lambda: _drift(action, at, prepared))
            slowing = barrier(lambda: fastest * lax.rsqrt(action.by_walker(rate_squared).max(axis=0)))
            dt, source = (
                barrier(lambda: jnp.minimum(left, prepared * jnp.minimum(1, slowing))),
                noise._replace(seeds=seeds),
            )
            kicked = barrier(lambda: at.angles + on_sites(jnp.sqrt(2 * dt)) * _three_point(source))
            predicted, _ = _drift(action, _at(action, kicked + drift * on_sites(dt)), prepared)
            moved = barrier(lambda: kicked + (drift + predicted) * on_sites(dt / 2))
            return _at(action, moved), left - dt, source.bits(1), count + (left > 0)

        def unfinished(carry: tuple[Angles, Array, Array, Array]) -> Array:
            return jnp.any(carry[1] > 0) & (carry[3].max() < MOST_SUBSTEPS)

        zeros = jnp.zeros(action.walkers, jnp.int32)
        end, left, _, count = lax.while_loop(unfinished, substep, (state, prepared + zeros, noise.seeds, zeros))
        # A walker that cannot finish its step has run away.
        end = end._replace(angles=end.angles + on_sites(jnp.where(left > 0, jnp.nan, 0)))
        return end, action.or_tamed(on_sites(count > 1), end.loops, prepared)

    def observe(self, action: Action, state: Angles) -> tuple[Loops, Fields]:
        return state.loops, state.fields


def _at(action: Action, angles: Complex) -> Angles:
    phase, size = action.barrier(lambda: (unit_phase(angles.re), jnp.exp(-angles.im)))
    loops = action.barrier(lambda: Loops(phase * size, phase.conj() * (1 / size)))
    return Angles(angles, loops, action.fields(loops))


def _drift(action: Action, at: Angles, step: Array) -> tuple[Complex, Array]:
    """K and r²."""
    u, v = action.local_fields(at.loops, at.fields, step)
    up, vq = u * at.loops.p, v * at.loops.q
    # A real action keeps the angles real, but in the disordered phase it would amplify their rounding errors.
    imaginary = (up.re - vq.re) * (1 - action.couplings.is_real)
    return Complex(vq.im - up.im, imaginary), 2 * (up.norm_squared() + vq.norm_squared())


def _three_point(noise: Noise) -> Array:
    """0 or ±√3, with the moments of a standard normal through the fifth."""
    choice = noise.choice(6)
    return jnp.where(choice == 0, -(3**0.5), jnp.where(choice == 1, 3**0.5, 0.0))
