"""The default integrator on SU(3): weak order 2, at the Haar poles too, for one sum over the neighbours a step.

Split the generator ℒ into A = ∇² and the flow B = -∇S·∇. With the step ε,

    exp(εB/2) exp(εA) exp(εB/2) = exp(εℒ) + O(ε³).

The poles belong to the angles, not to the group. Noise and Haar drift together are Brownian motion on SU(3), so a
step multiplies the diagonal matrix P by a random unitary matrix, the "kick", and takes the traces again. It then
follows the action's flow, which depends on the traces alone, by the midpoint rule. Measuring at that midpoint makes
the splitting symmetric.

As the step goes to zero this is the Langevin equation for the eigenvalues' angles, with real noise that treats all
three alike. `@stage` and `stored` change only the speed.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.action import Action, Fields, Loops, flow, loops_of
from langevin.compiler import as_tables, lookup
from langevin.eigenvalues import OMEGA, cardano
from langevin.noise import Noise
from langevin.schemes.integrator import Integrator, Position
from reference.arrays import Complex, native_loop
from reference.compiler import stage, stored
from reference.groups import Group


@dataclass(frozen=True)
class Splitting(Integrator):
    """The variables of its `Position` are the loops at the end of a step. Those to be measured are at its midpoint."""

    fewest_sites = 128
    loop = staticmethod(native_loop)

    def prepare(self, step: float) -> tuple[Array, Array]:
        return jax.device_put((np.float64(step), as_tables(kicks(step))))

    def start(self, group: Group, angles: Array) -> Array:
        # The saved form has four rows: Re p, Im p, Re q and Im q.
        return jnp.stack(jax.tree.leaves(loops_of(group, angles)))

    def restore(self, action: Action, saved: Array) -> Position:
        loops = Loops(Complex(*saved[:2]), Complex(*saved[2:]))
        return Position(loops, loops, action.fields(loops))

    def save(self, state: Position) -> Array:
        return jnp.stack(jax.tree.leaves(state.variables))

    def advance(
        self, action: Action, state: Position, prepared: tuple[Array, Array], noise: Noise
    ) -> tuple[Position, Array]:
        group = action.model.group
        step, tables = prepared

        # 1. The noise.
        kick = lookup(tables, stored(lambda: noise.choice(tables.shape[1])))
        kicked = _kicked(state.variables, *cardano(state.variables), kick)
        if action.is_complex or action.has_linear_links:
            # A real action keeps q = p*. Rounding in the kick would break that, and give real quantities a phase.
            # A link's pole would also amplify it.
            kicked = kicked._replace(q=kicked.q + (kicked.p.conj() - kicked.q) * action.is_real)

        # 2. The protection against runaways. At real angles |loops| ≤ 3√2 < 4.5 and |fields| ≤ 1 + largest_force, so
        # their product stays below the first limit. The second is about as far as this step size can follow the flow.
        scale = _confining_scale(kicked, state.fields, jnp.maximum(4.5 * (1 + action.largest_force), 1.5 / step))

        def flowed(time: Array, at: Callable[[], Loops], fields: Fields) -> Loops:
            """The confined loops, moved for this time with the velocity that the flow has at the loops `at()`.

            `at` is a function, since it is quicker to multiply by the scale again than to store the product.
            """
            inverses = action.inverses(at(), step)
            return stored(lambda: kicked * scale + flow(group, at(), action.with_quarks(at(), fields, inverses)) * time)

        # 3. The flow. The last step's fields are good enough to find the midpoint: their error enters at third order.
        midpoint = flowed(step / 2, lambda: kicked * scale, state.fields)
        fields = action.fields(midpoint)
        end = flowed(step, lambda: midpoint, fields)
        return Position(end, midpoint, fields), action.or_tamed(scale < 1, midpoint, step)


def kicks(step: float) -> np.ndarray:
    """384 equally likely kicks V = exp(iwH) for Brownian motion over this `step`, shaped (3, 384).

    The traces see only the diagonal d_k of V - 1, so the rows are Σ d_k/3, Σ ω^k d_k and Σ ω^-k d_k.
    H has a Gaussian's moments through the fifth: its diagonal is 0 or a corner of a hexagon, and each entry above the
    diagonal is 0 or has a fixed size. The d_k depend only on one sum of those entries' phases, so just one has a phase.
    """
    # Half of the choices are 0, so these sizes give the Gaussian's variances, ⟨H_kk²⟩ = 2/3 and ⟨|H_jk|²⟩ = 1.
    hexagon = [np.sqrt(8 / 3) * np.cos(np.pi / 3 * (corner + 2 * np.arange(3))) for corner in range(6)]
    sizes = [0, np.sqrt(2)]
    # There are 12 diagonals, half of them zero, 2³ sizes of the other entries, and 4 phases.
    choices = itertools.product(hexagon + 6 * [np.zeros(3)], sizes, sizes, sizes, [1, 1j, -1, -1j])
    # `eigh` reads only the lower triangle of a Hermitian matrix.
    hermitian = [[[x, 0, 0], [a, y, 0], [b, np.conj(c * phase), z]] for (x, y, z), a, b, c, phase in choices]
    angles, vectors = np.linalg.eigh(hermitian)
    # The group's curvature makes a Gaussian of variance 2t act for the time t + t²/2, and this width makes up for it.
    width = np.sqrt(2 * np.log1p(step))
    # With H = U diag(angles) U†, d_k = Σ_j |U_kj|² (exp(iw · angle_j) - 1). The index n counts the kicks.
    diagonals = np.einsum("nkj,nj->kn", np.abs(vectors) ** 2, np.expm1(1j * width * angles))
    return np.array([OMEGA**0 / 3, OMEGA, OMEGA.conj()]) @ diagonals


@stage
def _kicked(loops: Loops, a: Complex, b: Complex, kick: list[Complex]) -> Loops:
    """The loops Tr(P V) = Σ z_k V_kk and Tr(V† P⁻¹) = Σ V*_kk / z_k, for a `kick` V given by the rows of `kicks`.

    The eigenvalues are written by Cardano's `a` and `b`, as in `langevin.eigenvalues`:

        z_k = p/3 + ω^k A + ω^-k B,        1/z_k = q/3 + ω^-k (A² - pB/3) + ω^k (B² - pA/3).
    """
    p, q = loops.p.astype(jnp.float32), loops.q.astype(jnp.float32)
    dp = p * kick[0] + a * kick[1] + b * kick[2]
    dq = q * kick[0].conj() + (a * a - 1 / 3 * p * b) * kick[1].conj() + (b * b - 1 / 3 * p * a) * kick[2].conj()
    return loops + Loops(dp, dq)


@stage
def _confining_scale(loops: Loops, fields: Fields, limit: Array) -> Array:
    """The factor, at most 1, that pulls |loops| |fields| back to the limit.

    Here |loops|² = |p|² + |q|² and |fields|² = 1 + |u|² + |v|². The flow grows as |loops|² |fields|, so a step cannot
    follow it past |loops| |fields| ~ 1/step. No real angles reach the limit, and it recedes as the step shrinks.
    """
    of_fields = 1 + fields.u.norm_squared() + fields.v.norm_squared()
    size_squared = (loops.p.norm_squared() + loops.q.norm_squared()) * of_fields
    return lax.rsqrt(jnp.maximum(1, (size_squared * limit**-2).astype(jnp.float32)))
