"""Finds out whether a second phase matters, and if so learns a weight g(N) that takes the chains across the barrier.

The ordered phase has more units of flux N than the disordered one, and the values between are exponentially rare.
With g(N) ≈ 1/P(N) there, N does a random walk between the phases (Berg and Neuhaus, hep-lat/9202004). A weight is
given by its slope ln g(N+1)/g(N), so adding a unit at N costs τ·exp(slope) in place of τ.
`flux.stages` lists the stages of the search. Even chains are on the disordered side, and odd ones on the ordered.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flux import transition_matrix
from flux.mean_field import margin, may_coexist
from flux.schedule import TUNING_ROUNDS
from flux.stages import Stage
from flux.transition_matrix import Span
from flux.weights import links_at_most
from reference import Point

# This shift in ln τ leaves only one phase. It starts the chains in their phases, and holds pinned chains.
PUSH, PUSHED_ROUNDS = 0.15, 6
# The chains' means and widths are taken over this many rounds, and stages are reviewed as often.
REVIEW_ROUNDS = 4
# Chains this many of their widths apart never visit each other's N.
GAP_IN_WIDTHS = 6
# Learning ends when the variance of ln g across the whole gap is this small. A better weight would not repay its time.
LEARNED_VARIANCE = 1.0


class Search(NamedTuple):
    """The search's state. Arrays by side have the disordered one first."""

    stage: int
    rounds: int  # in this stage
    restarted: bool
    probe_sums: np.ndarray  # of N and N², by chain, since the last review; the name is stored
    ends: np.ndarray  # of the range of N: the chains' mean N, by side
    widths: np.ndarray
    sides: np.ndarray  # the end, -1 or 1, that each released chain reached first
    evidence: np.ndarray  # for `transition_matrix`
    estimate: np.ndarray  # the evidence at the last review, from which the weight is made


