"""Langevin on matrices, as QCD codes run it, with their remedies for a wrong convergence.

    dU = (X dt + i√(2K) dW) U,        X = K X₀ - (K_p U - K_q U⁻¹) + an extra drift,  in the algebra

U is the matrix P at a site of a spin model, or a link of a gauge theory, and X₀ is the action's force on it. The noise
W is Hermitian. K is the kernel, and K_p and K_q are its derivatives by Tr U and Tr U⁻¹.

A step is that of Leimkuhler and Matthews (arXiv:1203.5428), written for a group. With the kick Y = i√(K dt/2) W,

    M = exp(Y) U,        U → exp(X(M) dt (1 + NK dt/12) + Y) M,        and then cooling.

The "midpoint" M is what is measured. For one force a step, its means have an error of order dt², which vanishes in a
Gaussian theory. The term with N cancels the first order that the curvature of SU(N) would add. A drift that is no
gradient, or a step that varies, does leave a first order. `stored`, `apart` and `whole` change only the speed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin import remedies
from langevin.action import Action, Fields, Loops
from langevin.entries import apart, whole
from langevin.links.action import LinkAction
from langevin.links.measure import probes as probes_of_links
from langevin.matrices import Paths, adjoint, exponential, in_algebra, norm, product, repaired, size_of, unitarity
from langevin.noise import Noise
from langevin.probes import probes
from langevin.schemes.adaptive import ADAPTIVE_COST, ADAPTIVE_RUNAWAY, in_substeps
from langevin.schemes.integrator import Integrator
from reference.arrays import Complex, native_loop
from reference.compiler import on_gpu, stored
from reference.groups import Group
from reference.probes import FEWEST_SITES

# A step is shortened once a force passes this multiple of its bound at unitary matrices. That must be rare, since each
# change of the step leaves an error of first order.
STEEP = 2
# The furthest that the drift may move a matrix in one step. It guards against a force that has grown since the last.
LARGEST_MOVE = 1.0
# Past this Tr UU†, rounding spoils the determinant in SU(N), and the walker counts as having run away.
LARGEST_NORM = {"float32": 3e3, "float64": 1e8}
# Stands for a force that has not been computed yet. A step of length 0 then finds it.
UNKNOWN = -1


class Parameters(NamedTuple):
    """The step size, and a `Matrix`'s three numerical settings. As arguments, they let methods share compiled code."""

    step: Array
    cooling_steps: Array
    strength: Array
    kernel: Complex


class Matrices(NamedTuple):
    """U at the `end` of a step, and at its `midpoint`.

    Attributes:
        loops: The Polyakov loops at the midpoint.
        fields: What else is measured there: a spin model's `Fields`, or a gauge theory's plaquettes.
        force: For each walker, the largest √(Tr XX†) there.
        averaged: The mean of the `fields` over a step that was taken as several shorter ones.
    """

    end: Complex
    midpoint: Complex
    loops: Loops
    fields: Any
    force: Array
    averaged: Any


