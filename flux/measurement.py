"""One measurement of one chain, as compiled code.

It consists of several turns. Each runs a batch of either worm and perhaps a sweep, and then applies the ratio
estimators to the configuration. At the end, the sums over the turns become a `Reading`.

`flux/__init__.py` defines the words unit, leg, index, worm, exit, turn, target and ratios.
"""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import control_variates, estimators, quarks
from flux.compiler import MeasurementKernel
from flux.links import Walk
from flux.moves.field_worm import Quota, Tally, field_worms
from flux.moves.pair_worm import pair_worms
from flux.moves.sweep import sweep
from flux.schedule import snapshots_for, turns_for
from flux.system import System
from flux.tuning import ORDERS, UNLIKE, Findings, separations
from reference.observables import SPIN_MOMENTS


class Reading(NamedTuple):
    """What one measurement found. Estimators are means of value times weight, with the targets as their first axis.

    Attributes:
        by_ratio: The estimators from the ratios of weights, by name.
        by_worm: Those from the worms' time open.
        weight: Each target's mean weight over the turns.
        snapshot_weight: The same over the snapshots, which are the few turns that give the ratios' correlators.
        findings: What the tuning needs.
        variates: The control variates from the worms' choices of exits.
        pairs_variate: The control variate from the pairs l, l̄.
        links_by_turn: N after each turn.
        largest_count: The largest n or m on any site at the end.
    """

    by_ratio: dict[str, Any]
    by_worm: dict[str, Any]
    weight: Any
    snapshot_weight: Any
    findings: Findings
    variates: Any
    pairs_variate: Any
    links_by_turn: Any
    largest_count: Any


class _Sums(NamedTuple):
    """What one turn hands to the next. `snapshots` keep the sites of a few turns, for the ratios' correlators."""

    walk: Walk
    field: Tally
    pair: Tally
    moments: dict[str, Array]
    links_by_turn: Array
    snapshots: Array
    pairs_variate: Array


def kernel_for(system: System) -> MeasurementKernel:
    """The code that maps such a `system`, legs and a counter to the new legs, the flows and a `Reading`."""
    return compiled_for(jax.tree.map(lambda table: jax.ShapeDtypeStruct(table.shape, table.dtype), system))


@lru_cache(maxsize=32)
def compiled_for(shapes: System) -> MeasurementKernel:
    """The kernel of all systems whose tables have these `shapes`."""
    # The last two arguments are examples of the legs and of the random counter. Only their shapes and types matter.
    # The legs have two kinds for each site and direction.
    return MeasurementKernel(_all_turns, _results, shapes, np.zeros(2 * shapes.neighbours.size, np.int32), np.uint64(0))