@dataclass(frozen=True)
class Window:
    """The couplings that share a simulation. `point` has the first, and `mode` is auto, always or never."""

    point: Point
    taus: Sequence[float]
    mode: str

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.log(np.array(self.taus) / self.point.tau)

    def outer(self, margins: float) -> np.ndarray:
        """The slopes this many margins below and above the couplings."""
        distance = margins * margin(self.point)
        return np.array([self.offsets.min() - distance, self.offsets.max() + distance])

    @property
    def wants_range(self) -> bool:
        return len(self.taus) > 1 or self.mode == "always"

    def is_weighted(self, stage: int) -> bool:
        """One coupling needs no weight once the search has settled."""
        return stage < Stage.SETTLED or len(self.taus) > 1

    def needs_search(self) -> bool:
        return not self.point.uncoupled and (self.wants_range or may_coexist(self.point))

    @cached_property
    def rows(self) -> int:
        """More links than a chain will have. They are about Poisson."""
        a_site = links_at_most(self.point) * max(self.taus) / self.point.tau if self.point.tau else 0
        mean = self.point.lattice.volume * math.ceil(a_site * math.exp(margin(self.point)))
        return mean + 10 * math.isqrt(mean) + 64

    def start(self, chains: int) -> Search:
        no_evidence = np.zeros((2, transition_matrix.BINS))
        ends, widths = np.zeros((2, 2))
        sums, sides = np.zeros((2, chains)), np.zeros(chains)
        return Search(int(Stage.BRACKETING), 0, False, sums, ends, widths, sides, no_evidence, no_evidence)

    def span(self, search: Search) -> Span:
        """The weight that all chains share from LEARNING on."""
        if search.stage == Stage.LEARNING:
            return transition_matrix.exploring(search.ends, search.estimate, self.outer(1), self.rows)
        if search.stage == Stage.CROSSING:
            outer, wanted = self.outer(1), self.outer(0)
            return transition_matrix.flat(search.ends, search.estimate, outer, wanted, self.rows, search.widths)
        return Span(np.full(self.rows, self.outer(0).mean()), 0, 0, math.inf)

    def own_slopes(self, search: Search, chain: int) -> np.ndarray:
        """The weight of one chain while its worms are tuned or before LEARNING. Chains 2 and 3 are pinned."""
        if search.stage > Stage.LEARNING:
            return self.span(search).slopes
        side, links = chain % 2, np.arange(self.rows)
        slope = self.outer(1)[side]
        if self.is_pushed(search):
            slope += PUSH * (2 * side - 1)
        elif chain >= 2 and search.stage == Stage.PINNING:
            return np.where(links < search.ends.mean(), PUSH, -PUSH)
        elif chain >= 2 and search.stage == Stage.RELEASING:
            # A chain falls the wrong way with about the weight that the minor phase has, so go twice as far.
            slope = self.outer(2)[side]
        return np.full(self.rows, slope)

    def is_pushed(self, search: Search) -> bool:
        return bool(search.stage == Stage.BRACKETING and search.rounds < PUSHED_ROUNDS and not search.restarted)

    def after(self, search: Search, links: np.ndarray, evidence: np.ndarray | float) -> tuple[Search, int | None]:
        """From each chain's N at each turn. Also returns the side to which all chains must now move, if any."""
        stage, rounds = Stage(int(search.stage)), search.rounds + 1
        if stage > Stage.LEARNING:
            return search, None
        sums = search.probe_sums + [links.mean(axis=1), (links**2).mean(axis=1)]
        search = search._replace(rounds=rounds, probe_sums=sums, evidence=search.evidence + evidence)
        if stage == Stage.RELEASING:
            reached = transition_matrix.side_of(links[:, -1], *search.ends)
            search = search._replace(sides=np.where(search.sides == 0, reached, search.sides))
        if rounds % REVIEW_ROUNDS:
            return search, None
        if stage == Stage.LEARNING:
            search = search._replace(estimate=search.evidence)
            return (_entering(search, Stage.CROSSING) if learned_share(search) >= 1 else search), None
        return self._reviewed(_with_ends(search))

    def _reviewed(self, search: Search) -> tuple[Search, int | None]:
        if search.stage == Stage.BRACKETING and search.rounds < TUNING_ROUNDS:
            return search, None
        gap = search.ends[1] - search.ends[0]
        learning = _entering(search, Stage.BARRED if self.mode == "never" else Stage.LEARNING)
        # In a dilute system the widths are below one link, and mean nothing.
        if self.mode == "always" or gap <= GAP_IN_WIDTHS * max(1, search.widths.mean()):
            # Several couplings need a flat range between them, barrier or not.
            return (learning if self.wants_range and gap > 1 else _entering(search, Stage.SETTLED)), None
        if search.stage == Stage.BRACKETING:
            return (learning if search.restarted else _entering(search, Stage.PINNING)), None
        if search.stage == Stage.PINNING:
            return (search if search.rounds < TUNING_ROUNDS else _entering(search, Stage.RELEASING)), None
        lower, higher = search.sides[2:4]
        if lower == higher != 0:
            return _entering(search, Stage.BRACKETING)._replace(restarted=True), int(lower > 0)
        # An interface needs longer to sweep a larger lattice.
        undecided = lower * higher == 0 and search.rounds < 32 + self.point.lattice.volume // 128
        return (search if undecided else learning), None


def learned_share(search: Search) -> float:
    """How much of the evidence that LEARNING needs has been gathered."""
    return min(1.0, LEARNED_VARIANCE / transition_matrix.variance(search.ends, search.estimate))


def _with_ends(search: Search) -> Search:
    """Of two chains on a side, the outer one counts, so that one rare tunnelling cannot hide the gap."""
    means, squares = search.probe_sums / REVIEW_ROUNDS
    free = len(means) if search.stage == Stage.BRACKETING else 2
    outer = [2 * np.argmin(means[:free:2]), 1 + 2 * np.argmax(means[1:free:2])]
    widths = np.sqrt(np.maximum(squares - means**2, 0))
    return search._replace(ends=means[outer], widths=widths[outer], probe_sums=np.zeros_like(search.probe_sums))


def _entering(search: Search, stage: Stage) -> Search:
    return search._replace(stage=int(stage), rounds=0, sides=np.zeros_like(search.sides))
