"""Langevin on SL(3,ℂ) matrices, as QCD codes run it, with their remedies for a wrong convergence.

    dP = (X dt + i√(2K) dW) P,    X = -K (uP - vP⁻¹) - (K_p P - K_q P⁻¹) + an extra drift,  made traceless

W is Hermitian and traceless, u and v are the local fields of `langevin.action`, and K is the kernel, with K_p = ∂K/∂p.
A step is a kick by the noise, then the drift by the midpoint rule, then cooling. Every move is an exponential, so
det P stays 1. As in `splitting`, measuring at the midpoint gives weak order 2, if K is constant.
`stored`, `apart` and `whole` change only the speed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.action import Action, Fields, Loops
from langevin.eigenvalues import OMEGA
from langevin.entries import apart, whole
from langevin.matrices import (
    UNIT,
    adjoint,
    exponential,
    inverse_of_one_plus,
    loops_and_inverse,
    norm,
    product,
    scaled,
    traceless,
)
from langevin.noise import Noise
from langevin.schemes.integrator import Integrator
from reference.arrays import Complex, native_loop
from reference.compiler import on_gpu, stored
from reference.groups import Group

# The furthest that the drift may move a matrix in one step. At real angles no automatic step gets there.
LARGEST_MOVE = 1.0
# A cooling step removes a share of what P has off its diagonal. That share is at most 4 times this rate, so a rate
# above 1/2 could be unstable. Near SU(3) it is at most 8/3 times the rate, so 3/8 removes the fastest part in one step.
COOLING_RATE = 3 / 8
# Past this Tr PP†, rounding spoils the traces, and the walker counts as having run away.
LARGEST_NORM = 1e8
# Zero or a corner of a hexagon. These 12 have the moments of a complex Gaussian with ⟨|z|²⟩ = 1, through the fifth.
GAUSSIAN = np.concatenate([np.zeros(6), np.sqrt(2) * np.exp(1j * np.pi / 3 * np.arange(6))])


class Remedies(NamedTuple):
    """The step size, and a `Matrix`'s three numerical settings. As arguments, they let methods share compiled code."""

    step: Array
    cooling_steps: Array
    strength: Array
    kernel: Array


class Matrices(NamedTuple):
    """P at the `end` of a step, and at its `midpoint`. The `loops` and `fields` to be measured are the midpoint's."""

    end: Complex
    midpoint: Complex
    loops: Loops
    fields: Fields


@dataclass(frozen=True)
class Matrix(Integrator):
    """Evolves whole matrices. The functions are users' own, each for one site, and `CustomRemedy` describes them.

    Attributes:
        cooling_steps: The steps of gauge cooling after each Langevin step.
        strength: The α of dynamical stabilisation.
        kernel: A constant K.
        kernel_function: K(p, q), in place of a constant.
        extra_drift: A function of P that is added to X.
        cooling_function: Gives the P to go on with after each step.
        diagnostics: Functions of P whose means are measured.
    """

    cooling_steps: int = field(default=0, compare=False)
    strength: float = field(default=0, compare=False)
    kernel: complex = field(default=1, compare=False)
    kernel_function: Any = None
    extra_drift: Callable[[Array], Array] | None = None
    cooling_function: Callable[[Array], Array] | None = None
    diagnostics: tuple[Callable[[Array], Array], ...] = ()

    gpu_cost = 8

    @property
    def loop(self) -> Any:
        """A native loop cannot hold all that users may write, such as the inverse of a matrix."""
        # The comparison ignores the three numerical settings, so only a user's functions can make the two differ.
        has_no_functions = self == Matrix()
        return native_loop if has_no_functions else lax.fori_loop

    def prepare(self, step: float) -> Remedies:
        numbers = float(step), int(self.cooling_steps), float(self.strength), complex(self.kernel)
        return Remedies(*map(jnp.asarray, numbers))

    def start(self, group: Group, angles: Array) -> Array:
        return UNIT * jnp.stack(group.eigenvalues(jnp.exp(1j * angles)))

    def restore(self, action: Action, saved: Array) -> Matrices:
        matrix = apart(Complex.of(saved))
        loops, _ = loops_and_inverse(matrix)
        return Matrices(matrix, matrix, loops, action.fields(loops))

    def save(self, state: Matrices) -> Array:
        return whole(state.end).joined()

    def advance(self, action: Action, state: Matrices, remedies: Remedies, noise: Noise) -> tuple[Matrices, Array]:
        step = remedies.step

        def move(at: Complex, loops: Loops, inverse: Complex, fields: Fields) -> tuple[Complex, Array]:
            """X times the step, cut down to LARGEST_MOVE, and the sites where it was cut or a pole was tamed."""
            drift = self.drift(action, at, loops, inverse, action.local_fields(loops, fields, step), remedies)
            time = stored(lambda: jnp.minimum(step, LARGEST_MOVE * lax.rsqrt(norm(drift))))
            return scaled(drift, time), action.or_tamed(time < step, loops, step)

        # 1. The noise. The group's curvature makes a Gaussian of variance 2t act for t + t²/2, hence the logarithm.
        kernel = remedies.kernel
        if self.kernel_function:
            kernel = self._kernel_at(loops_and_inverse(state.end)[0])[0].joined()
        width = Complex.of(1j * jnp.sqrt(2 * jnp.log1p(kernel * step)))
        kicked = product(exponential(stored(lambda: hermitian_noise(noise) * width)), state.end)

        # 2. The drift. The last step's fields are good enough to find the midpoint: their error enters at third order.
        predicted, _ = move(kicked, *loops_and_inverse(kicked), state.fields)
        midpoint = product(exponential(predicted * 0.5), kicked)
        loops, inverse = loops_and_inverse(midpoint)
        fields = action.fields(loops)
        corrected, is_protected = move(midpoint, loops, inverse, fields)
        end = product(exponential(corrected), kicked)

        # 3. The cooling. A GPU would wait for the host at each step whose number it does not know.
        cooling_steps = self.cooling_steps if on_gpu() else remedies.cooling_steps
        end = lax.fori_loop(0, cooling_steps, lambda _, matrix: cooled(matrix), end)
        if self.cooling_function:
            end = _at_each_site(self.cooling_function, end, (3, 3))
        return Matrices(end, midpoint, loops, fields), is_protected

    def drift(
        self, action: Action, at: Complex, loops: Loops, inverse: Complex, local_fields: Fields, remedies: Remedies
    ) -> Complex:
        """The X of this module's equation.

        Args:
            action: Only its `is_real` is used.
            at: The matrices P.
            loops: Their loops.
            inverse: P⁻¹.
            local_fields: The whole of u and v.
            remedies: The constant kernel, and the strength of stabilisation.
        """
        kernel, by_p, by_q = self._kernel_at(loops) if self.kernel_function else (Complex.of(remedies.kernel), 0.0, 0.0)
        u, v = local_fields.u * kernel + by_p, local_fields.v * kernel + by_q
        u, v = stored(lambda: (u, v))
        x = stored(lambda: v * inverse - u * at)
        if not self.kernel_function:
            # A real action keeps P unitary, but would amplify its rounding errors, so QCD codes project them out.
            # A unitary P needs an anti-Hermitian X. A complex kernel is meant to leave the group, so it keeps its X.
            is_real = (action.is_real > 0) & (kernel.im == 0)
            x = lax.cond(is_real, lambda: (x - adjoint(x)) * 0.5, lambda: x)
        x = lax.cond(remedies.strength > 0, lambda: x + _stabilising(at) * remedies.strength, lambda: x)
        if self.extra_drift:
            x += _at_each_site(self.extra_drift, at, (3, 3))
        return traceless(x)

    def observe(self, action: Action, state: Matrices) -> tuple[Loops, Fields]:
        # A NaN in the loops tells `langevin.rounds` that this copy of the lattice has run away.
        nan_if_lost = jnp.where(norm(state.midpoint) < LARGEST_NORM, 0, jnp.nan)
        return Loops(state.loops.p + nan_if_lost, state.loops.q), state.fields

    def more_probes(self, state: Matrices) -> dict[str, Array]:
        values = {"unitarity": norm(state.midpoint).mean() / 3 - 1}
        if self.diagnostics:
            means = [_at_each_site(function, state.midpoint, ()).re.mean() for function in self.diagnostics]
            # These are the user's own, in the order of `diagnostics`.
            values["own_diagnostics"] = jnp.stack(means)
        return values

    def _kernel_at(self, loops: Loops) -> list[Complex]:
        """K, K_p and K_q at each site. Adding 0·p makes a constant function complex, as its gradient needs."""
        with_slopes = jax.value_and_grad(lambda p, q: self.kernel_function(p, q) + 0 * p, (0, 1), holomorphic=True)
        value, slopes = jax.vmap(with_slopes)(*map(Complex.joined, loops))
        return [Complex.of(part) for part in (value, *slopes)]


