"""The local fields and the drift, continued to complex angles. They are tested against `reference.action`.

A change of a site's loops p = Tr P and q = Tr P⁻¹ changes -S by u dp + v dq. With y the site's neighbour in each
direction, and f the quarks' factor in the weight,

    u = Σ_y τ_{x→y} q_y + ∂ ln f/∂p,        v = Σ_y τ_{y→x} p_y + ∂ ln f/∂q.

With linear links, each term of the sums is divided by its link's weight. The sums are the costly part, so they are
computed apart. Throughout this package, `fields` is those sums with any constant part of the quarks', and
`local_fields` is the whole.

A "walker" is an independent copy of the lattice. `@stage` and `stored` change only the speed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin import bounds, quarks
from langevin.linear_links import LinearLinks, over_directions
from langevin.neighbours import neighbour_sum, neighbours, padded
from reference import Lattice, Model, Point
from reference.arrays import Complex, column_means
from reference.compiler import own_settings, stage, stored
from reference.groups import Group
from reference.models.quark import Species

T = TypeVar("T")

# Code is compiled anew for each value of an attribute with this mark. The other attributes are arguments of the
# compiled code, so a scan of couplings compiles once.
_STATIC = {"static": True}


class Loops(NamedTuple):
    """p = Tr P and q = Tr P⁻¹ at each site. They add and scale as a vector does."""

    p: Complex
    q: Complex

    def __add__(self, other: Loops) -> Loops:  # type: ignore[override]
        return Loops(self.p + other.p, self.q + other.q)

    def __mul__(self, factor: Array | float) -> Loops:  # type: ignore[override]
        return Loops(self.p * factor, self.q * factor)


class Fields(NamedTuple):
    """u = -∂S/∂p and v = -∂S/∂q at each site, or a part of them."""

    u: Complex
    v: Complex


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Action:
    """The action of `walkers` copies of a lattice, in a form that compiled code can take as an argument.

    Attributes:
        is_complex: Whether τ, the `time_factors` and the fugacities are complex numbers. The measurements then have
            imaginary parts too.
        time_factors: τ±t/τ, if the links along the last axis differ from the others. Otherwise it is empty.
        fugacities: Those of each quark and its antiquark in turn. `h` sums the quarks', and `h_bar` the antiquarks'.
        largest_force: The bound on the drift at real angles, of which `link_force` is the links' part.
        is_real: 1 if the drift is real on the group, as `bounds.stays_on_group` says, and otherwise 0.
        step: The step size for which the poles of linear links are tamed, in the drift and in the energy.
    """

    model: Model = field(metadata=_STATIC)
    lattice: Lattice = field(metadata=_STATIC)
    walkers: int = field(metadata=_STATIC)
    is_complex: bool = field(metadata=_STATIC)
    tau: Any
    time_factors: list[Any]
    fugacities: list[Any]
    h: Any
    h_bar: Any
    largest_force: Any
    link_force: Any
    is_real: Any
    step: Any = 0.0

    @staticmethod
    @lru_cache(maxsize=32)
    @own_settings()
    @jax.ensure_compile_time_eval()
    def at(point: Point, walkers: int = 1, is_complex: bool = False) -> Action:
        """The action at this `point`, for this many `walkers`. With `is_complex`, real couplings count as complex.

        It is cached, since a user's sampler needs it at each measurement. So it must hold actual arrays, even if it
        is first asked for while JAX traces.
        """
        is_complex |= point.is_complex
        number = np.complex128 if is_complex else np.float64
        action = Action(
            point.model,
            point.lattice,
            walkers,
            is_complex,
            tau=number(point.tau),
            time_factors=list(map(number, point.link_factors[-2:])) if point.lattice.has_time else [],
            fugacities=[number(species.h) for species in point.species],
            h=number(point.h),
            h_bar=number(point.h_bar),
            largest_force=np.float64(bounds.largest_force(point)),
            link_force=np.float64(bounds.link_force(point)),
            is_real=np.float64(bounds.stays_on_group(point)),
        )
        return jax.device_put(action)

    def without_quarks(self) -> Action:
        """The action of the links alone, as at κ = 0."""
        model = Model("linear", self.model.group, links=self.model.links)
        return replace(self, model=model, h=0.0, h_bar=0.0, largest_force=self.link_force)

    @property
    def species(self) -> list[Species]:
        """Each quark and its antiquark in turn."""
        return self.model.species(self.fugacities)

    @property
    def link_factors(self) -> list[Any]:
        """τ±ν/τ for the directions +1, -1, +2, -2 and so on. The compiler drops those that it knows to be 1."""
        return [1.0] * (2 * self.lattice.dimension - len(self.time_factors)) + self.time_factors

    @property
    def has_linear_links(self) -> bool:
        """Whether there are links, which a single site lacks, and they are linear."""
        return self.model.has_linear_links and self.lattice.volume > 1

    @stage
    def around(self, loops: Loops) -> Loops:
        """The `loops` of each site's neighbours, shaped (directions, sites)."""
        return jax.tree.map(lambda *rows: jnp.stack(rows), *neighbours(padded(loops, self.shape), self.shape))

    def linear_links(self, loops: Loops, around: Loops | None = None) -> LinearLinks:
        """The links between these `loops` and those `around` them, which by default are their neighbours'."""
        forward, backward = (self.tau * jnp.array(factors)[:, None] for factors in self._both_ways)
        return LinearLinks(
            loops, around or self.around(loops), forward, backward, self.step, self.model.group.is_abelian
        )

    @property
    def _both_ways(self) -> tuple[list[Any], list[Any]]:
        """The `link_factors`, and those with which each neighbour sees the same link."""
        factors = self.link_factors
        # A neighbour in the direction +ν sees the same link in the direction -ν. In the list, `^ 1` swaps those two.
        return factors, [factors[direction ^ 1] for direction in range(len(factors))]

    # The local fields.

    def fields(self, loops: Loops) -> Fields:
        """The part of u and v that comes from the neighbours' `loops`, and from a factor f = exp(hp + h̄q)."""
        if self.has_linear_links:
            return self.fields_among(loops, self.around(loops))
        return self._fields(stored(lambda: padded(loops, self.shape)))

    @stage
    def fields_among(self, loops: Loops, around: Loops) -> Fields:
        """The `fields` of linear links between these `loops` and those `around` them."""
        return self._with_constants(*over_directions(self.linear_links(loops, around).fields))

    @stage
    def _fields(self, loops: Loops) -> Fields:
        factors, opposite = self._both_ways
        return self._with_constants(self.over_links(loops.q, factors), self.over_links(loops.p, opposite))

    def _with_constants(self, u: Complex, v: Complex) -> Fields:
        return Fields(u + self.h, v + self.h_bar) if self.model.has_linear_factor else Fields(u, v)

    def local_fields(self, loops: Loops, fields: Fields, step: Array | float = 0.0) -> Fields:
        """The whole of u and v at these `loops`, from their `fields`.

        With a `step` size, the poles at the determinant's zeros are "tamed", that is damped, as `quarks.inverse` says.
        """
        return self.with_quarks(loops, fields, self.inverses(loops, step))

    @stage
    def inverses(self, loops: Loops, step: Array | float) -> list[Complex]:
        """The slow half of `local_fields`: 1/Q of each species at these `loops`, tamed for this `step`."""
        return [quarks.inverse(self.model.group, species, loops, step) for species in self._nonlinear]

    def with_quarks(self, loops: Loops, fields: Fields, inverses: list[Complex]) -> Fields:
        """The other half of `local_fields`: `fields` plus the quarks' part at these `loops`, from the `inverses`."""
        for species, inverse in zip(self._nonlinear, inverses, strict=True):
            u, v = quarks.local_fields(species, loops, inverse)
            fields = Fields(fields.u + u, fields.v + v)
        return fields

    def or_tamed(self, marked: Array, loops: Loops, step: Array) -> Array:
        """The sites that are `marked`, together with those where a `step` of this size tames a pole at the `loops`."""
        for species in self._nonlinear:
            marked |= quarks.is_tamed(self.model.group, species, loops, step)
        return marked

    @property
    def _nonlinear(self) -> list[Species]:
        """The species that `fields` leaves out."""
        return [] if self.model.has_linear_factor else self.species

    # Arrays over the sites of all walkers.

    def over_links(self, values: Complex, factors: Sequence[Any]) -> Complex:
        """τ times the sum of the neighbours' `values`, which are `padded`, with one of the `factors` a direction."""
        return neighbour_sum(values, self.shape, factors) * self.tau

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that a flat array over the sites stands for."""
        return *self.lattice.extents, self.walkers

    def by_walker(self, values: Array) -> Array:
        """Flat `values`, shaped (volume, walkers)."""
        return values.reshape(-1, self.walkers)

    def on_sites(self, values: Array) -> Array:
        """A flat array that repeats the walkers' `values` at each of their sites."""
        return jnp.tile(values, self.lattice.volume)

    def means(self, values: T) -> T:
        """For each real array in the tree of `values`, its mean over the sites of each walker."""
        arrays, tree = jax.tree.flatten(values)
        return jax.tree.unflatten(tree, column_means(list(map(self.by_walker, arrays))))


