"""The default scheme: weak order 2, at the Haar poles too, for one neighbour sum a step.

Split the generator into A = ∇² and the flow B = -∇S·∇ (Strang, SIAM J. Numer. Anal. 5, 506). With the step ε,

    exp(εB/2) exp(εA) exp(εB/2) = exp(εℒ) + O(ε³).

The poles belong to the angles, not to the group. Noise and Haar drift together are Brownian motion
on SU(3), so a step multiplies the diagonal matrix P by a random unitary matrix and takes the traces
again. It then follows the action's flow, which depends on the traces alone, by the midpoint rule.
Measuring at that midpoint makes the splitting symmetric.

As the step goes to zero this is the Langevin equation for the eigenvalues' angles, with real noise
that treats all three alike.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.action import Action, Fields, Loops, flow, loops_of
from langevin.compiler import lookup
from langevin.eigenvalues import OMEGA, cardano
from langevin.noise import Noise
from langevin.schemes import Scheme
from langevin.schemes.heun import AdaptiveHeun
from reference.arrays import Complex, native_loop
from reference.groups import Group


class Position(NamedTuple):
    """`midpoint` is what is measured, and has the `fields`."""

    loops: Loops
    midpoint: Loops
    fields: Fields


class Prepared(NamedTuple):
    step: Any
    kicks: Any


@dataclass(frozen=True)
class Splitting(Scheme):
    fewest_sites = 128
    loop = staticmethod(native_loop)

    def on(self, group: Group) -> Scheme:
        """Only non-abelian groups have the poles that it avoids."""
        return AdaptiveHeun() if group.is_abelian else self

    def prepare(self, step: float) -> Prepared:
        return jax.device_put(Prepared(np.float64(step), kicks(step).astype("<c8").view("<u8")))

    def start(self, group: Group, angles: Array) -> Array:
        return jnp.stack(jax.tree.leaves(loops_of(group, angles)))

    def restore(self, action: Action, saved: Array) -> Position:
        loops = Loops(Complex(*saved[:2]), Complex(*saved[2:]))
        return Position(loops, loops, action.fields(loops))

    def save(self, state: Position) -> Array:
        return jnp.stack(jax.tree.leaves(state.loops))

    def advance(self, action: Action, state: Position, prepared: Prepared, noise: Noise) -> tuple[Position, Array]:
        barrier, group = action.barrier, action.model.group
        choice = barrier(lambda: noise.choice(prepared.kicks.shape[1]))
        kick = lookup(barrier, prepared.kicks, choice)
        loops = barrier(_diffused, state.loops, *cardano(barrier, state.loops), kick)
        # At real angles |loops| |fields| stays below the first of these.
        limit = jnp.maximum(4.5 * (1 + action.largest_force()), 1.5 / prepared.step)
        scale = barrier(_confining_scale, loops, state.fields, limit)

        def start() -> Loops:
            return Loops(loops.p * scale, loops.q * scale)

        def moved(at: Callable[[], Loops], fields: Fields, time: Array) -> Loops:
            """`at` is a function so that it is computed behind each barrier, and not stored between them."""
            inverses = action.inverses(at(), prepared.step)
            return barrier(lambda: _moved(start(), flow(group, at(), action.with_quarks(at(), fields, inverses)), time))

        # The last step's fields do for the predictor: their error enters at third order.
        midpoint = moved(start, state.fields, prepared.step / 2)
        fields = action.fields(midpoint)
        protected = action.or_tamed(scale < 1, midpoint, prepared.step)
        return Position(moved(lambda: midpoint, fields, prepared.step), midpoint, fields), protected

    def observe(self, action: Action, state: Position) -> tuple[Loops, Fields]:
        return state.midpoint, state.fields


def kicks(step: float) -> np.ndarray:
    """Equally likely steps V = exp(iH) of Brownian motion, by the Fourier components of diag(V - 1).

    H has a Gaussian's moments through the fifth: its diagonal is 0 or a corner of a hexagon, and each
    off-diagonal entry is 0 or has a fixed size. Of their phases diag(V) sees only the sum.
    """
    hexagon = [np.sqrt(8 / 3) * np.cos(np.pi / 3 * (corner + 2 * np.arange(3))) for corner in range(6)]
    matrices = []
    sizes = list(itertools.product([0, np.sqrt(2)], repeat=3))
    for diagonal, (a, b, c), phase in itertools.product(hexagon + 6 * [np.zeros(3)], sizes, [1, 1j, -1, -1j]):
        upper = np.array([[0, a, b], [0, 0, c * phase], [0, 0, 0]])
        matrices.append(np.diag(diagonal) + upper + upper.conj().T)
    angles, vectors = np.linalg.eigh(np.array(matrices))
    # The group's curvature makes a Gaussian of variance 2t act for the time t + t²/2.
    width = np.sqrt(2 * np.log1p(step))
    diagonals = np.einsum("nkj,nj->kn", np.abs(vectors) ** 2, np.expm1(1j * width * angles))
    return np.array([OMEGA**0 / 3, OMEGA, OMEGA.conj()]) @ diagonals


def _diffused(loops: Loops, a: Complex, b: Complex, kick: list[Complex]) -> Loops:
    """Tr(P V) = Σ z_k V_kk and Tr(V† P⁻¹) = Σ V*_kk / z_k."""
    p, q = loops.p.astype(jnp.float32), loops.q.astype(jnp.float32)
    dp = p * kick[0] + a * kick[1] + b * kick[2]
    dq = q * kick[0].conj() + (a * a - 1 / 3 * p * b) * kick[1].conj() + (b * b - 1 / 3 * p * a) * kick[2].conj()
    return Loops(loops.p + dp, loops.q + dq)


def _confining_scale(loops: Loops, fields: Fields, limit: Array) -> Array:
    """The flow grows as |loops|² |fields|, so a step cannot follow it past |loops| |fields| ~ 1/step.

    Loops are pulled back to that limit. No real angles reach it, and it recedes as the step shrinks.
    """
    of_fields = 1 + fields.u.norm_squared() + fields.v.norm_squared()
    size_squared = (loops.p.norm_squared() + loops.q.norm_squared()) * of_fields
    return lax.rsqrt(jnp.maximum(1, (size_squared * limit**-2).astype(jnp.float32)))


def _moved(origin: Loops, velocity: Loops, time: Array) -> Loops:
    return Loops(origin.p + velocity.p * time, origin.q + velocity.q * time)
