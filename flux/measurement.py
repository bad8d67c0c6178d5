"""One measurement of one chain: several turns, each with a batch of either worm, perhaps a sweep, and the estimators.

It is compiled once for each lattice. The model and the couplings are tables among its arguments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import baryons, estimators, quarks
from flux.compiler import CPU_OPTIONS
from flux.control_variates import Choices, NoChoices, deviations, of_pairs
from flux.ensemble import Canonical, Ensemble, Multicanonical
from flux.links import System, Walk
from flux.moves.exits import Exits, directions_to_add
from flux.moves.field_worm import Quota, Tally, field_worms
from flux.moves.pair_worm import ORDERS, UNLIKE, PairTables, pair_worms
from flux.moves.sweep import sweep
from flux.rarity import left_to_worms
from flux.schedule import snapshots_for, turns_for
from flux.site_tables import SiteTables
from flux.tuning import separations
from flux.weights import site_weights
from reference import Lattice, Point
from reference.compiler import Packing, compiled, native
from reference.observables import MOMENTS

# A worm whose weight favours long lines must also try to draw them. For that, Σ τ±ν counts as at least this.
LEAST_COUPLING = 0.4


class Lookups(NamedTuple):
    """All that depends on the point. `System`, `SiteTables` and `PairTables` describe it."""

    scale: Any
    tau: Any
    fugacities: Any
    baryon_factors: Any
    link_factors: Any
    link_charges: Any
    neighbours: Any
    separations: Any
    weights: Any
    ratios: Any
    quarks: Any
    site_terms: Any
    directions_to_add: Any
    pair_exits: Any
    pair_deviations: Any
    corrections: Any

    @classmethod
    def of(cls, point: Point, size: int) -> Lookups:
        lattice, weights, scale = point.lattice, site_weights(point, size), point.model.group.largest_loop
        couplings = np.float64(scale), np.float64(point.tau), np.array([point.h, point.h_bar])
        links = np.array(point.link_factors), np.array(point.model.link_charges(lattice.dimension))
        geometry = lattice.neighbours.ravel(), separations(lattice)
        coupling = max(point.neighbour_coupling, LEAST_COUPLING if any(left_to_worms(point)) else 1e-300)
        exits, to_add = Exits.of(point, weights, coupling), directions_to_add(links[0]) if lattice.has_time else None
        corrections = max(point.neighbour_coupling / coupling, 1e-300) ** np.array([-1.0, 0, 1])
        tables = weights.ravel(), *SiteTables.of(point, size), to_add, exits, deviations(exits, False), corrections
        return jax.device_put(cls(*couplings, baryons.pair_factors(point), *links, *geometry, *tables))

    def system(self, lattice: Lattice, ensemble: Ensemble) -> System:
        tables = self.neighbours, self.weights, self.ratios.pq, self.directions_to_add, self.quarks
        links = self.tau, self.link_factors, self.link_charges
        return System(lattice, self.scale, math.isqrt(self.weights.size), *tables, *links, ensemble)

    def shapes(self) -> Lookups:
        """All that the compiler needs to know of them."""
        return jax.tree.map(lambda table: jax.ShapeDtypeStruct(table.shape, table.dtype), self)


class Parameters(NamedTuple):
    """What `flux.tuning` and `flux.multicanonical` chose. `taus` has the coupling of each of the ensemble's targets."""

    worms: Any
    sweeps: Any
    most_steps: Any
    field_weights: Any
    field_exits: Any
    field_deviations: Any
    pair_weights: Any
    ensemble: Ensemble
    taus: Any


class Reading(NamedTuple):
    """What one measurement found. The estimators are means of value times weight, with the targets as first axis."""

    by_ratio: dict[str, Any]
    by_worm: dict[str, Any]
    weight: Any
    snapshot_weight: Any
    pairs_by_separation: Any
    steps: Any
    worms: Any
    variates: Any
    pairs_variate: Any
    links_by_turn: Any
    largest_count: Any


