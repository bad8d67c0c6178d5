"""The hop of a worm's head, which is one extra factor L or L*. Both worms move by it.

1. The head chooses one of the exits of `flux.moves.exits`, and a direction.
2. The tables cannot hold a factor R that depends on more than the site: a multicanonical weight, the pair worm's weight
   of its displacement, or the differences between the τ±ν. So the head crosses the link with the probability
   min(1, R). Otherwise it bounces, and enters its own site again by the exit that it tried.
3. A field worm's head may instead have closed, or turned from L to L* or back.
4. If the head crossed, the flux on the link changes.

`flux/__init__.py` defines the words unit, leg, index, worm and has_time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, choose, computed_once, pack, read, read_several, unpack, unpack_one
from flux.control_variates import with_choice
from flux.links import Walk
from flux.moves.exits import (
    ADD,
    AGAINST,
    ALONG,
    CERTAIN,
    CHANGE,
    CLOSE,
    CONJUGATE,
    ENTRANCE,
    EXITS,
    REMOVE,
    Exits,
)
from flux.random import below, uniform
from flux.system import System

# These are 1 for the exit that they name, and otherwise 0. Unlike a comparison, a look-up cannot become a branch.
IS_ADD, IS_CLOSE, IS_CONJUGATE = np.eye(EXITS, dtype=np.int32)[[ADD, CLOSE, CONJUGATE]]
# Later hops undo about this share of a random change of N, which is noise in `Walk.flows`. `_flow` takes that noise out
# by a term of mean zero, so no value here causes a bias. This one leaves a fifth of the variance at the transition.
UNDONE = 0.6

# Maps a direction and a change of N to the factor by which the pair worm's own weight would change.
Preference = Callable[[Array, Array], Array]


class Head(NamedTuple):
    """The end of a worm that moves. Its `kind` is 0 for L and 1 for L*.

    It came in by the exit `entrance`, from the direction `back`. The defaults are for a new head.
    """

    site: Array
    kind: Array
    entrance: Any = np.int32(CLOSE)
    back: Any = np.int32(0)


def hop(system: System, walk: Walk, head: Head, preference: Preference | None = None) -> tuple[Walk, Head, Array]:
    """The walk and the head after one hop, and the index of the site that the head left.

    Args:
        system: The tables.
        walk: Its `sites` must not count the head.
        head: The head before the hop.
        preference: The pair worm's part of R. Without it, this is a field worm.
    """
    x, kind, entrance, _ = head
    exits = system.pair_exits if preference else system.field_exits

    # 1. Choose the way out. The pair worm's tail and its spare exit lie on no link, so `way` is then past the last one.
    walk, for_exit, for_way = walk.draw()
    way_out, index = _way_out(system, exits, walk, head, for_exit, for_way)
    taken, way = unpack(way_out)
    direction = jnp.minimum(way, system.directions - 1)
    arrived = Head(system.neighbour(x, direction), kind, read(ENTRANCE, taken), direction ^ 1)

    # 2. Cross the link or bounce. Like closing, a bounce changes no link. Only in these three cases can R ≠ 1.
    made = taken
    if preference or system.is_multicanonical or system.lattice.has_time:
        walk, to_cross, _ = walk.draw()
        probability = _crossing(system, walk.total, kind, taken, way, direction, preference)
        bounced = Head(x, kind, taken, way)
        made, arrived = choose(uniform(to_cross) < probability, (taken, arrived), (CLOSE, bounced))
        if walk.flows is not None:
            flow = _flow(exits, index, head, taken, probability)
            walk = walk._replace(flows=add(walk.flows, walk.total, flow))

    # 3. A field worm that closes is followed by a new one, and one that conjugates stays on its site.
    if not preference:
        # Closing needs no direction, so the word `for_way` is free to place the new head.
        anew = choose(read(IS_CLOSE, taken), new_head(system, for_way), Head(x, 1 - kind, taken))
        arrived = choose(read(IS_CLOSE + IS_CONJUGATE, taken), anew, arrived)

    # 4. Change the flux, and count the choice.
    walk = walk.with_flux(system, x, direction, kind, read(ALONG, made), read(AGAINST, made))
    if walk.choices is not None:
        choice = system.factors(index, 0), system.factors(index, 1), kind, entrance, taken
        walk = walk._replace(choices=with_choice(walk.choices, bool(preference), choice))
    return walk, arrived, index


def new_head(system: System, word: Array) -> Head:
    """A head L or L* on any site of the `system`, as a random `word` decides."""
    site_and_kind = below(word, 2 * system.lattice.volume)
    return Head(site_and_kind >> 1, site_and_kind & 1)


@computed_once
def _way_out(
    system: System, exits: Exits, walk: Walk, head: Head, for_exit: Array, for_way: Array
) -> tuple[Array, Array]:
    """The kind of exit and its direction, packed, and the site's index."""
    index = read(walk.sites, head.site)
    taken = _drawn(read(exits.thresholds, index, head.kind, head.entrance), for_exit)

    # Adding has one exit in each direction. Removing has one for each leg unlike the head, and reversing one for each
    # leg like it. Of these three only REMOVE is odd, so `taken & 1` flips the kind for it alone. The head avoids its
    # entrance, unless that is the only choice.
    adds = read(IS_ADD, taken)
    leg_kind = head.kind ^ (taken & 1)
    ways_to_add = read(exits.ways_to_add, index) if system.has_linear_links else system.directions
    count = choose(adds, ways_to_add, system.factors(index, leg_kind))
    avoids = jnp.int32((taken == head.entrance) & (count > 1))
    number = drawn = below(for_way, count - avoids)

    # The direction of the leg with that number, if the legs are counted direction by direction. Adding to linear links
    # counts the empty ones in the same way. `avoided` has one bit for each direction, which is set if one is left out.
    way, avoided = jnp.int32(0), avoids << head.back
    for direction, legs in enumerate(read_several(walk.legs, system.link(head.site, 0), system.directions)):
        here = unpack_one(legs, leg_kind)
        if system.has_linear_links:
            here = choose(adds, jnp.int32(legs == 0), here)
        number -= here - unpack_one(avoided, direction, bits=1)
        way += number >= 0
    if system.has_linear_links:
        return pack(taken, way), index

    # An exponential link takes a new unit in any direction. With unequal links that is drawn from a table. Otherwise it
    # is the number itself, which skips the direction `back` if that is avoided.
    if system.lattice.has_time:
        row = choose(avoids, head.back, system.directions)
        to_add = _drawn(read(system.directions_to_add, head.kind, row), for_way)
    else:
        to_add = drawn + (avoids & (drawn >= head.back))
    return pack(taken, choose(adds, to_add, way)), index


