"""A worm with one end, which the field creates and absorbs.

It samples Z + c Σ_x (Z[L_x] + Z[L*_x]). Between hops, the factor at the head changes among
L, L* and nothing, with the Metropolis ratio of those weights; a closed worm first picks a new site.
The time spent open, over the time spent closed, is c⟨L⟩ or c⟨L*⟩.

A run ends after a fixed number of closed states. Ending at the first one after a fixed number of
steps would be biased.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, before_writing, read
from flux.links import System, Walk
from flux.moves.hop import hops, total_rate
from flux.random import below, draw, uniform

CLOSED = 2
HOPS = 2


class Tally(NamedTuple):
    """`time` is a histogram of the worm's states, and `steps` counts its hops and the moves at its ends."""

    time: Array
    steps: Array


class Worm(NamedTuple):
    walk: Walk
    head: Array
    kind: Array
    closed: Array
    tally: Tally


def field_worms(system: System, walk: Walk, tally: Tally, count: Array, open_weight: Array) -> tuple[Walk, Tally]:
    """`open_weight` is c. The tally's `time` is indexed by the head's kind."""

    def factor(kind: Array) -> Array:
        return jnp.where(kind == CLOSED, 0, system.factor(kind))

    def weight(index: Array, kind: Array) -> Array:
        return system.weight(index) * jnp.where(kind == CLOSED, 1, 3 * open_weight * total_rate(system, index, kind))

    def cycle(worm: Worm) -> Worm:
        counter, place, chance = draw(worm.walk.counter)
        counter, coin, _ = draw(counter)
        head = jnp.where(worm.kind == CLOSED, below(place, system.lattice.volume), worm.head)

        def decide() -> tuple[Array, Array, Array]:
            proposed = worm.kind + 1 + below(coin, 2)
            proposed = jnp.where(proposed > CLOSED, proposed - 3, proposed)
            index = read(worm.walk.links.sites, head)
            new_index = index + factor(proposed) - factor(worm.kind)
            accept = uniform(chance) * weight(index, worm.kind) < weight(new_index, proposed)
            kind, new_index = jnp.where(accept, proposed, worm.kind), jnp.where(accept, new_index, index)
            return kind, new_index - index, jnp.where(kind == CLOSED, 1, 1 / total_rate(system, new_index, kind))

        kind, change, time = before_writing(system.always, decide)
        attempts = jnp.where(kind == CLOSED, 0, HOPS)
        walk, head = hops(system, worm.walk.with_factors(head, change, counter), head, kind, attempts)
        tally = Tally(add(worm.tally.time, kind, time), worm.tally.steps + 1 + attempts)
        return Worm(walk, head, kind, worm.closed + (kind == CLOSED), tally)

    start = Worm(walk, jnp.int32(0), jnp.int32(CLOSED), jnp.int64(0), tally)
    end = lax.while_loop(lambda worm: worm.closed < count, cycle, start)
    return end.walk, end.tally
