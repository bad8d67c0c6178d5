"""Langevin on SL(3,ℂ) matrices, as QCD codes run it, with their remedies.

    dP = (X dt + i√(2K) dW) P,    X = -K (uP - vP⁻¹) - (K_p P - K_q P⁻¹) + an extra drift,  made traceless

W is Hermitian and traceless, u and v are the fields of `langevin.action`, and here K is the kernel, with K_p = ∂K/∂p.
A step is a kick by the noise, then the drift by the midpoint rule, then cooling. Every move is an exponential, so
det P stays 1. As in `splitting`, measuring at the midpoint gives weak order 2, if K is constant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin import matrices
from langevin.action import Action, Fields, Loops
from langevin.matrices import UNIT, adjoint, exponential, loops_and_inverse, product, total, traceless
from langevin.noise import Noise
from langevin.schemes import Scheme
from reference.arrays import Complex, native_loop
from reference.compiler import OptimisationBarrier
from reference.groups import Group

# The furthest that the drift may move a matrix in one step. At real angles no automatic step gets there.
LARGEST_MOVE = 1.0
# A cooling step shrinks what P has off its diagonal by up to 4 times this, and overshoots past 1/2. Near SU(3) it is
# 8/3 times, so this value removes the fastest part whole.
COOLING_RATE = 3 / 8
# Past this Tr PP†, rounding spoils the traces, and the walker counts as having run away.
LARGEST_NORM = 1e8
# Zero or a corner of a hexagon. That has the moments of a complex Gaussian with ⟨|z|²⟩ = 1, through the fifth.
GAUSSIAN = np.concatenate([np.zeros(6), np.sqrt(2) * np.exp(1j * np.pi / 3 * np.arange(6))])


class Hooks(NamedTuple):
    """Users' own functions, each for one site. `CustomRemedy` describes them."""

    kernel: Callable[[Array, Array], Array] | None = None
    drift: Callable[[Array], Array] | None = None
    cooling: Callable[[Array], Array] | None = None
    diagnostics: tuple[Callable[[Array], Array], ...] = ()


class Remedies(NamedTuple):
    """Arguments of the compiled code, so that the built-in methods share it."""

    step: Array
    cooling_steps: Array
    strength: Array
    kernel: Array


class Matrices(NamedTuple):
    """`midpoint` is what is measured, and has the `loops` and the `fields`."""

    current: Complex
    midpoint: Complex
    loops: Loops
    fields: Fields


@dataclass(frozen=True)
class Matrix(Scheme):
    """`strength` is the α of dynamical stabilisation, and `kernel` is a constant K."""

    cooling_steps: int = field(default=0, compare=False)
    strength: float = field(default=0, compare=False)
    kernel: complex = field(default=1, compare=False)
    hooks: Hooks = Hooks()

    def loop(self, first: Array, end: Array, body: Any, carry: Any) -> Any:
        """A native loop cannot hold all that users may write, such as the inverse of a matrix."""
        return (lax.fori_loop if any(self.hooks) else native_loop)(first, end, body, carry)

    def prepare(self, step: float) -> Remedies:
        given = float(step), int(self.cooling_steps), float(self.strength), complex(self.kernel)
        return Remedies._make(map(jnp.asarray, given))

    def start(self, group: Group, angles: Array) -> Array:
        return UNIT * jnp.stack(group.eigenvalues(jnp.exp(1j * angles)))

    def restore(self, action: Action, saved: Array) -> Matrices:
        loops, _ = loops_and_inverse(action.barrier, Complex.of(saved))
        return Matrices(Complex.of(saved), Complex.of(saved), loops, action.fields(loops))

    def save(self, state: Matrices) -> Array:
        return state.current.joined()

    def advance(self, action: Action, state: Matrices, prepared: Remedies, noise: Noise) -> tuple[Matrices, Array]:
        barrier, kernel = action.barrier, prepared.kernel
        if self.hooks.kernel:
            kernel = self._kernel_at(loops_and_inverse(barrier, state.current)[0])[0].joined()
        # The group's curvature makes a Gaussian of variance 2t act for the time t + t²/2.
        width = Complex.of(1j * jnp.sqrt(2 * jnp.log1p(kernel * prepared.step)))
        kicked = _rotated(barrier, barrier(lambda: _hermitian_noise(barrier, noise) * width), state.current)
        # The last step's fields do for the predictor: their error enters at third order.
        move, _ = self._move(action, kicked, *loops_and_inverse(barrier, kicked), state.fields, prepared)
        midpoint = _rotated(barrier, move * 0.5, kicked)
        loops, inverse = loops_and_inverse(barrier, midpoint)
        fields = action.fields(loops)
        move, protected = self._move(action, midpoint, loops, inverse, fields, prepared)
        moved = _rotated(barrier, move, kicked)
        moved = lax.fori_loop(0, prepared.cooling_steps, lambda _, at: cooled(barrier, at), moved)
        if self.hooks.cooling:
            moved = Complex.of(_at_each_site(self.hooks.cooling, moved, (3, 3)) + 0j)
        return Matrices(moved, midpoint, loops, fields), protected

    def observe(self, action: Action, state: Matrices) -> tuple[Loops, Fields]:
        lost = jnp.where(total(state.midpoint.norm_squared()) < LARGEST_NORM, 0, jnp.nan)
        return Loops(state.loops.p + lost, state.loops.q), state.fields

    def own_probes(self, state: Matrices) -> dict[str, Array]:
        found = {"unitarity": total(state.midpoint.norm_squared()).mean() / 3 - 1}
        if self.hooks.diagnostics:
            values = [_at_each_site(function, state.midpoint, ()).real.mean() for function in self.hooks.diagnostics]
            found["own_diagnostics"] = jnp.stack(values)
        return found

    def drift(
        self, action: Action, at: Complex, loops: Loops, inverse: Complex, local: Fields, given: Remedies
    ) -> Complex:
        """X, at the matrices with these loops and this inverse."""
        u, v = (part * Complex.of(given.kernel) for part in local)
        if self.hooks.kernel:
            kernel, by_p, by_q = self._kernel_at(loops)
            u, v = local.u * kernel + by_p, local.v * kernel + by_q
        u, v = action.barrier(lambda: (u, v))
        drift = action.barrier(lambda: v * inverse - u * at)
        if not self.hooks.kernel:
            # A real action keeps P unitary, but would amplify its rounding errors, so QCD codes project them out.
            real = (action.couplings.is_real > 0) & (given.kernel.imag == 0)
            drift = lax.cond(real, lambda x: (x - adjoint(x)) * 0.5, lambda x: x, drift)
        alpha = given.strength
        drift = lax.cond(alpha > 0, lambda x: x + stabilising(action.barrier, at) * alpha, lambda x: x, drift)
        if self.hooks.drift:
            drift += Complex.of(_at_each_site(self.hooks.drift, at, (3, 3)) + 0j)
        return action.barrier(traceless, drift)

    def _move(
        self, action: Action, at: Complex, loops: Loops, inverse: Complex, fields: Fields, given: Remedies
    ) -> tuple[Complex, Array]:
        """X times the step, and where it was tamed."""
        drift = self.drift(action, at, loops, inverse, action.local_fields(loops, fields, given.step), given)
        time = action.barrier(lambda: jnp.minimum(given.step, LARGEST_MOVE * lax.rsqrt(total(drift.norm_squared()))))
        return action.barrier(lambda: drift * time), action.or_tamed(time < given.step, loops, given.step)

    def _kernel_at(self, loops: Loops) -> list[Complex]:
        """K, and its derivatives by p and q."""
        kernel: Any = self.hooks.kernel
        with_slopes = jax.value_and_grad(lambda p, q: kernel(p, q) + 0 * p, (0, 1), holomorphic=True)
        value, slopes = jax.vmap(with_slopes)(loops.p.joined(), loops.q.joined())
        return [Complex.of(part) for part in (value, *slopes)]


