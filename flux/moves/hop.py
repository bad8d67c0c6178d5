"""A worm's head, one extra factor L or L*, moves to a neighbour.

Take a head L at x, where the counts are (n, m). It chooses among

    add      new flux L_x L*_y, in each direction         with rate a(x) = ADD τ W(n+1,m+1)/W(n,m)
    remove   each unit of flux L*_x L_y                   with rate 1
    reverse  each unit of flux L_x L*_y                   with rate REVERSE

and ends up on y. Choosing single units cancels the factorials l! and l̄!, which leaves

    accept = W'(x) W'(y) / (W(x) W(y)) × { τ/a(x) to add,  a'(y)/τ to remove,  1 to reverse }.

Open worms are sampled with an extra weight, the sum of the rates, which the moves at a worm's ends
and its estimators allow for. Reversing makes and breaks the vertices where three lines meet.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import before_writing, read
from flux.links import Links, LinkState, System, Walk
from flux.random import below, draw, uniform

ADD, REVERSE = 0.8, 0.25
TYPICAL_ACCEPTANCE = 0.8


def total_rate(system: System, index: Array, kind: Array) -> Array:
    """The sum of the rates for a head of this kind, on a site with these counts."""
    return _rates(system, index, kind)[2]


def hops(system: System, walk: Walk, head: Array, kind: Array, count: Array | int) -> tuple[Walk, Array]:
    """`count` attempts. Returns the head's site too."""
    return lax.fori_loop(0, count, lambda _, at: _hop(system, at[0], at[1], kind), (walk, head))


def _hop(system: System, walk: Walk, x: Array, kind: Array) -> tuple[Walk, Array]:
    links = walk.links
    counter, which_move, which_leg = draw(walk.counter)
    counter, chance, _ = draw(counter)

    def decide() -> tuple[Array, Array, LinkState]:
        at_x = read(links.sites, x)
        adding, removing, total = _rates(system, at_x, kind)
        choice = uniform(which_move) * total
        adds, reverses = choice < adding, choice >= removing
        leg_kind = jnp.where(reverses, kind, 1 - kind)
        leg_direction = _direction_of_leg(system, links, x, leg_kind, below(which_leg, system.factors(at_x, leg_kind)))
        # The counts include the worm's own ends, which are no flux and cannot be chosen.
        possible = adds | (leg_direction < system.directions)
        direction = jnp.where(
            adds, below(which_leg, system.directions), jnp.minimum(leg_direction, system.directions - 1)
        )
        y = system.neighbour(x, direction)
        at_y = read(links.sites, y)

        along = adds.astype(jnp.int32) - reverses
        against = jnp.where(adds, 0, jnp.where(reverses, 1, -1)).astype(jnp.int32)
        same, other = system.factor(kind), system.factor(1 - kind)
        change_x = (along - 1) * same + against * other
        change_y = (against + 1) * same + along * other

        new = system.weight(at_x + change_x) * system.weight(at_y + change_y)
        old = system.weight(at_x) * system.weight(at_y)
        rate = ADD / 9 * system.pair_ratio(jnp.where(adds, at_x, at_y))
        new, old = jnp.where(adds | reverses, new, new * rate), jnp.where(adds, old * rate, old)
        accept = (possible & (uniform(chance) * old < new)).astype(jnp.int32)
        # The expected change of N, less most of the luck in choosing the move.
        proposed, expected = along + against, (2 * adding - removing) / total
        drift = proposed * possible * jnp.minimum(1, new / old) - TYPICAL_ACCEPTANCE * (proposed - expected)
        return (
            jnp.where(accept, y, x),
            drift,
            LinkState(
                y,
                direction,
                system.flux(links, x, kind, direction) + accept * along,
                system.flux(links, x, 1 - kind, direction) + accept * against,
                at_x + accept * change_x,
                at_y + accept * change_y,
            ),
        )

    head, drift, link = before_writing(system.always, decide)
    return Walk(system.updated(links, x, kind, link), counter, walk.drift + drift), head


def _rates(system: System, index: Array, kind: Array) -> tuple[Array, Array, Array]:
    """Running sums of the rates to add, remove and reverse."""
    adding = system.directions * ADD * system.tau * system.pair_ratio(index)
    removing = adding + system.factors(index, 1 - kind)
    return adding, removing, removing + REVERSE * system.factors(index, kind)


def _direction_of_leg(system: System, links: Links, x: Array, kind: Array, leg: Array) -> Array:
    """Where the site's leg number `leg` points; `directions` if it has too few."""
    direction = jnp.int32(0)
    for candidate in range(system.directions):
        leg -= system.flux(links, x, kind, candidate)
        direction += leg >= 0
    return direction