@dataclass(frozen=True)
class Matrix(Integrator):
    """Evolves whole matrices. The functions are users' own, and `CustomRemedy` describes them.

    Attributes:
        cooling_steps: The steps of gauge cooling after each Langevin step.
        strength: The α of dynamical stabilisation.
        kernel: A constant K.
        precision: The type of the matrices' entries. Measurements are always summed in double precision.
        kernel_function: K(p, q), in place of a constant.
        extra_drift: A function of U that is added to X.
        cooling_function: Gives the U to go on with after each step.
        diagnostics: Functions of U whose means are measured.
        whole_lattice: Whether the last three take all links of a lattice, and not one matrix.
    """

    cooling_steps: int = field(default=0, compare=False)
    strength: float = field(default=0, compare=False)
    kernel: complex = field(default=1, compare=False)
    precision: str = "float64"
    kernel_function: Any = None
    extra_drift: Callable[[Array], Array] | None = None
    cooling_function: Callable[[Array], Array] | None = None
    diagnostics: tuple[Callable[[Array], Array], ...] = ()
    whole_lattice: bool = False
    fewest_sites: int = FEWEST_SITES

    runaway_loop = ADAPTIVE_RUNAWAY
    gpu_cost = ADAPTIVE_COST
    keeps_order = False

    def loop(self, first: Any, end: Any, body: Any, carry: tuple[Matrices, Array]) -> Any:
        """The loop of `body` and `carry` from `first` to `end`. A native one cannot hold all that users may write."""
        if self.kernel_function or self.extra_drift or self.cooling_function:
            return lax.fori_loop(first, end, body, carry)
        return native_loop(first, end, body, carry, size=carry[1].size)

    def prepare(self, step: float) -> Parameters:
        kernel = Complex(*jnp.array([self.kernel.real, self.kernel.imag], self.precision))
        strength = jnp.asarray(self.strength, self.precision)
        return Parameters(jnp.asarray(step), jnp.asarray(self.cooling_steps), strength, kernel)

    def start(self, group: Group, angles: Array) -> Array:
        # A gauge theory starts from matrices, and a spin model from angles.
        if angles.ndim == 3:
            return angles
        return jnp.eye(group.largest_loop)[:, :, None] * jnp.stack(group.eigenvalues(jnp.exp(1j * angles)))

    def restore(self, action: Any, saved: Array) -> Matrices:
        matrix = apart(Complex.of(saved).astype(self.precision))
        if self.precision == "float32":
            matrix = repaired(matrix, action.is_real > 0)
        # The first step fills in the rest.
        _, *shapes, _ = jax.eval_shape(force_of, action, matrix, 0.0)
        loops, fields = jax.tree.map(jnp.zeros_like, shapes)
        return Matrices(matrix, matrix, loops, fields, jnp.full(action.walkers, UNKNOWN, self.precision), fields)

    def save(self, state: Matrices) -> Array:
        return whole(state.end).astype(float).joined()

    def advance(self, action: Any, state: Matrices, parameters: Parameters, noise: Noise) -> tuple[Matrices, Array]:
        step = parameters.step
        # At the second limit a step moves a matrix by a fifth, which lets a weak action take full steps far out.
        usual = jnp.maximum(action.largest_force * np.sqrt(size_of(state.end)), 0.2 / step)

        def substep(carry: tuple[Matrices, Array], left: Array, noise: Noise) -> tuple[tuple[Matrices, Array], Array]:
            before, was_protected = carry
            # The last force sets the step. The present one depends on the noise, which a step must not know of.
            is_steep = before.force > STEEP * usual
            dt = jnp.minimum(left, jnp.where(is_steep, usual / before.force, before.force != UNKNOWN) * step)
            after, is_protected = self._moved(action, before.end, dt, parameters, noise)
            is_moving = stored(lambda: action.on_sites(left > 0))

            def unless_finished(new: Array, old: Array) -> Array:
                return jnp.where(is_moving[: new.shape[-1]], new, old)

            # A walker that has finished takes a step of length 0, but must keep the midpoint of its last true step.
            after = jax.tree.map(unless_finished, after, before)._replace(end=after.end)
            # A NaN in the force marks a walker that has run away. It stays until `observe` passes it on.
            after = after._replace(force=after.force + 0 * before.force)
            share = stored(lambda: action.on_sites(dt / step))
            averaged = jax.tree.map(lambda old, new: old + new * share[: len(new)], before.averaged, after.fields)
            after = after._replace(averaged=averaged)
            return (after, was_protected | (is_moving & (is_protected | action.on_sites(is_steep)))), dt

        start = (
            state._replace(averaged=jax.tree.map(jnp.zeros_like, state.averaged)),
            jnp.zeros(noise.seeds.shape, bool),
        )
        (state, is_protected), nan_if_lost, _ = in_substeps(substep, action, start, step, noise)
        force = state.force + nan_if_lost[: action.walkers].astype(self.precision)
        return state._replace(force=force), is_protected

    def _moved(
        self, action: Any, start: Complex, dt: Array, parameters: Parameters, noise: Noise
    ) -> tuple[Matrices, Array]:
        """One step of the length `dt` for each walker, and the matrices where it was cut or a pole was tamed."""
        size = size_of(start)
        dt = stored(lambda: action.on_sites(dt.astype(self.precision)))

        # 1. Half of the noise.
        kernel = remedies.kernel_at(self.kernel_function, start)[0] if self.kernel_function else parameters.kernel
        root = Complex.of(1j * jnp.sqrt(kernel.joined() / 2))
        width = stored(lambda: root * jnp.sqrt(dt))
        gaussian = hermitian_noise(noise, size, self.precision)
        kick = stored(lambda: gaussian * width)
        midpoint = product(exponential(kick), start)

        # 2. The drift, and the other half.
        force, loops, fields, is_tamed = force_of(action, midpoint, parameters.step)
        x = self.drift(action, midpoint, force, dt, parameters)
        squared = stored(lambda: norm(x))
        time = stored(lambda: jnp.minimum(dt, LARGEST_MOVE * lax.rsqrt(squared)))
        curved = stored(lambda: (kernel * (dt * (size / 12 * (size > 1))) + 1.0) * time)
        end = product(exponential(stored(lambda: x * curved + kick)), midpoint)

        # 3. The cooling. A GPU would wait for the host at each step whose number it does not know.
        cooling_steps = self.cooling_steps if on_gpu() else parameters.cooling_steps
        end = lax.fori_loop(0, cooling_steps, lambda _, matrix: remedies.cooled(action, matrix), end)
        if self.cooling_function:
            # A user's function may change the physics, so it must not act on a step of length 0.
            end = jax.tree.map(partial(jnp.where, dt > 0), self._applied(self.cooling_function, action, end), end)

        is_near = action.by_walker(stored(lambda: norm(midpoint))).max(axis=0) < LARGEST_NORM[self.precision]
        largest = jnp.where(is_near | (size == 1), _largest(action, squared), jnp.nan)
        return Matrices(end, midpoint, loops, fields, largest, fields), is_tamed | (time < dt)

    def drift(self, action: Any, at: Complex, force: Complex, dt: Array, parameters: Parameters) -> Complex:
        """The X of this module's equation.

        Args:
            action: Says whether it is real, and which links meet.
            at: The matrices U.
            force: X₀.
            dt: The step that X is for, which tames the stabilising force.
            parameters: The constant kernel, and the strength of stabilisation.
        """
        if self.kernel_function:
            kernel, by_p, by_q = remedies.kernel_at(self.kernel_function, at)
            x = force * kernel + Paths.of(at).force(Fields(by_p, by_q))
        else:
            # A real action keeps U unitary, but would amplify its rounding errors, so QCD codes project them out.
            # A unitary U needs an anti-Hermitian X. A complex kernel is meant to leave the group, so it keeps its X.
            share = stored(lambda: (action.is_real * (parameters.kernel.im == 0) / 2).astype(self.precision))
            x = stored(lambda: (force - (force + adjoint(force)) * share) * parameters.kernel)
        # No method stabilises in single precision, so that code is compiled without this.
        if self.precision == "float64":
            x = lax.cond(
                parameters.strength > 0,
                lambda: x + remedies.stabilising(action, at, parameters.strength, dt),
                lambda: x,
            )
        return x + in_algebra(self._applied(self.extra_drift, action, at)) if self.extra_drift else x

    def observe(self, action: Any, state: Matrices) -> tuple[Loops, Any]:
        # A NaN in the loops tells `langevin.rounds` that this copy of the lattice has run away.
        nan_if_lost = jnp.tile(0 * state.force, action.lattice.volume)
        loops = Loops(state.loops.p + nan_if_lost, state.loops.q)
        return loops, (state.fields, state.averaged) if action.model.is_gauge else state.fields

    def probes(self, action: Any, state: Matrices) -> dict[str, Array]:
        if isinstance(action, LinkAction):
            values = probes_of_links(action, state.midpoint)
        else:
            values = probes(action, *self.observe(action, state)) | {"unitarity": unitarity(state.midpoint)}
        if self.diagnostics:
            means = [self._applied(function, action, state.midpoint, ()).re.mean() for function in self.diagnostics]
            # These are the user's own, in the order of `diagnostics`.
            values["own_diagnostics"] = jnp.stack(means)
        return values

    def _applied(self, function: Callable[[Array], Array], action: Any, at: Complex, shape: Any = None) -> Complex:
        return remedies.applied(function, at, action.geometry if self.whole_lattice else None, shape)


