"""One measurement of one chain: worms and sweeps in turn, compiled once for each lattice."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import estimators
from flux.compiler import compiled, native
from flux.estimators import Ratios
from flux.links import System, Walk, neighbour_table
from flux.moves.field_worm import CLOSED, Tally, field_worms
from flux.moves.pair_worm import OPEN_WEIGHT, pair_worms
from flux.moves.sweep import sweep
from flux.weights import site_weights
from reference import Lattice, Point
from reference.observables import MOMENTS

# The ratios give correlators on enough configurations of a measurement to hold this many sites.
SNAPSHOT_SITES = 2048


class Tables(NamedTuple):
    """All that depends on the lattice and the fields. τ is apart, so that replicas share them."""

    neighbours: Any
    weights: Any
    ratios: Any
    site_terms: Any

    @classmethod
    def of(cls, point: Point, size: int) -> Tables:
        weights = site_weights(point.eta, point.eta_bar, size)
        ratios = Ratios.of(weights)
        terms = estimators.site_terms(point, ratios, size)
        return jax.device_put(cls(neighbour_table(point.lattice).ravel(), weights.ravel(), ratios, terms))

    def system(self, lattice: Lattice, tau: Array) -> System:
        return System(lattice, math.isqrt(self.weights.size), self.neighbours, self.weights, self.ratios.pq, tau)


class Controls(NamedTuple):
    """The whole numbers of worms and sweeps in one measurement, and the weights of open worms."""

    tau: Any
    field_worms: Any
    pair_worms: Any
    sweeps: Any
    open_weight: Any
    like_weight: Any


class Result(NamedTuple):
    """Means over one measurement, except that `links` and `largest` describe its last configuration."""

    moments: np.ndarray
    worm_moments: np.ndarray
    steps: np.ndarray
    drift: np.ndarray
    links: np.ndarray
    largest: np.ndarray
    snapshot_p: np.ndarray
    snapshot_q: np.ndarray
    correlators: np.ndarray
    worm_correlators: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> Result:
        """From the kernel's output rows, with any leading axes."""
        correlators = rows[..., 15:].reshape(*rows.shape[:-1], 2, 6, -1)
        scalars = np.moveaxis(rows[..., 10:15], -1, 0)
        return cls(rows[..., :5], rows[..., 5:8], rows[..., 8:10], *scalars, *np.moveaxis(correlators, -3, 0))


class Turn(NamedTuple):
    walk: Walk
    field: Tally
    pair: Tally
    moments: Array
    snapshots: Array


def turns_for(lattice: Lattice) -> int:
    """Enough turns that a measurement outweighs the cost of calling the kernel."""
    return int(np.clip(2**13 // lattice.volume, 8, 256))


@lru_cache(maxsize=32)
def kernel_for(lattice: Lattice, size: int) -> Callable[..., tuple[Array, Array]]:
    """(tables, controls as an array, legs, random counter) -> (legs, a row for `Result.of`).

    Couplings are arguments, so a scan compiles once.
    """
    legs = np.zeros(4 * lattice.dimension * lattice.volume, np.int32)
    examples = (Tables.of(Point(lattice, 0, 0, 0), size), np.zeros(len(Controls._fields)), legs, np.uint64(0))
    return compiled(lambda *arguments: _measure(lattice, *arguments), *examples)


def _measure(lattice: Lattice, tables: Tables, packed: Array, legs: Array, counter: Array) -> tuple[Array, Array]:
    controls = Controls(*packed)
    system = tables.system(lattice, controls.tau)
    walk = Walk(system.links(legs), counter, jnp.zeros(()))
    end = native(lambda *arguments: _all_turns(lattice, *arguments), tables, controls, walk)

    like = 2 / controls.like_weight
    histogram = end.pair.time.reshape(3, -1) * jnp.array([[like], [1], [like]])
    histogram /= OPEN_WEIGHT * jnp.maximum(1, controls.pair_worms)
    loops = end.field.time[:CLOSED] / (controls.open_weight * jnp.maximum(1, controls.field_worms))
    n, m = jnp.divmod(end.walk.links.sites, system.size)
    row = [end.moments, loops, histogram[0].mean(), end.field.steps, end.pair.steps]
    row += [end.walk.drift / lattice.volume, n.sum(), jnp.maximum(n, m).max()]
    row += [table[end.snapshots].mean() for table in (tables.ratios.p, tables.ratios.q)]
    if lattice.distances:
        row.append(estimators.ratio_correlators(lattice, tables.ratios, end.snapshots))
        row.append(estimators.worm_correlators(lattice, histogram))
    return end.walk.links.legs, jnp.concatenate([jnp.ravel(part) for part in row])


def _all_turns(lattice: Lattice, tables: Tables, controls: Controls, walk: Walk) -> Turn:
    system, volume, turns = tables.system(lattice, controls.tau), lattice.volume, turns_for(lattice)
    kept = int(np.clip(SNAPSHOT_SITES // volume, 1, turns))

    def turn(number: Array, before: Turn) -> Turn:
        def share(total: Array) -> Array:
            return jnp.int64(total) * (number + 1) // turns - jnp.int64(total) * number // turns

        walk, field, pair, moments, snapshots = before
        if lattice.dimension:
            walk, field = field_worms(system, walk, field, share(controls.field_worms), controls.open_weight)
            walk, pair = pair_worms(system, walk, pair, share(controls.pair_worms), controls.like_weight)
            walk = lax.fori_loop(0, share(controls.sweeps), lambda _, at: sweep(system, at), walk)
        moments += estimators.moments(tables.site_terms, walk.links.sites) / turns
        snapshots = lax.dynamic_update_index_in_dim(snapshots, walk.links.sites, number * kept // turns, 0)
        return Turn(walk, field, pair, moments, snapshots)

    field, pair = (Tally(jnp.zeros(bins), jnp.int64(0)) for bins in (3, 3 * volume))
    start = Turn(walk, field, pair, jnp.zeros(len(MOMENTS)), jnp.zeros((kept, volume), jnp.int32))
    return lax.fori_loop(0, turns, turn, start)
