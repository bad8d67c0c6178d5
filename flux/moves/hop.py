"""A worm's head, one extra factor L or L*, moves to a neighbour.

Take a head L at x, where the counts are (n, m). It chooses among

    add      new flux L_x L*_y, in each direction         with rate a(x) = ADD_RATE τ W(n+1,m+1)/W(n,m)
    remove   each unit of flux L*_x L_y                   with rate 1
    reverse  each unit of flux L_x L*_y                   with rate REVERSE_RATE

and ends up on y. Choosing single units cancels the factorials l! and l̄!. With a prime for after the move,

    accept = W'(x) W'(y) / (W(x) W(y)) × { τ/a(x) to add,  a'(y)/τ to remove,  1 to reverse }.

Open worms are sampled with an extra weight, the sum of the rates, which the moves at a worm's ends
and its estimators allow for. Reversing makes and breaks the vertices where three lines meet.

The ratio is one factor from x times one from y, and both are tabulated, so a hop divides nothing. Where links differ,
each unit that is made or removed brings its τ±ν/τ too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from flux.compiler import choose, read
from flux.links import Links, System, Walk
from flux.random import below, draw, uniform
from flux.weights import weight_ratio

ADD, REMOVE, REVERSE, STAY = range(4)
# The speed changes little within a factor of two of these rates.
ADD_RATE, REVERSE_RATE = 0.8, 0.4
# It scales a term whose mean is zero, so any value is right. One near the true acceptance removes the most noise.
TYPICAL_ACCEPTANCE = 0.8
# A worm whose weight favours long lines must also propose them. For that, 2dτ in the rate to add is at least this.
LEAST_COUPLING = 0.4
# What each move does to the flux that has a leg of the head's kind on x, and to the flux against it.
ALONG, AGAINST = np.array([1, 0, -1, 0], np.int32), np.array([0, -1, 1, 0], np.int32)
# What it does to a site's factors of the head's kind and of the other kind, with the head itself counted.
AT_X = ALONG - np.array([1, 1, 1, 0], np.int32), AGAINST
AT_Y = AGAINST + np.array([1, 1, 1, 0], np.int32), ALONG


class HopTables(NamedTuple):
    """Flat tables by a site's index and the head's kind. `leaving` and `arriving` are by the move as well.

    A uniform number chooses to add if it is below `add_below`, and otherwise to remove if it is below `remove_below`.
    `on_link` is by the direction in which a head L moves, and by the move.
    """

    total_rate: Any
    add_below: Any
    remove_below: Any
    leaving: Any
    arriving: Any
    on_link: Any

    @classmethod
    def of(cls, weights: np.ndarray, scale: int, tau: float, link_factors: np.ndarray, dilute: bool) -> HopTables:
        """In a `dilute` system, the rate to add is that of a larger τ."""
        directions = len(link_factors)
        on_link = link_factors[:, None] ** ALONG * link_factors[np.arange(directions) ^ 1, None] ** AGAINST
        eagerness = max(1, LEAST_COUPLING / (directions * tau)) if dilute and directions * tau else 1

        def for_loop(weights: np.ndarray) -> list[np.ndarray]:
            """For a head L. The transposed weights give the transposed tables of L*."""
            n, m = np.indices(weights.shape)
            rate = eagerness * ADD_RATE * weight_ratio(weights, scale, 1, 1)
            adding = directions * tau * rate
            total = adding + m + REVERSE_RATE * n
            leaving, arriving = (
                np.stack([weight_ratio(weights, scale, *change) for change in zip(*changes, strict=True)], axis=-1)
                for changes in (AT_X, AT_Y)
            )
            leaving[..., ADD] = _quotient(leaving[..., ADD], rate)
            arriving[..., REMOVE] *= rate
            return [total, _quotient(adding, total), _quotient(adding + m, total), leaving, arriving]

        pairs = zip(for_loop(weights), for_loop(weights.T), strict=True)
        by_kind = (np.stack([loop, conjugate.swapaxes(0, 1)], axis=2).ravel() for loop, conjugate in pairs)
        return cls._make([*by_kind, on_link.ravel()])


def total_rate(system: System, index: Array, kind: Array) -> Array:
    """The sum of the rates for a head of this kind, on a site with these counts."""
    return read(system.hops.total_rate, 2 * index + kind)


def hops(system: System, walk: Walk, head: Array, kind: Array, count: Array | int) -> tuple[Walk, Array]:
    """`count` attempts. Returns the head's site too."""
    return lax.fori_loop(0, count, lambda _, at: hop(system, at[0], at[1], kind)[:2], (walk, head))


