"""Finds out whether a second phase matters, and if so learns a weight g(N) that takes the chains across the barrier.

The ordered phase has more units of flux N than the disordered one, and the values between are exponentially rare.
With g(N) ≈ 1/P(N) there, N does a random walk between the phases (Berg and Neuhaus, hep-lat/9202004). A weight is
given by its slope ln g(N+1)/g(N), so a constant slope is just a shift of ln τ.

`flux.stages` lists the stages of the search. Even chains are on the disordered side, and odd ones on the ordered.
Chains 0 and 1 always stay free, so that they mark the two ends of the gap in N. All other chains are pinned in the
middle of that gap and then released, and where chains 2 and 3 fall decides whether both phases matter.

An offset is a distance in ln τ from the first coupling. A margin is how far in ln τ a transition can matter, as
`flux.mean_field.margin` gives it.

`flux/__init__.py` defines the words unit, worm, turn and round.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flux import transition_matrix
from flux.mean_field import margin, may_coexist
from flux.schedule import TUNING_ROUNDS
from flux.stages import Stage
from flux.transition_matrix import Span
from flux.weights import links_at_most
from reference import Point

# A shift of ln τ by this much, up or down, leaves only one phase. At the start it pushes each chain into its own phase.
# A pinned chain is pushed up while its N is below the middle of the gap, and down while its N is above.
PUSH = 0.15
# At the start, the chains are pushed for this many rounds.
PUSHED_ROUNDS = 6
# The chains' means and widths are taken over this many rounds, and the stage is reviewed as often.
REVIEW_ROUNDS = 4
# Two chains whose mean N differ by this many standard deviations never visit each other's N, so a gap lies between.
GAP_IN_WIDTHS = 6
# Learning ends when the variance of ln g across the whole gap is this small. A better weight would not repay its time.
LEARNED_VARIANCE = 1.0

_NO_EVIDENCE = np.zeros((2, transition_matrix.BINS))


class Search(NamedTuple):
    """The state of the search. The names are stored. Arrays by side have the disordered side first."""

    stage: int
    probe_sums: Any = 0  # by chain, each round's means of N and of N², summed since the last review
    sides: Any = 0  # the end, -1 or 1, that each released chain reached first
    rounds: int = 0  # in this stage
    restarted: bool = False  # whether bracketing has started a second time
    ends: np.ndarray = np.zeros(2)  # of the range of N: the chains' mean N, by side
    widths: np.ndarray = np.zeros(2)  # the standard deviations of N there
    evidence: np.ndarray = _NO_EVIDENCE  # the sum of `transition_matrix.gathered`
    estimate: np.ndarray = _NO_EVIDENCE  # the evidence at the last review, from which the weight is made

    @classmethod
    def start(cls, chains: int) -> Search:
        """Before the first round of so many `chains`."""
        return cls(int(Stage.BRACKETING), np.zeros((2, chains)), np.zeros(chains))

    @property
    def learned_share(self) -> float:
        """How much of the evidence that LEARNING needs has been gathered."""
        return min(1.0, LEARNED_VARIANCE / transition_matrix.variance(self.ends, self.estimate))

    def entering(self, stage: Stage) -> Search:
        """At the start of another `stage`."""
        return self._replace(stage=int(stage), rounds=0, sides=np.zeros_like(self.sides))

    def with_new_ends(self) -> Search:
        """With the ends and the widths that the free chains had since the last review.

        Of several chains on a side, the outermost counts, so that one rare tunnelling cannot hide the gap.
        """
        means, squares = self.probe_sums / REVIEW_ROUNDS
        free = means if self.stage == Stage.BRACKETING else means[:2]
        # These are the numbers of the even chain with the lowest N, and of the odd chain with the highest.
        outermost = [2 * free[0::2].argmin(), 1 + 2 * free[1::2].argmax()]
        widths = np.sqrt(np.maximum(squares - means**2, 0))
        return self._replace(ends=means[outermost], widths=widths[outermost], probe_sums=0 * self.probe_sums)


@dataclass(frozen=True)
class Window:
    """The couplings that share a simulation, and the rules of their search.

    Attributes:
        point: It has the first of the couplings.
        taus: All of them, in rising order.
        mode: The setting `multicanonical`: auto, always or never.
    """

    point: Point
    taus: Sequence[float]
    mode: str

    @cached_property
    def offsets(self) -> np.ndarray:
        """Each coupling's distance in ln τ from the first."""
        return np.log(np.divide(self.taus, self.point.tau))

    @cached_property
    def rows(self) -> int:
        """The length of every table by N, such as the slopes. No chain's N should ever reach it.

        It is a bound on the mean N at a margin above the highest coupling, plus ten standard deviations of a Poisson
        distribution, plus 64 for small means.
        """
        for_each_site = links_at_most(replace(self.point, tau=self.taus[-1]))
        mean = self.point.lattice.volume * math.ceil(for_each_site * math.exp(margin(self.point)))
        return mean + 10 * math.isqrt(mean) + 64

    @property
    def wants_range(self) -> bool:
        """Whether the chains should roam a flat range of N even if there is no barrier."""
        return len(self.taus) > 1 or self.mode == "always"

    @cached_property
    def needs_search(self) -> bool:
        return not self.point.uncoupled and (self.wants_range or may_coexist(self.point))

    def span(self, search: Search) -> Span:
        """The weight that all chains share in this `search`, from LEARNING on."""
        if search.stage > Stage.CROSSING:
            # No gap is crossed, so the chains run in the middle of the couplings.
            return Span(np.full(self.rows, self._outer(0).mean()))
        is_learning = search.stage == Stage.LEARNING
        slopes = transition_matrix.flattening(search.ends, search.estimate, self._outer(1), self.rows, is_learning)
        if is_learning:
            return Span(slopes, *search.ends)
        return transition_matrix.between_peaks(slopes, search.ends, search.widths, self._outer(1), self._outer(0))

    def early_slopes(self, search: Search, chain: int) -> np.ndarray:
        """The weight of one `chain` while this `search` is before LEARNING, or while the worms are tuned after it."""
        if search.stage > Stage.LEARNING:
            return self.span(search).slopes
        side = chain % 2
        slope = self._outer(1)[side]
        # After a restart there is no push, since it would undo the move of all chains to one phase.
        if search.stage == Stage.BRACKETING and search.rounds < PUSHED_ROUNDS and not search.restarted:
            slope += PUSH * (2 * side - 1)
        elif search.stage == Stage.PINNING and chain >= 2:
            return np.where(np.arange(self.rows) < search.ends.mean(), PUSH, -PUSH)
        elif search.stage == Stage.RELEASING and chain >= 2:
            # A released chain may fall into the less likely phase, about as often as that phase occurs at its τ. So
            # it runs two margins out. It is then at least a whole margin from any transition that matters, where
            # such a fall is negligible.
            slope = self._outer(2)[side]
        return np.full(self.rows, slope)

    def _outer(self, margins: float) -> np.ndarray:
        """The two offsets that lie this many margins below the lowest coupling, and above the highest."""
        return self.offsets[[0, -1]] + margins * margin(self.point) * np.array([-1, 1])

    def after(self, search: Search, links: np.ndarray, evidence: np.ndarray | float) -> tuple[Search, int | None]:
        """The search after one more round, and the side, 0 or 1, to which all chains must now move, if any.

        Args:
            search: The search before the round. Its stage is not past LEARNING.
            links: Each chain's N at each turn of the round.
            evidence: What all chains gathered in the round.
        """
        search = search._replace(
            rounds=search.rounds + 1,
            probe_sums=search.probe_sums + np.mean([links, links**2], axis=2),
            evidence=search.evidence + evidence,
        )
        if search.stage == Stage.RELEASING:
            # A chain's side is 0 until it reaches an end, and never changes after that.
            reached = transition_matrix.side_of(links[:, -1], *search.ends)
            search = search._replace(sides=np.where(search.sides, search.sides, reached))
        if search.rounds % REVIEW_ROUNDS:
            return search, None
        if search.stage == Stage.LEARNING:
            search = search._replace(estimate=search.evidence)
            return search.entering(Stage.CROSSING) if search.learned_share >= 1 else search, None
        search = search.with_new_ends()
        stage = self._next_stage(search)
        if stage == search.stage:
            return search, None
        if stage == Stage.BRACKETING:
            # Both released chains fell to the same side, so only that phase matters.
            return search.entering(stage)._replace(restarted=True), int(search.sides[2] > 0)
        return search.entering(stage), None

    def _next_stage(self, search: Search) -> Stage:
        """The stage that follows a review before LEARNING. It may be the present one."""
        # BRACKETING and PINNING each last at least as long as the tuning of the worms.
        is_early = search.rounds < TUNING_ROUNDS
        if search.stage == Stage.BRACKETING and is_early:
            return Stage.BRACKETING

        gap = search.ends[1] - search.ends[0]
        learning_or_barred = Stage.BARRED if self.mode == "never" else Stage.LEARNING
        # With no barrier, a weight is learned only if a range of N is wanted, and that range is over one unit wide. The
        # mode "always" skips the test for a barrier. In a dilute system the widths are below one unit and mean nothing,
        # so they count as 1.
        if self.mode == "always" or gap <= GAP_IN_WIDTHS * max(1, search.widths.mean()):
            return learning_or_barred if self.wants_range and gap > 1 else Stage.SETTLED
        if search.stage == Stage.BRACKETING:
            # After a restart all chains began in one phase. If a gap has opened again, both phases matter after all.
            return learning_or_barred if search.restarted else Stage.PINNING
        if search.stage == Stage.PINNING:
            return Stage.PINNING if is_early else Stage.RELEASING

        # These are the ends reached by the chains released at the lower and at the higher τ, or 0 if none is yet.
        lower, higher = search.sides[2:4]
        if lower == higher != 0:
            return Stage.BRACKETING
        # The released chains get 32 rounds to fall, and one more for every 128 sites, since an interface needs longer
        # to sweep a larger lattice. If one has not fallen by then, both phases are taken to matter.
        is_undecided = lower * higher == 0 and search.rounds < 32 + self.point.lattice.volume // 128
        return Stage.RELEASING if is_undecided else learning_or_barred
