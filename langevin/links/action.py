"""The force on each link of a gauge theory. It is tested against the gradient of `reference.gauge`.

A link moves as dU = X U dt. Each closed path W in the action that starts with U, with -S containing
u Tr W + v Tr W⁻¹, adds vW⁻¹ - uW to X. The paths are the link's two plaquettes, where u = v = τ, and for a link in
time its Polyakov loop, where u and v are the quarks' local fields of `langevin.action`.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin import bounds
from langevin.action import Action, Fields, Loops
from langevin.links.geometry import Geometry, T, X, taken
from langevin.matrices import Paths, inverse, part, product, times
from reference import Lattice, Model, Point
from reference.arrays import Complex
from reference.compiler import stage, stored


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LinkAction:
    """The action of several copies of a lattice, in a form that compiled code can take as an argument.

    Attributes:
        quarks: The quarks' part, as the action of a ring of Polyakov loops that has no links.
        tau: The coupling of the plaquettes.
        largest_force: The bound on the eigenvalues of X at unitary links.
        is_real: 1 if the action is real, and otherwise 0.
    """

    model: Model = field(metadata={"static": True})
    lattice: Lattice = field(metadata={"static": True})
    quarks: Action
    tau: Complex
    largest_force: Any
    is_real: Any

    @staticmethod
    @lru_cache(maxsize=32)
    def at(point: Point, walkers: int = 1, is_complex: bool = False) -> LinkAction:
        """The action at this `point`. `walkers` and `is_complex` are as in `Action.at`."""
        ring = Point(point.lattice.of_loops, 0, point.kappa, point.mu, point.model.of_loops)
        quarks = Action.at(ring, walkers, is_complex or point.is_complex)
        numbers = Complex.of(point.tau), bounds.largest_force(point), point.is_real
        return LinkAction(point.model, point.lattice, quarks, *jax.tree.map(np.float64, numbers))

    @property
    def walkers(self) -> int:
        """The number of independent copies of the lattice."""
        return self.quarks.walkers

    @property
    def is_complex(self) -> bool:
        """Whether the measurements have imaginary parts."""
        return self.quarks.is_complex

    def by_walker(self, values: Array) -> Array:
        """Flat `values`, with the walker as a second axis."""
        return self.quarks.by_walker(values)

    def on_sites(self, values: Array) -> Array:
        """A flat array that repeats the walkers' `values` on each of their links."""
        return jnp.tile(values, self.lattice.matrices)

    @property
    def geometry(self) -> Geometry:
        """Which link lies where."""
        in_space, in_time = self.lattice.extents
        return Geometry(in_space, in_time, self.walkers)

    def plaquettes(self, links: Complex) -> Paths:
        """U_p = AB⁻¹ at these `links`. From a site to the opposite corner, A goes along x first, and B along t."""
        grid = self.geometry
        halves = product(links, taken(links, grid.sites + grid.site(X, 1), grid.site(T, 1)))
        inverses = inverse(halves)
        # These are AB⁻¹ and BA⁻¹. Far from the group, inverting U_p itself would lose twice as many digits.
        return stored(lambda: Paths(*map(times, grid.directions(halves), grid.directions(inverses)[::-1])))

    def polyakov_loops(self, links: Complex) -> Paths:
        """P at these `links`, starting from each site. Doubling the length of a path takes one product."""
        grid = self.geometry
        path = in_time = grid.directions(links)[1]
        length = 1
        # The binary digits of N_t, after the first, say whether a doubled path gains one more link.
        for digit in f"{grid.in_time:b}"[1:]:
            path, length = product(path, taken(path, grid.site(T, length))), 2 * length
            if digit == "1":
                path, length = product(path, taken(in_time, grid.site(T, length))), length + 1
        return Paths.of(path)

    def first_row(self, values: Any) -> Any:
        """Of the `values` at the sites, those at t = 0, which are one for each Polyakov loop."""
        return part(values, slice(self.geometry.sites // self.geometry.in_time))

    @stage
    def every_row(self, values: Any) -> Any:
        """At each site, the one of the `values` that belongs to its Polyakov loop."""
        return jax.tree.map(lambda array: jnp.tile(array, self.geometry.in_time), values)

    def force(self, links: Complex, step: Array | float = 0.0) -> tuple[Complex, Loops, Complex, Array]:
        """X at these `links`, the Polyakov loops, each Tr U_p + Tr U_p⁻¹, and the links where a `step` tames a pole."""
        plaquettes = self.plaquettes(links)
        force, loops, is_tamed = self.force_from(links, plaquettes, self.polyakov_loops(links), step)
        return force, loops, add(*plaquettes.traces), is_tamed

    def force_from(
        self, links: Complex, plaquettes: Paths, polyakov_loops: Paths, step: Array | float = 0.0
    ) -> tuple[Complex, Loops, Array]:
        """As `force` for the `links` and the `step`, from their `plaquettes` and `polyakov_loops`."""
        grid = self.geometry
        # A plaquette starts with the link in space at its site, and ends with the inverse of the link in time.
        here = grid.at_starts(plaquettes.force(Fields(self.tau, self.tau)))
        # Moved to the far end of either link, it acts on the link that starts there in the other direction.
        moved = product(inverse(links), product(here, links))
        there = taken(moved, grid.sites + grid.site(T, -1), grid.site(X, -1))

        # All N_t links move a loop, so its steps are N_t times as long.
        loops = self.first_row(polyakov_loops.traces)
        step = jnp.asarray(step * grid.in_time)
        is_tamed = self.quarks.or_tamed(jnp.zeros(loops.p.re.shape, bool), loops, step)
        fields = self.quarks.local_fields(loops, self.quarks.fields(loops), step)
        of_quarks = grid.at_starts(polyakov_loops.force(self.every_row(fields)))
        is_in_time = np.arange(2 * grid.sites) >= grid.sites

        def total(here: Array, there: Array, of_quarks: Array) -> Array:
            return jnp.where(is_in_time, there - here + of_quarks, here - there)

        force = stored(lambda: jax.tree.map(total, here, there, of_quarks))
        return force, loops, jnp.tile(is_tamed, 2 * grid.in_time)


def action_at(point: Point, walkers: int = 1, is_complex: bool = False) -> Any:
    """The `Action` at this `point`, or in a gauge theory the `LinkAction`, for `walkers` and `is_complex`."""
    return (LinkAction if point.model.is_gauge else Action).at(point, walkers, is_complex)
