"""One measurement of one chain: worms and sweeps in turn, compiled once for each model and lattice."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import estimators, quarks
from flux.compiler import Packing, compiled, kept, native
from flux.ensemble import Canonical, Ensemble, Multicanonical
from flux.estimators import Ratios
from flux.links import Links, System, Walk, neighbour_table
from flux.luck import Features, Luck, NoLuck
from flux.moves.field_worm import CLOSED, Quota, Tally, field_worms
from flux.moves.hop import AT_X, AT_Y, TYPICAL_ACCEPTANCE, HopTables
from flux.moves.pair_worm import ORDERS, UNLIKE, pair_worms
from flux.moves.sweep import sweep
from flux.rarity import expected_events, left_to_worms
from flux.schedule import SWEEPS_PER_TURN, snapshots_for, turns_for
from flux.tuning import separations
from flux.weights import site_weights
from reference import Lattice, Point
from reference.models import Model
from reference.observables import moments_of


class Lookups(NamedTuple):
    """All that depends on the point."""

    tau: Any
    fields: Any
    neighbours: Any
    separations: Any
    weights: Any
    ratios: Any
    hops: Any
    site_terms: Any
    quarks: Any
    features: Any

    @classmethod
    def of(cls, point: Point, size: int) -> Lookups:
        lattice, weights = point.lattice, site_weights(point.model, point.eta, point.eta_bar, size)
        scale = point.model.group.largest_loop
        ratios = Ratios.of(weights, scale)
        couplings = np.float64(point.tau), np.array([point.eta, point.eta_bar])
        geometry = neighbour_table(lattice).ravel(), separations(lattice)
        dilute = any(left_to_worms(expected_events(point)))
        hops = HopTables.of(weights, scale, point.tau, 2 * lattice.dimension, dilute)
        terms = estimators.site_terms(point, ratios, size)
        counts = None if point.model.is_linear else quarks.QuarkTables.of(point, size)
        features = Features.of((AT_X, AT_Y), TYPICAL_ACCEPTANCE, hops.add_below.reshape(size, size, -1))
        return jax.device_put(cls(*couplings, *geometry, weights.ravel(), ratios, hops, terms, counts, features))

    def system(self, model: Model, lattice: Lattice, ensemble: Ensemble) -> System:
        size = math.isqrt(self.weights.size)
        tables = self.neighbours, self.weights, self.ratios.pq, self.hops, self.quarks
        return System(lattice, model.group.largest_loop, size, *tables, self.tau, ensemble)


class Controls(NamedTuple):
    """What `flux.tuning` and `flux.multicanonical` chose. `taus` has the coupling of each of the ensemble's targets."""

    worms: Any
    most_steps: Any
    field_weights: Any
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
    trend: Any
    features: Any
    links_by_turn: Any
    largest_count: Any


class Kernel(NamedTuple):
    """`run` maps (lookups, controls, legs, random counter) to (legs, a packed `Reading`, the ensemble's own record)."""

    run: Callable[..., tuple[Array, Array, Array]]
    packing: Packing


class Turn(NamedTuple):
    walk: Walk
    field: Tally
    pair: Tally
    moments: dict[str, Array]
    links_by_turn: Array
    snapshots: Array


@lru_cache(maxsize=32)
def kernel_for(
    model: Model, lattice: Lattice, size: int, couplings: int = 1, rows: int = 0, luck: bool = True
) -> Kernel:
    """With `rows`, for a `Multicanonical` of that many rows and both phases at each of several `couplings`.

    Each coupling adds a measurement's worth of turns. All else is an argument, so a scan compiles once.
    """
    key = str(model), str(lattice), size, couplings, rows, luck
    return kept(key, lambda: _compiled_kernel(model, lattice, size, couplings, rows, luck))


def _compiled_kernel(model: Model, lattice: Lattice, size: int, couplings: int, rows: int, luck: bool) -> Kernel:
    ensemble = Multicanonical.of(np.zeros(rows), np.ones(rows), np.ones((rows, 2 * couplings))) if rows else Canonical()
    pair_weights = np.ones((len(ORDERS), separations(lattice).max() + 1))
    controls = Controls(np.ones(2), np.float64(np.inf), np.ones(2), pair_weights, ensemble, np.ones(ensemble.targets))
    legs = np.zeros(4 * lattice.dimension * lattice.volume, np.int32)
    packing = Packing()

    def run(lookups: Lookups, controls: Controls, legs: Array, counter: Array) -> tuple[Array, Array, Array]:
        links = lookups.system(model, lattice, controls.ensemble).links(legs)
        total = legs.sum(dtype=jnp.int32) // 2
        walk = Walk(links, counter, total, controls.ensemble.no_trend(), Luck.none() if luck else NoLuck())
        controls = controls._replace(pair_weights=controls.pair_weights[:, lookups.separations].ravel())
        end = native(lambda *arguments: _all_turns(model, lattice, couplings, *arguments), lookups, controls, walk)
        return (
            end.walk.links.legs,
            packing.pack(_reading(model, lattice, lookups, controls, links, end)),
            end.walk.trend,
        )

    return Kernel(
        compiled(run, Lookups.of(Point(lattice, 0, 0, 0, model), size), controls, legs, np.uint64(0)), packing
    )


