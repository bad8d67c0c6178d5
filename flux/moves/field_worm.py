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
from flux.links import Links, System
from flux.moves.hop import hop, total_rate
from flux.random import below, draw, uniform

CLOSED = 2
HOPS = 2


class Tally(NamedTuple):
    """`time` is indexed by the head's kind, and `steps` counts hops and changes of the head."""

    time: Array
    steps: Array


class Worm(NamedTuple):
    links: Links
    counter: Array
    head: Array
    kind: Array
    closed: Array
    tally: Tally


def field_worms(
    system: System, links: Links, counter: Array, tally: Tally, count: Array, open_weight: Array
) -> tuple[Links, Array, Tally]:
    """`open_weight` is c."""

    def factor(kind: Array) -> Array:
        return jnp.where(kind == CLOSED, 0, system.factor(kind))

    def weight(index: Array, kind: Array) -> Array:
        return system.weight(index) * jnp.where(kind == CLOSED, 1, 3 * open_weight * total_rate(system, index, kind))

    def cycle(worm: Worm) -> Worm:
        counter, place, chance = draw(worm.counter)
        counter, coin, _ = draw(counter)
        head = jnp.where(worm.kind == CLOSED, below(place, system.lattice.volume), worm.head)

        def decide() -> tuple[Array, Array, Array]:
            proposed = worm.kind + 1 + below(coin, 2)
            proposed = jnp.where(proposed > CLOSED, proposed - 3, proposed)
            index = read(worm.links.sites, head)
            new_index = index + factor(proposed) - factor(worm.kind)
            accept = uniform(chance) * weight(index, worm.kind) < weight(new_index, proposed)
            kind, new_index = jnp.where(accept, proposed, worm.kind), jnp.where(accept, new_index, index)
            return kind, new_index - index, jnp.where(kind == CLOSED, 1, 1 / total_rate(system, new_index, kind))

        kind, change, time = before_writing(system.always, decide)
        links = worm.links._replace(sites=add(worm.links.sites, head, change))
        hops = jnp.where(kind == CLOSED, 0, HOPS)
        links, head, counter = lax.fori_loop(
            0, hops, lambda _, at: hop(system, at[0], at[1], kind, at[2]), (links, head, counter)
        )
        tally = Tally(add(worm.tally.time, kind, time), worm.tally.steps + 1 + hops)
        return Worm(links, counter, head, kind, worm.closed + (kind == CLOSED), tally)

    start = Worm(links, counter, jnp.int32(0), jnp.int32(CLOSED), jnp.int64(0), tally)
    end = lax.while_loop(lambda worm: worm.closed < count, cycle, start)
    return end.links, end.counter, end.tally