def hermitian_noise(noise: Noise) -> Complex:
    """Σ_a ξ_a T_a, with Tr T_a T_b = δ_ab and ξ of unit variance. The `noise` picks four entries of GAUSSIAN for it."""
    count = len(GAUSSIAN)
    choice = stored(lambda: noise.choice(count**4))
    # The four picks are the digits of one random number in the base `count`.
    picks = [choice // count**digit % count for digit in range(4)]
    d, a, b, c = stored(lambda: [Complex(*(jnp.asarray(part)[i] for part in Complex.of(GAUSSIAN))) for i in picks])
    # `d` gives the two independent real numbers on the diagonal, and `a`, `b` and `c` are the entries above it.
    # `entry[i, j]` is the matrix with a single 1, in row i and column j.
    entry = np.eye(9).reshape(3, 3, 3, 3, 1)
    diagonal = Complex.of(UNIT * OMEGA[:, None] / np.sqrt(3))
    half = stored(lambda: apart(d * diagonal) + a * entry[0, 1] + b * entry[0, 2] + c * entry[1, 2])
    return half + adjoint(half)


def cooled(at: Complex) -> Complex:
    """The matrices `at` after a step of gauge cooling: ΩPΩ⁻¹, with Ω = 1 - COOLING_RATE · [P, P†] / Tr PP†."""
    commutator = product(at, adjoint(at)) - product(adjoint(at), at)
    change = scaled(commutator, stored(lambda: -COOLING_RATE / norm(at)))
    return product(product(change + UNIT, at), inverse_of_one_plus(change))


def _stabilising(at: Complex) -> Complex:
    """The drift -(Tr B²)³ B of dynamical stabilisation, with B the traceless part of PP†. It is not holomorphic."""
    excess = traceless(product(at, adjoint(at)))
    return excess * stored(lambda: -(norm(excess) ** 3))


def _at_each_site(function: Callable[[Array], Array], at: Complex, shape: tuple[int, ...]) -> Complex:
    """A user's function of one 3×3 matrix, applied at every site. Its result must have this shape."""
    values = jax.vmap(lambda matrix: jnp.asarray(function(matrix)), -1, -1)(whole(at).joined())
    if values.shape[:-1] != shape:
        # `CustomRemedy` wraps the function in a `partial`.
        name = getattr(getattr(function, "func", function), "__name__", "a function of yours")
        raise ValueError(f"{name} must return an array shaped {shape}, not {values.shape[:-1]}")
    return apart(Complex.of(values)) if shape else Complex.of(values)