class Compiled(NamedTuple):
    """`run` maps (lookups, parameters, legs, random counter) to (legs, a packed `Reading`, the walk's flows)."""

    run: Callable[..., tuple[Array, Array, Array]]
    packing: Packing


class Turn(NamedTuple):
    """What one turn hands to the next. `snapshots` are the configurations from which the ratios give correlators."""

    walk: Walk
    field: Tally
    pair: Tally
    moments: dict[str, Array]
    links_by_turn: Array
    snapshots: Array
    pairs_variate: Array


@lru_cache(maxsize=32)
def compiled_for(
    lattice: Lattice, shapes: Lookups, couplings: int = 1, rows: int = 0, records: bool = True
) -> Compiled:
    """With `rows`, for a `Multicanonical` of that many rows and both phases at each of several `couplings`.

    Each coupling adds a measurement's worth of turns. Without `records`, the walk keeps no flows and no choices.
    """

    def run(lookups: Lookups, parameters: Parameters, legs: Array, counter: Array) -> tuple[Array, Array, Array]:
        links, total = lookups.system(lattice, parameters.ensemble).links(legs), legs.sum(dtype=jnp.int32) // 2
        no_sums = jnp.zeros((rows, 2)) if rows and records else None, Choices.none() if records else NoChoices()
        walk = Walk(links, counter, total, *no_sums)
        parameters = parameters._replace(pair_weights=parameters.pair_weights[:, lookups.separations].ravel())
        end = native(partial(_all_turns, lattice, couplings), lookups, parameters, walk)
        return (
            end.walk.links.by_kind().ravel(),
            packing.pack(_reading(lattice, lookups, parameters, end)),
            end.walk.flows,
        )

    ensemble = Multicanonical.of(np.zeros(rows), np.ones(rows), np.ones((rows, 2 * couplings))) if rows else Canonical()
    pair_weights = np.ones((len(ORDERS), separations(lattice).max() + 1))
    example = Parameters(
        np.ones(2),
        np.float64(0),
        np.float64(np.inf),
        np.ones(2),
        shapes.pair_exits,
        shapes.pair_deviations,
        pair_weights,
        ensemble,
        np.ones(ensemble.targets),
    )
    legs, packing = np.zeros(4 * lattice.dimension * lattice.volume, np.int32), Packing()
    return Compiled(compiled(run, shapes, example, legs, np.uint64(0), **CPU_OPTIONS), packing)