def flow(group: Group, loops: Loops, local_fields: Fields) -> Loops:
    """dp/dt = ∇p·∇(-S) and dq/dt = ∇q·∇(-S) on the `group`, at these `loops` and `local_fields`.

    That is the action's drift alone. The Haar measure and the noise add -C·p and -C·q on average, with C the Casimir.
    `pp`, `pq` and `qq` are the products ∇p·∇p, ∇p·∇q and ∇q·∇q.
    """
    pp, pq, qq = group.metric(*loops)
    u, v = local_fields
    return Loops(pp * u + pq * v, pq * u + qq * v)


def loops_of(group: Group, angles: Array) -> Loops:
    """The loops of the `group` at complex `angles` shaped (rank, sites)."""
    return Loops(*map(Complex.of, group.loops(angles, jnp)))


def drift_of(action: Action, angles: Array) -> Array:
    """The drift D = -∂(S - ln Haar)/∂φ of this `action`, for each of the `angles`."""
    group = action.model.group
    z, loops = stored(lambda: (jnp.exp(1j * angles), loops_of(group, angles)))
    u, v = map(Complex.joined, action.local_fields(loops, action.fields(loops)))
    drift = 1j * jnp.stack(group.drift(z, u, v))
    # A real drift keeps the angles real, but a link's pole would amplify their rounding errors.
    return drift - 1j * drift.imag * action.is_real if action.has_linear_links else drift