def _all_turns(
    model: Model, lattice: Lattice, couplings: int, lookups: Lookups, controls: Controls, walk: Walk
) -> Turn:
    system, targets = lookups.system(model, lattice, controls.ensemble), controls.ensemble.targets
    turns, kept = couplings * turns_for(lattice), couplings * snapshots_for(lattice)

    def turn(number: Array, before: Turn) -> Turn:
        def so_far(total: Array | float, turns_done: Array = number + 1) -> Array:
            return jnp.int64(couplings * total) * turns_done // turns

        def quota(worms: Array) -> Quota:
            return Quota(so_far(worms), controls.most_steps * (number + 1) / turns_for(lattice))

        walk, field, pair, moments, links_by_turn, snapshots = before
        if lattice.dimension:
            walk, field = field_worms(system, walk, field, quota(controls.worms[0]), controls.field_weights)
            walk, pair = pair_worms(system, walk, pair, quota(controls.worms[1]), controls.pair_weights)
            sweeps = round(SWEEPS_PER_TURN * turns_for(lattice))
            walk = lax.fori_loop(so_far(sweeps, number), so_far(sweeps), lambda _, at: sweep(system, at), walk)
        weights = controls.ensemble.weights_at_end(walk.total) / turns
        found = estimators.ratio_moments(lookups.site_terms, walk.links.sites)
        moments = {name: moments[name] + found[name] * weights for name in moments}
        snapshots = lax.dynamic_update_index_in_dim(snapshots, walk.links.sites, number * kept // turns, 0)
        return Turn(walk, field, pair, moments, links_by_turn.at[number].set(walk.total), snapshots)

    field = Tally(*jnp.zeros((2, CLOSED + 1, targets)), *jnp.zeros(2, jnp.int64))
    pair = Tally(jnp.zeros((len(ORDERS) * lattice.volume, targets)), jnp.zeros(targets), *jnp.zeros(2, jnp.int64))
    if not model.is_linear:
        field, pair = field._replace(quarks=jnp.zeros((2, 2, targets))), pair._replace(quarks=jnp.zeros(targets))
    moments = dict.fromkeys(moments_of(model), jnp.zeros(targets))
    start = Turn(walk, field, pair, moments, jnp.zeros(turns, jnp.int32), jnp.zeros((kept, lattice.volume), jnp.int32))
    return lax.fori_loop(0, turns, turn, start)


def _reading(model: Model, lattice: Lattice, lookups: Lookups, controls: Controls, start: Links, end: Turn) -> Reading:
    ensemble, system = controls.ensemble, lookups.system(model, lattice, controls.ensemble)
    worms = jnp.stack([end.field.closed, end.pair.closed])
    field_count, pair_count = jnp.maximum(1, worms)
    loops, link_loops = (
        time[:CLOSED] / (field_count * controls.field_weights[:, None])
        for time in (end.field.time, end.field.link_time)
    )
    exposure = pair_count * ORDERS[:, None] * controls.pair_weights.reshape(len(ORDERS), -1)
    pairs = end.pair.time.reshape(*exposure.shape, -1) / exposure[..., None]
    neighbours = lookups.neighbours[: system.directions]
    # Site 1 is a neighbour of site 0, and all of them have the same weight.
    link_bonds = end.pair.link_time / exposure[UNLIKE, min(1, lattice.volume - 1)]
    bonds = pairs[UNLIKE, neighbours].sum(axis=0)
    by_worm = estimators.worm_moments(lookups.fields, controls.taus, loops, link_loops, pairs, bonds, link_bonds)

    def weights_of(totals: Array) -> Array:
        return jax.vmap(ensemble.weights_at_end)(totals) / len(totals)

    weight = weights_of(end.links_by_turn).sum(axis=0)
    if not model.is_linear:
        counts, link_counts = end.field.quarks / field_count
        means = quarks.WormMeans(counts, link_counts, end.pair.quarks / (pair_count * lattice.volume))
        links = controls.taus * bonds, controls.taus * link_bonds
        by_worm |= quarks.worm_moments(lookups.quarks, lattice.volume, weight, means, *links)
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
        ensemble.net(end.walk.trend) / lattice.volume,
        lookups.features.trends(end.walk.luck, system.bin(start.sites), system.bin(end.walk.links.sites))
        / lattice.volume,
        end.links_by_turn,
        jnp.maximum(*(system.factors(end.walk.links.sites, kind) for kind in (0, 1))).max(),
    )