def force_of(action: Action | LinkAction, at: Complex, step: Array | float) -> tuple[Complex, Loops, Any, Array]:
    """X₀ of this `action` `at` these matrices, the loops and fields to measure, and where a `step` tames a pole."""
    if isinstance(action, LinkAction):
        return action.force(at, step)
    paths = Paths.of(at)
    loops = paths.traces
    fields = action.fields(loops)
    is_tamed = action.or_tamed(jnp.zeros(loops.p.re.shape, bool), loops, jnp.asarray(step))
    return paths.force(action.local_fields(loops, fields, step)), loops, fields, is_tamed


def hermitian_noise(noise: Noise, size: int, precision: str) -> Complex:
    """Σ_a ξ_a T_a, with Tr T_a T_b = δ_ab, from the `noise`, for matrices of this `size` and `precision`.

    It is made of N² numbers η_ij that are ±√3 with a chance of 1/6 each, and otherwise 0. Those have the moments of a
    standard normal through the fifth. They are the leading digits of one random fraction in the base 6.
    """
    bits = stored(lambda: noise.bits(0))
    shifts = 6 ** np.arange(size * size, dtype=np.uint64).reshape(size, size, 1)
    # The product drops the digits before the one that is wanted. What is left lies in that sixth of its range.
    fraction = stored(lambda: (bits * shifts >> 32).astype(jnp.uint32))
    half = stored(lambda: (1 * (fraction < 2**32 // 6) - (fraction > 5 * 2**32 // 6)).astype(precision) * 0.75**0.5)
    return in_algebra(apart(Complex(half + half.swapaxes(0, 1), half - half.swapaxes(0, 1))))


def _largest(action: Any, squares: Array) -> Array:
    """For each walker, the root of the largest of its `squares`."""
    return jnp.sqrt(action.by_walker(squares).max(axis=0))
