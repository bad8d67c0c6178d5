"""The worm with two ends of Prokof'ev and Svistunov, which needs no field.

It samples Z + c Σ_{x,y} (Z[L_x L*_y] + Z[L*_x L_y] + r Z[L_x L_y] + r Z[L*_x L*_y]) / 2. Three
Metropolis moves alternate with the hops: L L* appears or vanishes on one site, head and tail trade
places, and the head turns from L to L* or back. The histogram of head minus tail, over the time
spent closed, gives the correlators, as arXiv:1104.2503 proposes.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, before_writing, read
from flux.links import System, Walk
from flux.moves.field_worm import Tally
from flux.moves.hop import hops, total_rate
from flux.random import below, draw, uniform

OPEN_WEIGHT = 0.05
HOPS = 3


class Ends(NamedTuple):
    head: Array
    head_kind: Array
    tail: Array
    tail_kind: Array


class Worm(NamedTuple):
    walk: Walk
    ends: Ends
    is_open: Array
    closed: Array
    tally: Tally


def pair_worms(system: System, walk: Walk, tally: Tally, count: Array, like_weight: Array) -> tuple[Walk, Tally]:
    """`like_weight` is r. The tally's `time` is a flat histogram over (L L, L L*, L* L*) and displacements."""
    volume = system.lattice.volume

    def open_or_close(worm: Worm) -> Worm:
        counter, place, chance = draw(worm.walk.counter)
        counter, coin, _ = draw(counter)

        def decide() -> tuple[Ends, Array, Array, Array]:
            site, kind = below(place, volume), below(coin, 2)
            ends = _choose(worm.is_open, worm.ends, Ends(site, kind, site, 1 - kind))
            index = read(worm.walk.links.sites, ends.head)
            with_pair = jnp.where(worm.is_open, index, index + system.size + 1)
            rate = total_rate(system, with_pair, ends.head_kind)
            ratio = OPEN_WEIGHT * rate * system.pair_ratio(with_pair - system.size - 1)
            closes = (ends.head == ends.tail) & (ends.head_kind != ends.tail_kind) & (uniform(chance) * ratio < 1)
            is_open = jnp.where(worm.is_open, ~closes, uniform(chance) < ratio)
            return ends, is_open, (is_open.astype(jnp.int32) - worm.is_open) * (system.size + 1), is_open / rate

        ends, is_open, change, time = before_writing(system.always, decide)
        bin_ = (ends.head_kind + ends.tail_kind) * volume + _displacement(system, ends)
        tally = Tally(add(worm.tally.time, bin_, time), worm.tally.steps + 1 + is_open * (1 + HOPS))
        return Worm(worm.walk.with_factors(ends.head, change, counter), ends, is_open, worm.closed + ~is_open, tally)

    def wander(_: Array, carry: tuple[Walk, Ends]) -> tuple[Walk, Ends]:
        walk, before = carry
        counter, swap_chance, turn_chance = draw(walk.counter)

        def weight(index: Array, kind: Array, other_kind: Array) -> Array:
            return (
                system.weight(index) * total_rate(system, index, kind) * jnp.where(kind == other_kind, like_weight, 1)
            )

        def decide() -> tuple[Ends, Array]:
            at_head, at_tail = read(walk.links.sites, before.head), read(walk.links.sites, before.tail)
            head_rate = total_rate(system, at_head, before.head_kind)
            swap = uniform(swap_chance) * head_rate < total_rate(system, at_tail, before.tail_kind)
            ends = _choose(swap, Ends(*before[2:], *before[:2]), before)
            index, kind = jnp.where(swap, at_tail, at_head), ends.head_kind
            change = system.factor(1 - kind) - system.factor(kind)
            old, new = weight(index, kind, ends.tail_kind), weight(index + change, 1 - kind, ends.tail_kind)
            turn = uniform(turn_chance) * old < new
            return ends._replace(head_kind=kind ^ turn), change * turn

        ends, change = before_writing(system.always, decide)
        walk, head = hops(system, walk.with_factors(ends.head, change, counter), ends.head, ends.head_kind, HOPS)
        return walk, ends._replace(head=head)

    def cycle(worm: Worm) -> Worm:
        worm = open_or_close(worm)
        walk, ends = lax.fori_loop(jnp.int32(0), worm.is_open.astype(jnp.int32), wander, (worm.walk, worm.ends))
        return worm._replace(walk=walk, ends=ends)

    start = Worm(walk, Ends(*[jnp.int32(0)] * 4), jnp.bool_(False), jnp.int64(0), tally)
    end = lax.while_loop(lambda worm: worm.closed < count, cycle, start)
    return end.walk, end.tally


def _choose(condition: Array, if_true: Ends, if_false: Ends) -> Ends:
    return Ends(*(jnp.where(condition, a, b) for a, b in zip(if_true, if_false, strict=True)))


def _displacement(system: System, ends: Ends) -> Array:
    """Head minus tail, as the index of a site."""
    index, stride = jnp.int32(0), 1
    for extent in reversed(system.lattice.extents):
        difference = lax.div(ends.head, jnp.int32(stride)) - lax.div(ends.tail, jnp.int32(stride))
        index += stride * (difference % extent)
        stride *= extent
    return index
