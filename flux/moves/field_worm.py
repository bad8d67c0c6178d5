"""A worm with one end, which the field creates and absorbs (after Prokof'ev and Svistunov, cond-mat/0103146).

It samples Z + Σ_x (c Z[L_x] + c̄ Z[L*_x]) / 2V, where Z[…] is Z with that factor inserted. Closing is one of the
head's exits. The next worm starts on a random site, as L or as L*, and enters it by that same exit.
Each hop adds 1/`Exits.weight` to the time spent open, and that time for each worm is c⟨L⟩/2 or c̄⟨L*⟩/2.

A batch ends after a fixed number of worms. Ending with the first one after a fixed number of steps would be biased.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, read
from flux.links import System, Walk
from flux.moves.exits import CLOSE, Exits
from flux.moves.hop import Head, hop, new_head
from flux.random import draw, words


class Tally(NamedTuple):
    """`time` is a histogram of the worm's open states, with a column for each target.

    `link_time` counts those states N times each. `steps` counts hops and moves at the ends,
    and `closed` the closed states that count towards the end of a batch. `quarks` sums the tables of `flux.quarks`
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
    head: Head
    tally: Tally


def field_worms(
    system: System, walk: Walk, tally: Tally, quota: Quota, exits: Exits, open_weights: Array
) -> tuple[Walk, Tally]:
    """`open_weights` are c and c̄, as in `exits`. Both of the tally's histograms are indexed by the head's kind."""

    def goes_on(worm: FieldWorm) -> Array:
        return (worm.head.entrance != CLOSE) | quota.is_left(worm.tally)

    counter, word, _ = draw(walk.counter)
    start = FieldWorm(walk._replace(counter=counter), new_head(system, word), tally)
    end = lax.while_loop(goes_on, lambda worm: step(system, exits, worm, open_weights), start)
    return end.walk, end.tally


def step(system: System, exits: Exits, worm: FieldWorm, open_weights: Array) -> FieldWorm:
    """One hop, and its tally."""
    total, kind, before = worm.walk.total, worm.head.kind, worm.tally
    walk, head, row = hop(system, exits, worm.walk, worm.head)
    # In an ensemble that needs it, the hop leaves this word of its last draw unused.
    to_count = words(walk.counter)[1]
    time = system.ensemble.weights(total) / read(exits.weight, row)
    closed = before.closed + ((head.entrance == CLOSE) & system.ensemble.counts(total, to_count))
    tally = Tally(add(before.time, kind, time), add(before.link_time, kind, total * time), before.steps + 1, closed)
    if system.quarks is not None:
        at_end = read(system.quarks.at_end, row + 2 * system.factor(kind)) / read(open_weights, kind)
        # Plain and times N, for each of the sums, and for each target.
        tally = tally._replace(quarks=before.quarks + jnp.array([1, total])[:, None, None] * at_end[:, None] * time)
    return FieldWorm(walk, head, tally)