def _all_turns(system: System, legs: Array, counter: Array) -> _Sums:
    lattice, targets = system.lattice, len(system.taus)
    # A multicanonical run has two targets for each coupling, and each coupling adds a measurement's worth of turns.
    # A plain run has one target, and one coupling.
    couplings = max(1, targets // 2)
    turns = couplings * turns_for(lattice)
    # `Tally`, `PairWorm` and `quarks.QuarkTables.worm_moments` say what the axes of the two tallies are.
    start = _Sums(
        walk=Walk.of(system, legs, counter),
        field=Tally(jnp.zeros((2, targets)), jnp.zeros((2, targets)), jnp.zeros((2, quarks.SUMS, targets))),
        pair=Tally(jnp.zeros((system.pair_weights.size, targets)), jnp.zeros((3, targets)), jnp.zeros(targets)),
        moments=dict.fromkeys(SPIN_MOMENTS, jnp.zeros(targets)),
        links_by_turn=jnp.zeros(turns, jnp.int32),
        snapshots=jnp.zeros((couplings * snapshots_for(lattice), lattice.volume), jnp.int32),
        pairs_variate=jnp.zeros(()),
    )
    return lax.fori_loop(0, turns, partial(_turn, system, couplings), start)


def _turn(system: System, couplings: int, number: Array, sums: _Sums) -> _Sums:
    walk, field, pair, moments, links_by_turn, snapshots, pairs_variate = sums
    lattice, turns = system.lattice, len(links_by_turn)

    def due(total: Array, turns_done: Array = number + 1) -> Array:
        """How many worms or sweeps are due after so many turns, if a measurement has `total` for each coupling."""
        return jnp.int64(couplings * total) * turns_done // turns

    # 1. Run the moves. A single site has no links to move, and a linear link has no pairs l, l̄ to sweep.
    has_pairs = lattice.dimension and not system.has_linear_links
    if lattice.dimension:
        most_steps = system.most_steps * (number + 1) / turns_for(lattice)
        walk, field = field_worms(system, walk, field, Quota(due(system.worms[0]), most_steps))
        walk, pair = pair_worms(system, walk, pair, Quota(due(system.worms[1]), most_steps))
    if has_pairs:
        walk = lax.fori_loop(due(system.sweeps, number), due(system.sweeps), lambda _, walk: sweep(system, walk), walk)

    # 2. Measure the configuration.
    weights = system.ensemble.weights_at_end(walk.total) / turns
    values = estimators.ratio_moments(system, walk)
    moments = {name: moments[name] + values[name] * weights for name in moments}
    # Several turns in a row write to the same snapshot, and the last of them stays.
    snapshots = lax.dynamic_update_index_in_dim(snapshots, walk.sites, number * len(snapshots) // turns, 0)
    # This variate has mean zero only in the plain ensemble, with no weight g(N).
    if has_pairs and not system.is_multicanonical:
        ratios = system.ratios.pq.at[walk.sites].get(mode="promise_in_bounds", wrap_negative_indices=False)
        taus = system.tau * system.link_factors
        pairs_variate += control_variates.of_pairs(lattice, taus, ratios, walk.by_kind()) / turns
    return _Sums(walk, field, pair, moments, links_by_turn.at[number].set(walk.total), snapshots, pairs_variate)


def _results(system: System, sums: _Sums) -> tuple[Array, Array | None, Reading]:
    walk, field, pair, by_ratio, links_by_turn, snapshots, pairs_variate = sums
    lattice, volume = system.lattice, system.lattice.volume

    def weights_of(totals: Array) -> Array:
        """Each configuration's part of each target's mean weight."""
        return jax.vmap(system.ensemble.weights_at_end)(totals) / len(totals)

    weight = weights_of(links_by_turn).sum(axis=0)
    # Each unit of flux has one leg L, so a snapshot's N is the sum of its sites' n.
    snapshot_weights = weights_of(system.factors(snapshots, 0).sum(axis=1))

    # A worm's estimate is its time open, over its exposure: the time closed, times the extra weight of open states.
    # Half of the field worms start as L and half as L*, and a pair of unlike ends arises in two `ORDERS`.
    worms = jnp.stack([field.closed, pair.closed])
    # A worm that does not run has no time open either, so it gives 0 and not 0/0.
    field_count, pair_count = jnp.maximum(1, worms)
    field_exposure = field_count / 2 * system.field_weights[:, None]
    pair_exposure = pair_count * ORDERS[:, None] * system.pair_weights
    loops = field.time / field_exposure
    pairs = pair.time.reshape(*pair_exposure.shape, -1) / pair_exposure[..., None]
    # Site 1 is a neighbour of site 0, and all neighbours have the same extra weight. A single site has only site 0.
    links = system.taus * pair.link_time / pair_exposure[UNLIKE, min(1, volume - 1)]

    by_worm = estimators.worm_moments(system.fugacities, loops, field.link_time / field_exposure, pairs, links)
    if system.quarks:
        singles = field.quarks / (field_count / 2)
        by_worm |= system.quarks.worm_moments(volume, weight, singles, pair.quarks / (pair_count * volume), links)
    else:
        # This is the density of `flux.baryons`: the ratios give its rest, and the pair worm its main part.
        by_worm["density"] = by_ratio["density"] + system.baryon_factors @ pairs.sum(axis=1)
    if lattice.distances:
        by_ratio |= estimators.ratio_correlators(lattice, system.ratios, snapshots, snapshot_weights)
        by_worm |= estimators.worm_correlators(lattice, pairs)

    # The tuning needs only the first target.
    by_separation = jax.ops.segment_sum(pairs[..., 0].T, system.separations, separations(lattice).max() + 1).T
    reading = Reading(
        by_ratio=by_ratio,
        by_worm=by_worm,
        weight=weight,
        snapshot_weight=snapshot_weights.sum(axis=0),
        findings=Findings(jnp.stack([field.steps, pair.steps]), worms, loops[:, 0], by_separation),
        variates=control_variates.of_choices(walk.choices, system.field_deviations, system.pair_deviations) / volume,
        pairs_variate=pairs_variate,
        links_by_turn=links_by_turn,
        largest_count=jnp.maximum(system.factors(walk.sites, 0), system.factors(walk.sites, 1)).max(),
    )
    return walk.by_kind().ravel(), walk.flows, reading