def _all_turns(lattice: Lattice, couplings: int, lookups: Lookups, parameters: Parameters, walk: Walk) -> Turn:
    system, targets = lookups.system(lattice, parameters.ensemble), parameters.ensemble.targets
    turns, snapshot_count = couplings * turns_for(lattice), couplings * snapshots_for(lattice)

    pair_tables = PairTables(parameters.pair_weights, lookups.pair_exits, lookups.corrections)

    def turn(number: Array, before: Turn) -> Turn:
        def so_far(total: Array | float, turns_done: Array = number + 1) -> Array:
            """The share of a measurement's total that is due after this many turns."""
            return jnp.int64(couplings * total) * turns_done // turns

        def quota(worms: Array) -> Quota:
            return Quota(so_far(worms), parameters.most_steps * (number + 1) / turns_for(lattice))

        walk, field, pair, moments, links_by_turn, snapshots, pairs_variate = before
        if lattice.dimension:
            of_field = parameters.field_exits, parameters.field_weights
            walk, field = field_worms(system, walk, field, quota(parameters.worms[0]), *of_field)
            walk, pair = pair_worms(system, walk, pair, quota(parameters.worms[1]), pair_tables)
            sweeps = so_far(parameters.sweeps, number), so_far(parameters.sweeps)
            walk = lax.fori_loop(*sweeps, lambda _, at: sweep(system, at), walk)
        weights = parameters.ensemble.weights_at_end(walk.total) / turns
        found = estimators.ratio_moments(lookups.site_terms, walk.links.sites)
        if lattice.has_time and lookups.quarks:
            # Each unit of flux has one leg L.
            charges = walk.links.by_kind()[:, 0] * lookups.link_charges
            found["density"] += charges.sum() / lattice.volume
        moments = {name: moments[name] + found[name] * weights for name in moments}
        snapshots = lax.dynamic_update_index_in_dim(snapshots, walk.links.sites, number * snapshot_count // turns, 0)
        if isinstance(parameters.ensemble, Canonical) and lattice.dimension:
            ratios = lookups.ratios.pq.at[walk.links.sites].get(mode="promise_in_bounds", wrap_negative_indices=False)
            pairs_variate += of_pairs(lattice, lookups.tau * lookups.link_factors, ratios, walk.links.by_kind()) / turns
        return Turn(walk, field, pair, moments, links_by_turn.at[number].set(walk.total), snapshots, pairs_variate)

    field = Tally(*jnp.zeros((2, 2, targets)), *jnp.zeros(2, jnp.int64))
    pair = Tally(jnp.zeros((len(ORDERS) * lattice.volume, targets)), jnp.zeros((3, targets)), *jnp.zeros(2, int))
    if lookups.quarks:
        field = field._replace(quarks=jnp.zeros((2, quarks.SUMS, targets)))
        pair = pair._replace(quarks=jnp.zeros(targets))
    moments = {name: jnp.zeros(targets) for name in MOMENTS}
    snapshots = jnp.zeros((snapshot_count, lattice.volume), jnp.int32)
    start = Turn(walk, field, pair, moments, jnp.zeros(turns, jnp.int32), snapshots, jnp.zeros(()))
    return lax.fori_loop(0, turns, turn, start)


def _reading(lattice: Lattice, lookups: Lookups, parameters: Parameters, end: Turn) -> Reading:
    ensemble, system = parameters.ensemble, lookups.system(lattice, parameters.ensemble)
    worms = jnp.stack([end.field.closed, end.pair.closed])
    field_count, pair_count = jnp.maximum(1, worms)
    # The time open, over the time closed and the extra weight of open states.
    exposure = field_count / 2 * parameters.field_weights[:, None]
    loops, link_loops = end.field.time / exposure, end.field.link_time / exposure
    exposure = pair_count * ORDERS[:, None] * parameters.pair_weights.reshape(len(ORDERS), -1)
    pairs = end.pair.time.reshape(*exposure.shape, -1) / exposure[..., None]
    # Site 1 is a neighbour of site 0, and all of them have the same weight.
    links = parameters.taus * end.pair.link_time / exposure[UNLIKE, min(1, lattice.volume - 1)]
    by_worm = estimators.worm_moments(lookups.fugacities, loops, link_loops, pairs, links)

    def weights_of(totals: Array) -> Array:
        return jax.vmap(ensemble.weights_at_end)(totals) / len(totals)

    weight = weights_of(end.links_by_turn).sum(axis=0)
    if lookups.quarks:
        sums, link_sums = end.field.quarks / (field_count / 2)
        means = quarks.WormMeans(sums, link_sums, end.pair.quarks / (pair_count * lattice.volume))
        by_worm |= quarks.worm_moments(lookups.quarks, lattice.volume, weight, means, links)
    else:
        by_worm["density"] = end.moments["density"] + lookups.baryon_factors @ pairs.sum(axis=1)
    by_ratio, snapshot_weights = end.moments, weights_of(system.factors(end.snapshots, 0).sum(axis=1))
    if lattice.distances:
        by_ratio = by_ratio | estimators.ratio_correlators(lattice, lookups.ratios, end.snapshots, snapshot_weights)
        by_worm |= estimators.worm_correlators(lattice, pairs)
    return Reading(
        by_ratio,
        by_worm,
        weight,
        snapshot_weights.sum(axis=0),
        jax.ops.segment_sum(pairs[..., 0].T, lookups.separations, separations(lattice).max() + 1).T,
        jnp.stack([end.field.steps, end.pair.steps]),
        worms,
        end.walk.choices.variates(parameters.field_deviations, lookups.pair_deviations) / lattice.volume,
        end.pairs_variate,
        end.links_by_turn,
        jnp.maximum(*(system.factors(end.walk.links.sites, kind) for kind in (0, 1))).max(),
    )
