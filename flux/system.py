"""All that the compiled code is told about a point and its tuning, as arrays.

Only the shapes of these arrays are compiled in, so one kernel serves every model and coupling on its lattice.

`flux/__init__.py` defines the words unit, leg, index, exit, target and has_time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from flux import baryons
from flux.compiler import read, unpack_one
from flux.control_variates import deviations
from flux.ensemble import Canonical, Ensemble
from flux.moves.exits import Exits, crossing_factors, directions_to_add
from flux.rarity import left_to_worms
from flux.site_tables import Ratios, SiteTables
from flux.tuning import separations
from flux.weights import site_weights
from reference import Lattice, Point

# Where flux is rare, the pair worm's weights favour long lines, so its head must also try to draw them. Its exits are
# then those of a lattice whose Σ τ±ν is at least this.
LEAST_COUPLING = 0.4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """The tables of one chain. `of` fills in those that follow from the point, and `flux.setup` adds the rest.

    The directions are 2ν for +ν and 2ν + 1 for -ν, so `direction ^ 1` is the opposite one.
    """

    # The lattice.
    lattice: Lattice = field(metadata={"static": True})
    neighbours: Any  # by `link`
    separations: Any  # by site: the fewest links to site 0

    # The couplings.
    tau: Any
    has_linear_links: bool = field(metadata={"static": True})
    link_factors: Any  # τ±ν/τ, by the direction in which a unit's leg L points
    link_charges: Any  # ∂ ln τ±ν/∂μ, likewise
    fugacities: Any  # h and h̄
    baryon_factors: Any  # see `baryons.pair_factors`

    # The tables by a site's index.
    weights: Any  # the scaled W(n,m) of `flux.weights`, which is divided by b^(n+m)
    scale: Any  # that b, the group's largest loop
    ratios: Ratios  # this and the next two are those of `SiteTables`
    quarks: Any
    site_terms: Any

    # The ways out of a site.
    directions_to_add: Any  # see `exits.directions_to_add`. It is None if all links are alike.
    crossing_factors: Any  # see `exits.crossing_factors`, likewise
    pair_exits: Exits
    pair_deviations: Any  # see `control_variates.deviations`
    corrections: Any  # (true coupling / that of `pair_exits`)^ΔN, for ΔN = -1, 0 and 1

    # What `flux.tuning` chose.
    field_weights: Any = None  # the extra weights c and c̄ of an open field worm
    field_exits: Any = None
    field_deviations: Any = None
    pair_weights: Any = None  # the extra weight c of an open pair worm, by its number of ends L* and its displacement
    worms: Any = None  # how many field worms and pair worms make a measurement
    sweeps: Any = None  # how many sweeps do
    most_steps: Any = None  # a limit on each worm's steps in a measurement

    # What `flux.multicanonical` chose.
    ensemble: Ensemble = Canonical()
    taus: Any = None  # the coupling of each target
    keeps_counts: bool = field(default=False, metadata={"static": True})  # whether a `Walk` has flows and choices

    @classmethod
    def of(cls, point: Point, size: int) -> System:
        """The tables of this `point`, for sites with fewer than `size` factors of each kind."""
        lattice, link_factors = point.lattice, np.array(point.link_factors)
        # Where no worm gives an estimate, the pair worm's exits have the true coupling. 1e-300 avoids 0/0 at τ = 0.
        coupling = max(point.neighbour_coupling, LEAST_COUPLING if any(left_to_worms(point)) else 1e-300)
        exits = Exits.of(point, size, coupling)
        return cls(
            lattice=lattice,
            neighbours=lattice.neighbours.ravel(),
            separations=separations(lattice),
            tau=np.float64(point.tau),
            has_linear_links=point.model.has_linear_links,
            link_factors=link_factors,
            link_charges=np.array(point.model.link_charges(lattice.dimension)),
            fugacities=np.array([point.h, point.h_bar]),
            baryon_factors=baryons.pair_factors(point),
            weights=site_weights(point, size).ravel(),
            scale=np.float64(point.model.group.largest_loop),
            **SiteTables.of(point, size)._asdict(),
            directions_to_add=directions_to_add(link_factors) if lattice.has_time else None,
            crossing_factors=crossing_factors(point) if lattice.has_time else None,
            pair_exits=exits,
            pair_deviations=deviations(exits, can_close=False),
            # The floor keeps the power -1 finite at τ = 0.
            corrections=max(point.neighbour_coupling / coupling, 1e-300) ** np.arange(-1.0, 2),
        )

    @property
    def size(self) -> int:
        """The tables hold n and m below this power of two."""
        return math.isqrt(self.weights.size)

    @property
    def directions(self) -> int:
        return 2 * self.lattice.dimension

    @property
    def is_multicanonical(self) -> bool:
        return not isinstance(self.ensemble, Canonical)

    def link(self, x: Array, direction: Array | int) -> Array:
        """The number of the link that leaves the site `x` in this `direction`. Each link has one from either end."""
        return x * self.directions + direction

    def neighbour(self, x: Array, direction: Array) -> Array:
        """The site next to `x` in this `direction`."""
        return read(self.neighbours, self.link(x, direction))

    def weight(self, index: Array) -> Array:
        """The scaled W(n,m) of a site with this `index`."""
        return read(self.weights, index)

    def factor(self, kind: Array) -> Array:
        """What one more factor of this `kind` adds to a site's index."""
        return jnp.int32(jnp.where(kind == 0, self.size, 1))

    def factors(self, index: Array, kind: Array | int) -> Array:
        """How many factors of this `kind` a site with this `index` has: n or m."""
        # As `size` is a power of two, n is the index's higher bits, and m its lower bits.
        return unpack_one(index, 1 - kind, bits=self.size.bit_length() - 1)
