"""The worm with two ends of Prokof'ev and Svistunov (cond-mat/0103146), which needs no field.

It samples Z + Σ_{x,y} Σ_{A,B} c_AB(x - y) Z[A_x B_y] / V, where Z[…] is Z with those factors inserted, and A and B
are each L or L*. The weight c must be even in x - y. One cycle has three steps:

1. Both ends may appear or vanish, by a Metropolis test. If the worm is then closed, the cycle ends.
2. Head and tail may trade places, and the head may turn from L to L* or back, each by a Metropolis test.
3. The head makes a few hops.

The histogram of head minus tail, over the time spent closed, gives the correlators, as arXiv:1104.2503 proposes.

The ends may appear on one site or on any two. In a weak field a correlator is the sum of a part where flux joins the
ends and a part where the field absorbs each alone, and hops take very long to turn one into the other.

`flux/__init__.py` defines the words index, hop and exit.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, choose, computed_once, read, read_several, write
from flux.links import Walk
from flux.moves.exits import CLOSE
from flux.moves.field_worm import Quota, Tally
from flux.moves.hop import Head, hop
from flux.quarks import EXCESS
from flux.random import below, uniform
from flux.system import System
from flux.tuning import ORDERS

# The moves at the ends cost about two hops. The number of hops between them is drawn from this range, since a head that
# never turns back could otherwise miss some displacements altogether.
FEWEST_HOPS = 3
MOST_HOPS = 6
# A head that takes the tail's place forgets where it was going, so that is tried only this often.
SWAP_SHARE = 0.25
# Only unlike ends can appear without a field, so this share of the proposals is for them.
UNLIKE_SHARE = 0.75
# This share of the proposals puts both ends on one site.
SAME_SITE_SHARE = 0.5


class Tail(NamedTuple):
    """The end that stays where it is."""

    site: Array
    kind: Array


class PairWorm(NamedTuple):
    """While the worm is closed, `head` and `tail` mean nothing.

    The tally's `time` is flat over the number of ends L* and the displacement. Its `link_time` is that of `_on_link`.
    """

    walk: Walk
    head: Head
    tail: Tail
    is_open: Array
    tally: Tally


def pair_worms(system: System, walk: Walk, tally: Tally, quota: Quota) -> tuple[Walk, Tally]:
    """The walk and the tally after a batch of worms.

    Args:
        system: The tables.
        walk: A closed configuration.
        tally: That of the earlier batches.
        quota: The tally at which this batch ends.
    """

    def wander(_: Array, worm: PairWorm) -> PairWorm:
        walk, word, _ = worm.walk.draw()
        count = FEWEST_HOPS + below(word, MOST_HOPS + 1 - FEWEST_HOPS)
        worm = worm._replace(walk=walk, tally=worm.tally._replace(steps=worm.tally.steps + count))
        return hops(system, swap_and_conjugate(system, worm), count)

    def cycle(worm: PairWorm) -> PairWorm:
        worm = open_or_close(system, worm)
        # This loop runs once if the worm is open, and otherwise not at all.
        return lax.fori_loop(0, jnp.int32(worm.is_open), wander, worm)

    zero = jnp.int32(0)
    closed = PairWorm(walk, Head(zero, zero), Tail(zero, zero), jnp.bool_(False), tally)
    end = lax.while_loop(lambda worm: worm.is_open | quota.is_left(worm.tally), cycle, closed)
    return end.walk, end.tally


def open_or_close(system: System, worm: PairWorm) -> PairWorm:
    """The `worm` after a try to add both ends or to remove them in this `system`, with the result tallied."""
    walk, _, _, was_open, tally = worm

    # 1. A closed worm proposes two ends. An open one proposes to remove those that it has.
    walk, *for_sites = walk.draw()
    walk, *for_kinds = walk.draw()
    head, tail = _proposed_ends(system, worm, *for_sites, *for_kinds)
    apart = computed_once(_displacement)(system, head, tail)

    # 2. Accept or reject.
    walk, to_accept, to_count = walk.draw()
    is_open, exit_weight, legs, *indices = _is_open_after(system, worm, head, tail, apart, to_accept)
    for end in head, tail:
        walk = walk.with_factors(end.site, (jnp.int32(is_open) - was_open) * system.factor(end.kind))

    # 3. Tally the state that results.
    time = jnp.where(is_open, 1 / exit_weight, 0) * system.ensemble.weights(walk.total)
    quarks = tally.quarks
    if system.quarks:
        quarks += _quarks_at_ends(system, head, tail, apart, *indices) * time
    tally = Tally(
        time=add(tally.time, (head.kind + tail.kind) * system.lattice.volume + apart, time),
        link_time=tally.link_time + _on_link(system, head, tail, apart, walk.total, legs)[:, None] * time,
        quarks=quarks,
        # Steps measure the work. This test counts as one, and an open worm's swap and conjugation as another.
        steps=tally.steps + choose(is_open, 2, 1),
        closed=tally.closed + (~is_open & system.ensemble.counts(walk.total, to_count)),
    )
    return PairWorm(walk, head, tail, is_open, tally)


@computed_once
def _proposed_ends(
    system: System, worm: PairWorm, for_tail: Array, for_head: Array, for_kinds: Array, to_join: Array
) -> tuple[Head, Tail]:
    tail = Tail(below(for_tail, system.lattice.volume), jnp.int32(for_kinds & 1))
    head = Head(
        site=jnp.where(uniform(to_join) < SAME_SITE_SHARE, tail.site, below(for_head, system.lattice.volume)),
        kind=choose(uniform(for_kinds) < UNLIKE_SHARE, 1 - tail.kind, tail.kind),
    )
    return _either(worm.is_open, (worm.head, worm.tail), (head, tail))


@computed_once
def _is_open_after(
    system: System, worm: PairWorm, head: Head, tail: Tail, apart: Array, word: Array
) -> tuple[Any, ...]:
    """The Metropolis test, the weight of the head's exits, the tail's legs, and the new indices at head and tail.

    With W and W' the weights of a site without and with its end, the open state has the odds

        c(x - y) · (weight of the head's exits) · W'(x) W'(y) / (W(x) W(y) · V · probability of this proposal).
    """
    # What the ends add to the indices of their sites. Two ends on one site are both counted with the head.
    same_site = apart == 0
    for_head, for_tail = system.factor(head.kind), system.factor(tail.kind)
    on_head, on_tail = choose(same_site, (for_head + for_tail, 0), (for_head, for_tail))
    bare_head = read(worm.walk.sites, head.site) - worm.is_open * on_head
    bare_tail = read(worm.walk.sites, tail.site) - worm.is_open * choose(same_site, on_head, on_tail)

    exit_weight = _exit_weight(system, bare_head + on_head, head.kind)
    # The table W is divided by b = `scale` for each factor on a site, so b² makes up for the two ends.
    opened = system.scale**2 * _extra_weight(system, head, tail, apart) * exit_weight
    opened = opened * system.weight(bare_head + on_head) * system.weight(bare_tail + on_tail)
    # The proposal chose like or unlike ends, one of two kinds for the tail, and the head's site. Its 1/V for the tail's
    # site cancels the V in the odds.
    proposal = jnp.where(head.kind == tail.kind, 1 - UNLIKE_SHARE, UNLIKE_SHARE) / 2
    proposal *= jnp.where(same_site, SAME_SITE_SHARE, 0) + (1 - SAME_SITE_SHARE) / system.lattice.volume
    closed = proposal * system.weight(bare_head) * system.weight(bare_tail)

    is_open = jnp.where(worm.is_open, uniform(word) * opened >= closed, uniform(word) * closed < opened)
    # Only linear links need the legs. If any later step read them, XLA would copy the whole lattice for it.
    legs = read_several(worm.walk.legs, system.link(tail.site, 0), system.directions) if system.has_linear_links else ()
    return is_open, exit_weight, legs, bare_head + is_open * on_head, bare_tail + is_open * on_tail


def swap_and_conjugate(system: System, worm: PairWorm) -> PairWorm:
    """The open `worm` after the second step of a cycle in this `system`. A head that changes forgets its entrance."""
    walk, head, tail, *_ = worm
    walk, to_swap, to_conjugate = walk.draw()

    # 1. Head and tail may trade places.
    swapped = Head(*tail), Tail(head.site, head.kind)
    head, tail = _either(_swaps(system, walk, head, tail, to_swap), swapped, (head, tail))

    # 2. The head may change its kind.
    change = system.factor(1 - head.kind) - system.factor(head.kind)
    accepted = _conjugates(system, walk, head, tail, change, to_conjugate)
    head = choose(accepted, head._replace(kind=1 - head.kind, entrance=CLOSE), head)
    return worm._replace(walk=walk.with_factors(head.site, accepted * change), head=head, tail=tail)


@computed_once
def _swaps(system: System, walk: Walk, head: Head, tail: Tail, word: Array) -> Array:
    """A swap changes only the weight of the head's exits."""
    now, swapped = (_exit_weight(system, read(walk.sites, end.site), end.kind) for end in (head, tail))
    return uniform(word) * now < SWAP_SHARE * jnp.minimum(now, swapped)


@computed_once
def _conjugates(system: System, walk: Walk, head: Head, tail: Tail, change: Array, word: Array) -> Array:
    """Conjugating changes W on the head's site, the weight of its exits, and c."""
    index, apart = read(walk.sites, head.site), _displacement(system, head, tail)

    def weight(index: Array, head: Head) -> Array:
        return system.weight(index) * _exit_weight(system, index, head.kind) * _extra_weight(system, head, tail, apart)

    return uniform(word) * weight(index, head) < weight(index + change, Head(head.site, 1 - head.kind))


def hops(system: System, worm: PairWorm, count: Array | int) -> PairWorm:
    """The open `worm` after its head has made `count` hops in this `system`."""
    walk, head, tail, *_ = worm

    def one_hop(_: Array, before: tuple[Walk, Head, Array]) -> tuple[Walk, Head, Array]:
        walk, head, apart = before

        def preference(direction: Array, change: Array) -> Array:
            """The change of c, and the correction for exits that are those of a larger τ."""
            after = _extra_weight(system, worm.head, tail, system.neighbour(apart, direction))
            return after / _extra_weight(system, worm.head, tail, apart) * read(system.corrections, change + 1)

        walk, moved, _ = hop(system, walk, head, preference)
        # A head that crossed a link went opposite to `back`, and the displacement moves the same way.
        return walk, moved, choose(moved.site != head.site, system.neighbour(apart, moved.back ^ 1), apart)

    # While the head hops, the sites do not count it.
    walk = walk._replace(sites=write(walk.sites, head.site, _index_without(system, walk, head)))
    walk, head, _ = lax.fori_loop(0, count, one_hop, (walk, head, _displacement(system, head, tail)))
    return worm._replace(walk=walk.with_factors(head.site, system.factor(head.kind)), head=head)


@computed_once
def _index_without(system: System, walk: Walk, head: Head) -> Array:
    return read(walk.sites, head.site) - system.factor(head.kind)


def _exit_weight(system: System, index: Array, kind: Array) -> Array:
    """`Exits.weight`, on a site whose index counts the head too."""
    return read(system.pair_exits.weight, index - system.factor(kind), kind)


def _extra_weight(system: System, head: Head, tail: Tail, apart: Array) -> Array:
    """c, for ends of these kinds at this displacement."""
    return read(system.pair_weights, head.kind + tail.kind, apart)


def _displacement(system: System, head: Head, tail: Tail) -> Array:
    """Head minus tail, as the number of the site that lies so far from site 0."""
    apart, stride = jnp.int32(0), jnp.int32(1)
    for extent in reversed(system.lattice.extents):
        apart += stride * ((lax.div(head.site, stride) - lax.div(tail.site, stride)) % extent)
        stride *= extent
    return apart


def _on_link(system: System, head: Head, tail: Tail, apart: Array, total: Array, legs: Array) -> Array:
    """Three sums over the links whose term L L* the two ends make: τ±ν/τ, N times that, and its derivative by μ."""
    # The first entries of `neighbours` are those of site 0, and so the displacements by one link.
    joins = (system.neighbours[: system.directions] == apart) & (head.kind != tail.kind)
    if system.has_linear_links:
        # The term takes the place of the link's 1, so the link must be empty.
        joins &= legs == 0
    # A tail L* sees each link from its other end, which swaps +ν and -ν.
    factors, charges = (
        jnp.where(tail.kind == 0, table, table.reshape(-1, 2)[:, ::-1].ravel())
        for table in (system.link_factors, system.link_charges)
    )
    terms = jnp.where(joins, factors, 0)
    return jnp.stack([terms.sum(), total * terms.sum(), (terms * charges).sum()])


@computed_once
def _quarks_at_ends(system: System, head: Head, tail: Tail, apart: Array, at_head: Array, at_tail: Array) -> Array:
    """The product of Σ σa at the two ends, or what stands for it on one site, over c. See `flux.quarks`."""
    tables, kinds = system.quarks, head.kind + tail.kind
    product = read(tables.at_end, at_head, head.kind)[EXCESS] * read(tables.at_end, at_tail, tail.kind)[EXCESS]
    # The table has both orders of unlike ends, and the worm visits each order, so each gets half.
    on_one_site = read(tables.at_both_ends, at_head, kinds) / read(ORDERS, kinds)
    return jnp.where(apart == 0, on_one_site, product) / _extra_weight(system, head, tail, apart)


def _either(condition: Array, if_true: tuple[Head, Tail], if_false: tuple[Head, Tail]) -> tuple[Head, Tail]:
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)