def _drawn(thresholds: Array, word: Array) -> Array:
    """A random choice: the number of the cumulative probabilities that the word reaches."""
    number = jnp.uint32(below(word, CERTAIN))
    return sum((number >= threshold for threshold in thresholds), jnp.int32(0))


@computed_once
def _crossing(
    system: System, total: Array, kind: Array, taken: Array, way: Array, direction: Array, preference: Preference | None
) -> Array:
    """min(1, R), or 0 if the head chose an exit that lies on no link."""
    change = read(CHANGE, taken)
    ratio = system.ensemble.ratio(total, change)
    if preference:
        ratio *= preference(direction, change)
    if system.lattice.has_time:
        ratio *= read(system.crossing_factors, taken, direction ^ kind)
    return jnp.where(way < system.directions, jnp.minimum(1, ratio), 0)


def _flow(exits: Exits, index: Array, head: Head, taken: Array, crossing: Array) -> Array:
    """Estimates of the probabilities that a hop from this site raises N, and that it lowers N."""
    adding, adding_or_removing = read(exits.thresholds, index, head.kind, head.entrance)[:2] / CERTAIN
    # The change of N, less its mean for this entrance. That mean is P(add) - P(remove).
    surprise = read(CHANGE, taken) - (2 * adding - adding_or_removing)
    # The tables' shares know nothing of bounces, so the chance that this hop bounced is taken off.
    refused = (taken == jnp.array([ADD, REMOVE])) * (1 - crossing)
    # Only the difference of the two flows tells the slope, so each gets half of the term UNDONE · surprise.
    return read(exits.shares, index, head.kind) - refused + UNDONE / 2 * jnp.array([surprise, -surprise])