def cooled(barrier: OptimisationBarrier, at: Complex) -> Complex:
    """A step of gauge cooling (Seiler, Sexty and Stamatescu, arXiv:1211.3709): ΩPΩ⁻¹, down the slope of Tr PP†."""
    slope = product(barrier, at, adjoint(at)) - product(barrier, adjoint(at), at)
    rate = barrier(lambda: -COOLING_RATE / total(at.norm_squared()))
    change = barrier(lambda: slope * rate)
    return product(barrier, product(barrier, change + UNIT, at), matrices.inverse_of_one_plus(barrier, change))


def stabilising(barrier: OptimisationBarrier, at: Complex) -> Complex:
    """-(Tr B²)³ B, with B the traceless part of PP† (Attanasio and Jäger, arXiv:1808.04400). It is not holomorphic."""
    excess = barrier(traceless, product(barrier, at, adjoint(at)))
    return excess * barrier(lambda: -(total(excess.norm_squared()) ** 3))


def _rotated(barrier: OptimisationBarrier, by: Complex, at: Complex) -> Complex:
    return product(barrier, exponential(barrier, by), at)


def _hermitian_noise(barrier: OptimisationBarrier, noise: Noise) -> Complex:
    """Σ_a ξ_a T_a, with Tr T_a T_b = δ_ab and ξ of unit variance, from four complex numbers."""
    choice = barrier(lambda: noise.choice(len(GAUSSIAN) ** 4))
    drawn = [choice // len(GAUSSIAN) ** digit % len(GAUSSIAN) for digit in range(4)]
    d, a, b, c = barrier(lambda: [Complex(*(jnp.asarray(part)[i] for part in Complex.of(GAUSSIAN))) for i in drawn])
    diagonal = np.diag(np.exp(2j * np.pi / 3 * np.arange(3)) / np.sqrt(3))[:, :, None]
    first, second, third = (np.outer(np.eye(3)[i], np.eye(3)[j])[:, :, None] for i, j in ((0, 1), (0, 2), (1, 2)))
    half = barrier(lambda: d * Complex.of(diagonal) + a * first + b * second + c * third)
    return half + adjoint(half)


def _at_each_site(function: Callable[[Array], Array], at: Complex, shape: tuple[int, ...]) -> Array:
    values = jax.vmap(lambda one: jnp.asarray(function(one)), -1, -1)(at.joined())
    if values.shape[:-1] != shape:
        name = getattr(getattr(function, "func", function), "__name__", "a function of yours")
        raise ValueError(f"{name} must return an array shaped {shape}, not {values.shape[:-1]}")
    return values