def hop(
    system: System, walk: Walk, x: Array, kind: Array, preference: Callable[[Array], Array | float] = lambda _: 1.0
) -> tuple[Walk, Array, Array]:
    """One attempt. Returns the head's site, and the direction that it tried.

    `preference` gives, for a direction, the factor by which the worm's own extra weight changes.
    """
    links, tables = walk.links, system.hops
    counter, which_move, which_leg = draw(walk.counter)
    counter, to_accept, _ = draw(counter)

    def thresholds(index: Array) -> tuple[Array, Array]:
        return read(tables.add_below, 2 * index + kind), read(tables.remove_below, 2 * index + kind)

    def propose() -> tuple[Array, Array]:
        at_x = read(links.sites, x)
        add_below, remove_below = thresholds(at_x)
        # ADD, REMOVE or REVERSE, by the number of thresholds passed.
        move = (uniform(which_move) >= add_below).astype(jnp.int32) + (uniform(which_move) >= remove_below)
        leg_kind = choose(move == REMOVE, 1 - kind, kind)
        to_leg = _direction_of_leg(system, links, x, leg_kind, below(which_leg, system.factors(at_x, leg_kind)))
        direction = choose(move == ADD, below(which_leg, system.directions), to_leg)
        # One number for both, since the compiler would repeat all of the above for each.
        return 4 * direction + move, at_x

    proposal, index_x = system.optimisation_barrier(propose)
    move, wanted = proposal & 3, proposal >> 2
    direction = jnp.minimum(wanted, system.directions - 1)
    y, change = system.neighbour(x, direction), read(ALONG + AGAINST, move)

    def ratio() -> tuple[Array, Array]:
        leaving, arriving = (
            read(table, 4 * (2 * read(links.sites, site) + kind) + move)
            for table, site in ((tables.leaving, x), (tables.arriving, y))
        )
        extra = preference(direction) * system.ensemble.ratio(walk.total, change)
        if system.lattice.has_time:
            extra *= read(tables.on_link, 4 * (direction ^ kind) + move)
        # The counts include the worm's own ends, which point in no direction and cannot be moved.
        return jnp.where(wanted < system.directions, leaving, 0) * extra * arriving, read(links.sites, y)

    acceptance, index_y = system.optimisation_barrier(ratio)
    made = choose(uniform(to_accept) < acceptance, move, STAY)
    at_x, at_y = (read(_index_changes(system, changes), 4 * kind + made) for changes in (AT_X, AT_Y))
    links = system.changed(links, x, y, direction, kind, read(ALONG, made), read(AGAINST, made), at_x, at_y)

    # The rest is for the control variates. The proposed change of N has a known mean. Taking its deviation out of the
    # expected change leaves the mean of that alone, and makes it far less noisy.
    (add_below, remove_below), acceptance = thresholds(index_x), jnp.minimum(1, acceptance)
    in_links = TYPICAL_ACCEPTANCE * (change - (2 * add_below - remove_below))
    trend = system.ensemble.after_hop(walk.trend, walk.total, change, acceptance, in_links)
    accepted = (made != STAY) - acceptance
    proposed = jnp.stack([(move == ADD) - add_below, (move != REVERSE) - remove_below])
    variates = walk.variates.after_hop(system.bin(index_x), system.bin(index_y), kind, move, accepted, proposed)
    walk = Walk(links, counter, walk.total + read(ALONG + AGAINST, made), trend, variates)
    return walk, choose(made != STAY, y, x), direction


def _index_changes(system: System, changes: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """AT_X or AT_Y as changes of a site's index, by the head's kind and the move."""
    same, other = changes
    return np.concatenate([same * system.size + other, other * system.size + same])


def _direction_of_leg(system: System, links: Links, x: Array, kind: Array, leg: Array) -> Array:
    """Where the site's leg number `leg` points; `directions` if it has too few."""
    direction, legs = jnp.int32(0), jnp.int32(0)
    for candidate in range(system.directions):
        legs += system.flux(links, x, kind, candidate)
        direction += leg >= legs
    return direction


def _quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
