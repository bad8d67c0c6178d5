"""A worm with one end, which the field creates and absorbs (after Prokof'ev and Svistunov, cond-mat/0103146).

It samples Z + Σ_x (c Z[L_x] + c̄ Z[L*_x]) / V. Between hops, the factor at the head changes among
L, L* and nothing, with the Metropolis ratio of those weights; a closed worm first picks a new site.
The time spent open, over the time spent closed, is c⟨L⟩ or c̄⟨L*⟩.

A run ends after a fixed number of closed states. Ending at the first one after a fixed number of
steps would be biased.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, read
from flux.links import System, Walk
from flux.moves.hop import hops, total_rate
from flux.random import below, draw, uniform

# The head's kind is 0 for L, 1 for L*, or this.
CLOSED = 2
# Hops between two moves at the head. Those moves are mostly refused, so more of them would waste time.
HOPS = 3


class Tally(NamedTuple):
    """`time` is a histogram of the worm's states, with a column for each target.

    `link_time` counts those states N times each. `steps` counts hops and moves at the ends,
    and `closed` the closed states that count towards the end of a run. `quarks` sums the tables of `flux.quarks`
    over the open states, each divided by its extra weight.
    """

    time: Array
    link_time: Array
    steps: Array
    closed: Array
    quarks: Any = None


class Quota(NamedTuple):
    """Worms run until the tally reaches either. A limit on the steps biases the result, so it is for tuning alone."""

    closed: Array
    steps: Array

    def is_left(self, tally: Tally) -> Array:
        return (tally.closed < self.closed) & (tally.steps < self.steps)


class FieldWorm(NamedTuple):
    walk: Walk
    head: Array
    kind: Array
    tally: Tally


def field_worms(system: System, walk: Walk, tally: Tally, quota: Quota, open_weights: Array) -> tuple[Walk, Tally]:
    """`open_weights` are c and c̄. Both of the tally's histograms are indexed by the head's kind."""

    def cycle(worm: FieldWorm) -> FieldWorm:
        worm = move_end(system, worm, open_weights)
        attempts = jnp.where(worm.kind == CLOSED, 0, HOPS)
        walk, head = hops(system, worm.walk, worm.head, worm.kind, attempts)
        return worm._replace(walk=walk, head=head, tally=worm.tally._replace(steps=worm.tally.steps + 1 + attempts))

    start = FieldWorm(walk, jnp.int32(0), jnp.int32(CLOSED), tally)
    end = lax.while_loop(lambda worm: (worm.kind != CLOSED) | quota.is_left(worm.tally), cycle, start)
    return end.walk, end.tally


def move_end(system: System, worm: FieldWorm, open_weights: Array) -> FieldWorm:
    """Try to open, close or conjugate the head, and tally the state that results."""
    total = worm.walk.total
    counter, place, to_accept = draw(worm.walk.counter)
    counter, coin, to_count = draw(counter)
    head = jnp.where(worm.kind == CLOSED, below(place, system.lattice.volume), worm.head)

    def factor(kind: Array) -> Array:
        return jnp.where(kind == CLOSED, 0, system.factor(kind))

    def weight(index: Array, kind: Array) -> Array:
        when_open = system.scale * read(open_weights, kind) * total_rate(system, index, kind)
        return system.weight(index) * jnp.where(kind == CLOSED, 1, when_open)

    def decide() -> tuple[Array, ...]:
        # One of the two other kinds.
        proposed = worm.kind + 1 + below(coin, 2)
        proposed = jnp.where(proposed > CLOSED, proposed - 3, proposed)
        index = read(worm.walk.links.sites, head)
        new_index = index + factor(proposed) - factor(worm.kind)
        acceptance = jnp.minimum(1, weight(new_index, proposed) / weight(index, worm.kind))
        accept = uniform(to_accept) < acceptance
        kind, new_index = jnp.where(accept, proposed, worm.kind), jnp.where(accept, new_index, index)
        time = jnp.where(kind == CLOSED, 1, 1 / total_rate(system, new_index, kind))
        return kind, new_index - index, time, index - factor(worm.kind), proposed, accept - acceptance

    kind, change, time, bare, proposed, accepted = system.optimisation_barrier(decide)
    time = time * system.ensemble.weights(total)
    tally = worm.tally._replace(
        time=add(worm.tally.time, kind, time),
        link_time=add(worm.tally.link_time, kind, total * time),
        closed=worm.tally.closed + ((kind == CLOSED) & system.ensemble.counts(total, to_count)),
    )
    walk = worm.walk.with_factors(head, change, counter)
    walk = walk._replace(variates=walk.variates.after_end(system.bin(bare), worm.kind, proposed, accepted))
    if system.quarks is not None:

        def counts() -> Array:
            at_end = read(system.quarks.at_end, 2 * read(walk.links.sites, head) + kind)
            return jnp.where(kind == CLOSED, 0, at_end) / read(open_weights, kind)

        # Plain and times N, for each of the sums, and for each target.
        seen = system.optimisation_barrier(counts)[:, None] * time
        tally = tally._replace(quarks=tally.quarks + jnp.array([1, total])[:, None, None] * seen)
    return FieldWorm(walk, head, kind, tally)
