"""A worm's head, one extra factor L or L*, leaves its site by one of the exits of `flux.moves.exits`.

The tables cannot hold a factor that depends on more than the site: a multicanonical weight, the pair worm's weight of
its separation, or τ∓ν/τ±ν for reversing a unit. Where there is one, the head crosses the link with the Metropolis
probability of that factor. Otherwise it bounces, and enters its own site again by the exit that it tried.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import choose, read
from flux.links import Links, System, Walk
from flux.moves.exits import ADD, AGAINST, ALONG, CLOSE, ENTRANCE, EXITS, REVERSE, Exits
from flux.random import below, draw, uniform

# As numbers to look up, which the compiler cannot turn into branches.
IS_ADD, IS_CLOSE = np.eye(EXITS, dtype=np.int32)[[ADD, CLOSE]]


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
        first = (EXITS - 1) * (EXITS * (2 * index + kind) + entrance)
        taken = _passed(exits.thresholds, first, EXITS - 1, uniform(which_exit))
        # One number for both, since the compiler would repeat all of the above for each.
        return EXITS * _direction(system, links, head, index, taken, which_leg) + taken, index

    choice, index = system.optimisation_barrier(leave)
    taken, wanted, row = choice & 3, choice >> 2, 2 * index + kind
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
        flows = system.ensemble.after_hop(flows, walk.total, read(exits.shares, row), taken, crossing)
    if not preference:
        arrived = _either(read(IS_CLOSE, taken), new_head(system, which_leg), arrived)
    links = system.changed(links, x, y, direction, kind, read(ALONG, made), read(AGAINST, made))
    site = (system.factors(index, own) for own in (0, 1))
    choices = walk.choices.after_hop(1 if preference else 0, *site, kind, entrance, taken)
    return Walk(links, counter, walk.total + read(ALONG + AGAINST, made), flows, choices), arrived, row


def new_head(system: System, word: Array) -> Head:
    place = below(word, 2 * system.lattice.volume)
    return Head(place >> 1, place & 1, jnp.int32(CLOSE), jnp.int32(0))


def _either(condition: Array, if_true: Head, if_false: Head) -> Head:
    return Head(*(choose(condition, a, b) for a, b in zip(if_true, if_false, strict=True)))


def _direction(system: System, links: Links, head: Head, index: Array, taken: Array, word: Array) -> Array:
    """Of one exit of the kind that is taken, at random. It is not the entrance, unless that is the only one."""
    # Removing takes a leg of the other kind. Adding has one exit in each direction, whatever the legs.
    leg_kind, adds = head.kind ^ taken & 1, read(IS_ADD, taken)
    count = choose(adds, system.directions, system.factors(index, leg_kind))
    avoids = ((taken == head.entrance) & (count > 1)).astype(jnp.int32)
    leg, direction, avoided = below(word, count - avoids), jnp.int32(0), avoids << head.back
    for candidate in range(system.directions):
        leg -= choose(adds, 1, system.flux(links, head.site, leg_kind, candidate)) - (avoided >> candidate & 1)
        direction += leg >= 0
    if not system.lattice.has_time:
        return direction
    row = head.kind * (system.directions + 1) + choose(avoids, head.back, system.directions)
    to_add = _passed(system.directions_to_add, row * system.directions, system.directions - 1, uniform(word))
    return choose(adds, to_add, direction)


def _passed(thresholds: Array | np.ndarray, first: Array, count: int, number: Array) -> Array:
    return sum((number >= read(thresholds, first + offset) for offset in range(count)), jnp.int32(0))
