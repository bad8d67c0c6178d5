"""The local fields and the drift, continued to complex angles. They are tested against `reference.action`.

A change of a site's loops changes -S by u dp + v dq. With y its neighbour in each direction,

    u = Σ_y τ_{x→y} q_y + ∂ ln f/∂p,        v = Σ_y τ_{y→x} p_y + ∂ ln f/∂q.

A site's state is p = Tr P and q = Tr P⁻¹. A chain runs several independent copies of a small lattice, its walkers.
Arrays are flat, with the walker as the fastest index.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin.bounds import link_force, quarks_force
from langevin.quarks import AtLoops
from reference import Lattice, Model, Point
from reference.action import site_derivatives
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier
from reference.groups import Group
from reference.models.quark import Species


class Loops(NamedTuple):
    p: Complex
    q: Complex


class Fields(NamedTuple):
    """The local fields, or a part of them."""

    u: Complex
    v: Complex


class Couplings(NamedTuple):
    """`forward` and `backward` are τ±t/τ. The forces are the bounds of `langevin.bounds`."""

    tau: Any
    forward: Any
    backward: Any
    h: Any
    h_bar: Any
    link_force: Any
    quark_force: Any
    is_real: Any
    fugacities: Any

    @staticmethod
    def packed(point: Point) -> np.ndarray:
        """As one array, which is quickest to pass to compiled code."""
        links = point.tau, *(point.link_factors[-2:] or (1, 1))
        forces = link_force(point), quarks_force(point)
        return np.array([*links, point.h, point.h_bar, *forces, point.is_real, *(own.h for own in point.species)])


class Action(NamedTuple):
    """The action of `walkers` copies of a lattice."""

    model: Model
    lattice: Lattice
    walkers: int
    couplings: Couplings
    barrier: OptimisationBarrier

    @classmethod
    def of(cls, model: Model, lattice: Lattice, walkers: int, packed: Array) -> Action:
        single = len(Couplings._fields) - 1
        couplings = Couplings._make([*packed[:single], tuple(packed[single:])])
        return cls(model, lattice, walkers, couplings, OptimisationBarrier(couplings.tau >= 0))

    @property
    def species(self) -> list[Species]:
        return self.model.species(self.couplings.fugacities)

    def fields(self, loops: Loops) -> Fields:
        """The part of u and v that does not depend on a site's own loops: the neighbours', and a linear factor's."""

        def from_padded(padded: Loops) -> Fields:
            factors = self._link_factors()
            # The same links, as the neighbours see them.
            opposite = [factors[direction ^ 1] for direction in range(len(factors))]
            u, v = self._neighbour_sum(padded.q, factors), self._neighbour_sum(padded.p, opposite)
            if self.model.has_linear_factor:
                return Fields(u + self.couplings.h, v + self.couplings.h_bar)
            return Fields(u, v)

        return self.barrier(from_padded, self.barrier(lambda: jax.tree.map(self._padded, loops)))

    def local_fields(self, loops: Loops, fields: Fields, step: Array | float = 0.0) -> Fields:
        """The whole of u and v, from the part that `fields` gave. With a `step`, their poles are tamed."""
        return self.with_quarks(loops, fields, self.inverses(loops, step))

    def inverses(self, loops: Loops, step: Array | float) -> list[Complex]:
        """The divisions in `local_fields`. They are slow, so they are stored and not repeated."""
        return self.barrier(lambda: [own.inverse(step) for own in self._at(loops)]) if self._at(loops) else []

    def with_quarks(self, loops: Loops, fields: Fields, inverses: list[Complex]) -> Fields:
        """The rest of `local_fields`."""
        for own, inverse in zip(self._at(loops), inverses, strict=True):
            u, v = own.local_fields(inverse)
            fields = Fields(fields.u + u, fields.v + v)
        return fields

    def or_tamed(self, protected: Array, loops: Loops, step: Array) -> Array:
        """`protected`, and the sites where this step tames a pole."""
        for own in self._at(loops):
            protected |= own.is_tamed(step)
        return protected

    def _at(self, loops: Loops) -> list[AtLoops]:
        return [] if self.model.has_linear_factor else [AtLoops(own, *loops) for own in self.species]

    def derivatives(self, loops: Loops, fields: Fields) -> tuple[Complex, ...]:
        """The `Derivatives` of -S at each site; only the first if the model is linear. p·u counts each link once."""
        if self.model.is_linear:
            return (loops.p * fields.u + loops.q * self.couplings.h_bar,)
        by_lambda, by_lambda_twice, by_mu = site_derivatives(self.species, *loops)
        if self.model.has_linear_factor:
            by_lambda = loops.q * self.couplings.h_bar
        if self.model.link_charge:
            charges = self.model.link_charges(self.lattice.dimension)
            slopes = [charge * factor for charge, factor in zip(charges, self._link_factors(), strict=True)]
            by_mu += loops.p * self._neighbour_sum(jax.tree.map(self._padded, loops.q), slopes)
        return loops.p * fields.u + by_lambda, by_lambda_twice, by_mu

    def without_quarks(self) -> Action:
        """At κ = 0. Its `derivatives` leave out that of the links by μ."""
        couplings = self.couplings._replace(h=0.0, h_bar=0.0, quark_force=0.0, fugacities=(0.0, 0.0))
        return self._replace(model=Model("linear", self.model.group), couplings=couplings)

    def without_barriers(self) -> Action:
        """For code that is differentiated, where they would only slow the compiler."""
        return self._replace(barrier=OptimisationBarrier(None))

    def largest_force(self) -> Array:
        return self.couplings.link_force + self.couplings.quark_force

    def by_walker(self, array: Array) -> Array:
        return array.reshape(self.lattice.volume, self.walkers)

    def _link_factors(self) -> list[Any]:
        """As `Point.link_factors`. The compiler drops those that it knows to be 1."""
        in_time = [self.couplings.forward, self.couplings.backward] if self.lattice.has_time else [1.0, 1.0]
        return ([1.0, 1.0] * self.lattice.dimension + in_time)[2:]

    def _padded(self, array: Array) -> Array:
        """With a periodic copy of one plane at each end, every neighbour is a fixed offset away."""
        plane = array.size // (*self.lattice.extents, 1)[0]
        return jnp.concatenate([array[-plane:], array, array[:plane]])

    def _neighbour_sum(self, padded: Complex, factors: Sequence[Any]) -> Complex:
        """τ times the neighbours' values, with a factor for each direction."""
        return jax.tree.map(partial(self._real_sum, factors=factors), padded) * self.couplings.tau

    def _real_sum(self, padded: Array, factors: Sequence[Any]) -> Array:
        """Contiguous slices vectorise, and `roll` does not."""
        shape = (*self.lattice.extents, self.walkers)
        size = math.prod(shape)
        start = (padded.size - size) // 2

        def shifted(offset: int) -> Array:
            return padded[start + offset : start + offset + size]

        total = jnp.zeros(size)
        for axis, extent in enumerate(self.lattice.extents):
            stride = math.prod(shape[axis + 1 :])
            up, down = shifted(stride), shifted(-stride)
            if axis > 0:
                position = np.arange(size) // stride % extent
                up = jnp.where(position == extent - 1, shifted(stride * (1 - extent)), up)
                down = jnp.where(position == 0, shifted(stride * (extent - 1)), down)
            total += up * factors[2 * axis] + down * factors[2 * axis + 1]
        return total


def flow(group: Group, loops: Loops, fields: Fields) -> Loops:
    """dp/dt and dq/dt under the drift of the action alone: ∇p·∇(-S) and ∇q·∇(-S) on the group.

    The Haar measure and the noise together add -C·p and -C·q on average, with C the group's `casimir`.
    """
    (pp, pq, qq), (u, v) = group.metric(*loops), fields
    return Loops(pp * u + pq * v, pq * u + qq * v)


def loops_of(group: Group, angles: Array) -> Loops:
    """From complex angles shaped (rank, sites)."""
    return Loops(*map(Complex.of, group.loops(angles, jnp)))


def drift_of(action: Action, angles: Array) -> Array:
    """K = -∂/∂φ (S - ln Haar) for each angle."""
    group = action.model.group
    z, loops = action.barrier(lambda: (jnp.exp(1j * angles), loops_of(group, angles)))
    u, v = (field.joined() for field in action.local_fields(loops, action.fields(loops)))
    return 1j * jnp.stack(group.drift(z, u, v))
