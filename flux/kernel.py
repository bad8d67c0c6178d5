"""One measurement of one chain: worms and sweeps in turn, compiled once for each lattice."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux import estimators
from flux.compiler import compiled, native
from flux.estimators import Ratios
from flux.links import Links, System, neighbour_table
from flux.moves.field_worm import CLOSED, Tally, field_worms
from flux.moves.pair_worm import OPEN_WEIGHT, pair_worms
from flux.moves.sweep import sweep
from flux.weights import site_weights
from reference import Lattice, Point
from reference.observables import MOMENTS


class Tables(NamedTuple):
    """All that depends on the lattice and the fields. τ is apart, so that replicas share them."""

    neighbours: Array
    weights: Array
    ratios: Ratios
    site_terms: Array

    @classmethod
    def of(cls, point: Point, size: int) -> Tables:
        weights = site_weights(point.eta, point.eta_bar, size)
        ratios = Ratios.of(weights)
        terms = estimators.site_terms(point, ratios, size)
        return jax.device_put(cls(neighbour_table(point.lattice).ravel(), weights.ravel(), ratios, terms))  # type: ignore[arg-type]


class Controls(NamedTuple):
    """How many worms and local sweeps make one turn, and the weights of open worms."""

    tau: float
    field_worms: float
    pair_worms: float
    sweeps: float
    open_weight: float
    like_weight: float


class Result(NamedTuple):
    """Means over the turns, except that `links` and `largest` describe the last configuration."""

    moments: np.ndarray
    worm_moments: np.ndarray
    correlators: np.ndarray
    worm_correlators: np.ndarray
    steps: np.ndarray
    links: float
    largest: float


def turns_for(lattice: Lattice) -> int:
    """Enough turns that a measurement outweighs the cost of calling the kernel."""
    return int(np.clip(2**14 // lattice.volume, 16, 512))


def run(lattice: Lattice, tables: Tables, controls: Controls, legs: Array, counter: int) -> tuple[Array, Result]:
    legs, row = kernel_for(lattice, _size(tables))(tables, np.array(controls), legs, np.uint64(counter))
    row = np.asarray(row)
    by_ratios, by_worms = row[12:].reshape(2, 6, -1)
    return legs, Result(row[:5], row[5:8], by_ratios, by_worms, row[8:10], row[10], row[11])


@lru_cache(maxsize=32)
def kernel_for(lattice: Lattice, size: int) -> Callable[..., tuple[Array, Array]]:
    """Couplings are arguments, so a scan compiles once."""
    volume, turns = lattice.volume, turns_for(lattice)
    kept = int(np.clip(2048 // volume, 1, turns))

    def system_of(tables: Tables, controls: Controls) -> System:
        return System(lattice, size, tables.neighbours, tables.weights, tables.ratios.pq, controls.tau)  # type: ignore[arg-type]

    def all_turns(tables: Tables, controls: Controls, links: Links, counter: Array) -> tuple:
        system = system_of(tables, controls)
        counts = [jnp.int64(count) for count in controls[1:4]]

        def turn(number: Array, carry: tuple) -> tuple:
            links, counter, field, pair, moments, snapshots = carry
            if lattice.dimension:
                links, counter, field = field_worms(system, links, counter, field, counts[0], controls.open_weight)  # type: ignore[arg-type]
                links, counter, pair = pair_worms(system, links, counter, pair, counts[1], controls.like_weight)  # type: ignore[arg-type]
                links, counter = lax.fori_loop(0, counts[2], lambda _, at: sweep(system, *at), (links, counter))
            moments += estimators.moments(tables.site_terms, links.sites) / turns
            snapshots = lax.dynamic_update_index_in_dim(snapshots, links.sites, number * kept // turns, 0)
            return links, counter, field, pair, moments, snapshots

        field, pair = (Tally(jnp.zeros(bins), jnp.int64(0)) for bins in (3, 3 * volume))
        carry = (links, counter, field, pair, jnp.zeros(len(MOMENTS)), jnp.zeros((kept, volume), jnp.int32))
        return lax.fori_loop(0, turns, turn, carry)

    def measure(tables: Tables, packed_controls: Array, legs: Array, counter: Array) -> tuple[Array, Array]:
        controls = Controls(*packed_controls)  # type: ignore[arg-type]
        links = system_of(tables, controls).links(legs)
        links, _, field, pair, moments, snapshots = native(all_turns, tables, controls, links, counter)
        like = 2 / controls.like_weight
        histogram = pair.time.reshape(3, volume) * jnp.array([[like], [1], [like]])
        histogram /= OPEN_WEIGHT * turns * jnp.maximum(1, controls.pair_worms)
        loops = field.time[:CLOSED] / (controls.open_weight * jnp.maximum(1, field.time[CLOSED]))
        n, m = jnp.divmod(links.sites, size)
        row = [
            moments,
            loops,
            histogram[0].mean(),
            field.steps / turns,
            pair.steps / turns,
            n.sum(),
            jnp.maximum(n, m).max(),
        ]
        if lattice.distances:
            row += [
                estimators.ratio_correlators(lattice, tables.ratios, snapshots),
                estimators.worm_correlators(lattice, histogram),
            ]
        return links.legs, jnp.concatenate([jnp.ravel(part) for part in row])

    legs = np.zeros(4 * lattice.dimension * volume, np.int32)
    return compiled(measure, Tables.of(Point(lattice, 0, 0, 0), size), np.zeros(6), legs, np.uint64(0))


def _size(tables: Tables) -> int:
    return round(tables.weights.size**0.5)
