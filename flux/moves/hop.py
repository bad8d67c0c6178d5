"""A worm's head, one extra factor L or L*, leaves its site by one of the exits of `flux.moves.exits`.

The tables cannot hold a factor that depends on more than the site: a multicanonical weight, the pair worm's weight of
its separation, or τ∓ν/τ±ν for reversing a unit. Where there is one, the head crosses the link with the Metropolis
probability of that factor. If that test fails it bounces, and enters its own site again by the exit that it tried.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, choose, read, read_several
from flux.links import Links, System, Walk
from flux.moves.exits import ADD, AGAINST, ALONG, CERTAIN, CLOSE, CONJUGATE, ENTRANCE, EXITS, REMOVE, REVERSE, Exits
from flux.random import below, draw, uniform

# As numbers to look up, which the compiler cannot turn into branches.
IS_ADD, IS_CLOSE, IS_CONJUGATE = np.eye(EXITS, dtype=np.int32)[[ADD, CLOSE, CONJUGATE]]
# The flows are the probabilities of raising and of lowering N, from which the multicanonical weight is learned.
# Later hops undo about this share of a random change of N, which is noise in them. The term that takes it out has
# mean zero, so any value is right. This one leaves a fifth of their variance at the transition.
UNDONE = 0.6


class Head(NamedTuple):
    """`kind` is 0 for L and 1 for L*. It came in by the exit `entrance`, from the direction `back`."""

    site: Array
    kind: Array
    entrance: Array
    back: Array


def hop(
    system: System, exits: Exits, walk: Walk, head: Head, preference: Callable[[Array, Array], Array] | None = None
) -> tuple[Walk, Head, Array]:
    """Returns the row of `exits` that it used, too. `links.sites` must not count the head.

    `preference(direction, change of N)` is the factor by which the pair worm's own weight would change.
    Without it this is a field worm, whose head starts anew when it closes.
    """
    links, (x, kind, entrance, _) = walk.links, head
    counter, which_exit, which_leg = draw(walk.counter)

    def leave() -> tuple[Array, Array]:
        index = read(links.sites, x)
        taken = _passed(exits.thresholds, _first(2 * index + kind, entrance), EXITS - 1, which_exit)
        # One number for both, since the compiler would repeat all of the above for each.
        return 8 * _direction(system, links, head, index, taken, which_leg) + taken, index

    choice, index = system.optimisation_barrier(leave)
    taken, wanted, row = choice & 7, choice >> 3, 2 * index + kind
    direction = jnp.minimum(wanted, system.directions - 1)
    y, made, flows = system.neighbour(x, direction), taken, walk.flows
    arrived = Head(y, kind, read(ENTRANCE, taken), direction ^ 1)
    if preference or system.ensemble or system.lattice.has_time:
        counter, to_cross, _ = draw(counter)

        def probability() -> Array:
            change = read(ALONG + AGAINST, taken)
            ratio = system.ensemble.ratio(walk.total, change) * (preference(direction, change) if preference else 1)
            if system.lattice.has_time:
                forward, backward = (read(system.link_factors, direction ^ kind ^ way) for way in (0, 1))
                ratio *= jnp.where(taken == REVERSE, backward / forward, 1)
            # The counts include the pair worm's tail, which points in no direction and cannot be moved.
            return jnp.where(wanted < system.directions, jnp.minimum(1, ratio), 0)

        crossing = system.optimisation_barrier(probability)
        crosses = uniform(to_cross) < crossing
        # Like closing, a bounce changes no link.
        made, arrived = choose(crosses, taken, CLOSE), _either(crosses, arrived, Head(x, kind, taken, wanted))
        if flows is not None:
            flows = add(flows, walk.total, _flow(exits, row, entrance, taken, crossing))
    if not preference:
        anew = _either(read(IS_CLOSE, taken), new_head(system, which_leg), Head(x, 1 - kind, taken, jnp.int32(0)))
        arrived = _either(read(IS_CLOSE + IS_CONJUGATE, taken), anew, arrived)
    links = system.changed(links, x, y, direction, kind, read(ALONG, made), read(AGAINST, made))
    n, m = (system.factors(index, own) for own in (0, 1))
    choices = walk.choices.after_hop(1 if preference else 0, n, m, kind, entrance, taken)
    return Walk(links, counter, walk.total + read(ALONG + AGAINST, made), flows, choices), arrived, row


def new_head(system: System, word: Array) -> Head:
    place = below(word, 2 * system.lattice.volume)
    return Head(place >> 1, place & 1, jnp.int32(CLOSE), jnp.int32(0))


def _flow(exits: Exits, row: Array, entrance: Array, taken: Array, crossing: Array) -> Array:
    """Estimates of the probabilities that a hop from this site raises N, and that it lowers it."""
    add_below, remove_below = (read(exits.thresholds, _first(row, entrance) + own) / CERTAIN for own in (ADD, REMOVE))
    surprise = read(ALONG + AGAINST, taken) - (2 * add_below - remove_below)
    refused = (taken == jnp.array([ADD, REMOVE])) * (1 - crossing)
    return read(exits.shares, row) - refused + UNDONE / 2 * jnp.array([surprise, -surprise])


def _first(row: Array, entrance: Array) -> Array:
    return (EXITS - 1) * (EXITS * row + entrance)


def _either(condition: Array, if_true: Head, if_false: Head) -> Head:
    return Head(*(choose(condition, a, b) for a, b in zip(if_true, if_false, strict=True)))


def _direction(system: System, links: Links, head: Head, index: Array, taken: Array, word: Array) -> Array:
    """Of one exit of the kind that is taken, at random. It is not the entrance, unless that is the only one."""
    # REMOVE is odd, and takes a leg of the other kind. Adding has one exit in each direction, whatever the legs.
    leg_kind, adds = head.kind ^ (taken & 1), read(IS_ADD, taken)
    count = choose(adds, system.directions, system.factors(index, leg_kind))
    avoids = ((taken == head.entrance) & (count > 1)).astype(jnp.int32)
    leg = below(word, count - avoids)
    if system.lattice.has_time:
        row = head.kind * (system.directions + 1) + choose(avoids, head.back, system.directions)
        to_add = _passed(system.directions_to_add, row * (system.directions - 1), system.directions - 1, word)
    else:
        to_add = leg + (avoids & (leg >= head.back))
    direction, avoided = jnp.int32(0), avoids << head.back
    for candidate, flux in enumerate(system.fluxes(links, head.site, leg_kind)):
        leg -= flux - (avoided >> candidate & 1)
        direction += leg >= 0
    return choose(adds, to_add, direction)


def _passed(thresholds: Array | np.ndarray, first: Array, count: int, word: Array) -> Array:
    number = below(word, CERTAIN).astype(jnp.uint32)
    return sum((number >= threshold for threshold in read_several(thresholds, first, count)), jnp.int32(0))
