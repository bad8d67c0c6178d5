"""A worm with one end, which the field creates and absorbs (after Prokof'ev and Svistunov, cond-mat/0103146).

It samples Z + Σ_x (c Z[L_x] + c̄ Z[L*_x]) / 2V, where Z[…] is Z with that factor inserted. Closing is one of the
head's exits. The next worm starts on a random site, as L or as L*, and enters it by that same exit.
Each hop adds 1/`Exits.weight` to the time spent open, and a worm's mean time as L is c⟨L⟩/2, and as L* is c̄⟨L*⟩/2.

A batch ends after a fixed number of worms. Ending with the first one after a fixed number of steps would be biased.

`flux/__init__.py` defines the words index, hop, exit and target.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import add, read
from flux.links import Walk
from flux.moves.exits import CLOSE
from flux.moves.hop import Head, hop, new_head
from flux.random import words
from flux.system import System


class Tally(NamedTuple):
    """What the worms of one kind have done so far. The first three have the targets as their last axis.

    Attributes:
        time: A histogram of the time spent open. The field worm's is by the head's kind.
        link_time: The same, with each state counted N times.
        quarks: The tables of `flux.quarks`, summed over the open states, each divided by its extra weight c. It stays
            zero for linear quarks.
        steps: The hops. The pair worm also counts its tries to open, to close, or to swap its ends.
        closed: The closed states that count towards the end of a batch.
    """

    time: Array
    link_time: Array
    quarks: Any
    steps: Any = 0
    closed: Any = 0


class Quota(NamedTuple):
    """Worms run until their tally reaches either number. A limit on the steps is a bias, so only the tuning has one."""

    closed: Array
    steps: Array

    def is_left(self, tally: Tally) -> Array:
        """Whether this `tally` calls for another worm."""
        return (tally.closed < self.closed) & (tally.steps < self.steps)


class FieldWorm(NamedTuple):
    walk: Walk
    head: Head
    tally: Tally


def field_worms(system: System, walk: Walk, tally: Tally, quota: Quota) -> tuple[Walk, Tally]:
    """The walk and the tally after a batch of worms.

    Args:
        system: The tables.
        walk: A closed configuration.
        tally: That of the earlier batches.
        quota: The tally at which this batch ends.
    """

    def goes_on(worm: FieldWorm) -> Array:
        # A head that entered by CLOSE is a new one, so the last worm has closed. Only then may the batch end.
        return (worm.head.entrance != CLOSE) | quota.is_left(worm.tally)

    walk, word, _ = walk.draw()
    walk, _, tally = lax.while_loop(goes_on, partial(step, system), FieldWorm(walk, new_head(system, word), tally))
    return walk, tally


def step(system: System, worm: FieldWorm) -> FieldWorm:
    """The `worm` after one hop in this `system`, with the state that it left added to its tally."""
    total, kind, tally = worm.walk.total, worm.head.kind, worm.tally
    walk, head, index = hop(system, worm.walk, worm.head)
    time = system.ensemble.weights(total) / read(system.field_exits.weight, index, kind)
    quarks = tally.quarks
    if system.quarks:
        at_end = read(system.quarks.at_end, index + system.factor(kind), kind) / read(system.field_weights, kind)
        # The axes are: plain or times N, the three sums, and the targets.
        quarks += jnp.array([1, total])[:, None, None] * at_end[:, None] * time
    # The test against a(N) in `flux.ensemble` needs a random word. A multicanonical hop leaves the second word of its
    # last draw unused, so that one serves.
    counts = system.ensemble.counts(total, words(walk.counter)[1])
    tally = Tally(
        time=add(tally.time, kind, time),
        link_time=add(tally.link_time, kind, total * time),
        quarks=quarks,
        steps=tally.steps + 1,
        closed=tally.closed + ((head.entrance == CLOSE) & counts),
    )
    return FieldWorm(walk, head, tally)
