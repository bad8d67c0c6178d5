"""The chains of a method that is written as `start` and `advance`.

All chains call the same object and functions. What those keep between calls, on `self` or in a module, is therefore
shared. That is harmless for a cache or a counter, and wrong for anything that belongs to one chain. So calls of a
sampler that keeps something are repeated in another order, and must give the same.

A round is one call of `advance` for each chain.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from comparison.methods.base import Method
from comparison.methods.clock import free
from comparison.methods.own import fingerprint
from comparison.methods.own.measurements import measurements_of
from comparison.methods.own.trees import Trees
from reference import Point
from reference.sampling import Chain, Independent, Measurements, State, chains_in, needed_by

# The state gets this entry if the sampler keeps values between its calls, and a repeated round gave other numbers.
# A miss of the truth is then `inconclusive`, since the chains may have disturbed each other.
ENTANGLED = "entangled"
SHARING = "on self, in a class, in a closure or in a module, which all chains share"
REMEDY = "Keep what belongs to a chain in the state that start and advance return, and draw only from `random`"
MAY_BE_ENTANGLED = f"advance changes values {SHARING}, and equal calls gave different results. {REMEDY}"
# Two calls count as equal within this, since a cached value may round differently from one that is computed anew.
ROUNDING = 1e-10
# `_feels_other_starts` compares this many calls, since a value from the wrong chain need not change any one of them.
TRIAL_CALLS = 50

# Looking into the user's code is our work, and not theirs.
contents = free()(fingerprint.contents)


class OwnChains(Independent):
    """Runs a user's chains. Trial calls come first, to see whether they repeat.

    The first call of `start` and of `advance` may prepare what later ones use, so it is charged. The repeats are free.

    Args:
        method: The user's.
        point: Where the chains run.
        chains: Their starts and step sizes.
        code: The user's object or functions, whose contents are watched for values that the chains share.
        any_name: Whether the method has an analysis of its own, and so may measure what it likes.

    Attributes:
        is_divisible: Whether a call depends on its arguments alone. A generator of the user's own, say, would give
            each worker the same numbers.
    """

    def __init__(self, method: Method, point: Point, chains: list[Chain], code: Any, any_name: bool) -> None:
        trees = Trees(code)
        members = [_OwnChain(method, point, chain, any_name, trees) for chain in chains]
        super().__init__(chains, members)
        # `_trial_repeats` says whether two equal trial calls agreed up to rounding. To divide the chains among workers
        # without changing a digit, they must agree exactly.
        self.is_divisible = self._trial_repeats = True
        self._code = code
        # `contents` is a digest of all that the code holds. If it changes across a call, that call has kept something.
        untouched = contents(code)
        # One chain of each step size is tried.
        for trial in {member.chain.step: member for member in members}.values():
            start = trial.start(np.random.SeedSequence(0))
            self._after_start = contents(code)
            state, first = trial.advance(start, 0)
            with free():
                _, again = trial.advance(start, 0)
                # A value that is kept may show only in a call from another state.
                trial.advance(state, 1)
            self.is_divisible &= _agree(first, again, within=0)
            self._trial_repeats &= _agree(first, again, within=ROUNDING)
        for member in members:
            member.names = set(first)
        # The first flag says whether `advance` changes shared values, and the second whether `start` leaves values
        # there that depend on the chain.
        self._keeps_something = contents(code) != self._after_start
        self._start_keeps_its_chain = self._after_start != untouched and self._tells_chains_apart(trial)
        self.is_divisible &= not self._start_keeps_its_chain

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state = super().start(seed, chosen)
        self._after_start = contents(self._code)
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        round_ = int(state["round"])
        # Rounds 1, 4, 9, ... are checked, which is √N of N. So a fault is likely to be found if it strikes more than a
        # share 1/√N of the rounds. A rarer one shifts the means by about that share, like the statistical error.
        is_checked = ENTANGLED not in state and round_ > 0 and math.isqrt(round_) ** 2 == round_
        # `contents` costs more than a round, so it is called only at squares with a single bit: the powers of 4.
        if is_checked and round_.bit_count() == 1 and not self._keeps_something:
            self._keeps_something = contents(self._code) != self._after_start
        after, measured = super().advance(state)
        if is_checked and self._keeps_something and not self._repeats(state, measured):
            # Here it is sure that one chain uses what `start` left for another, so the run fails.
            if self._start_keeps_its_chain and self._feels_other_starts():
                raise ValueError(f"start and advance keep values of one chain {SHARING}. {REMEDY}")
            # The run goes on, since the cause may be harmless: a step size that adapts, say, or a counter beside a
            # generator of the user's own.
            after[ENTANGLED], self.is_divisible = True, False
        if ENTANGLED in state:
            after[ENTANGLED] = True
        return after, measured

    @free()
    def _repeats(self, state: State, measured: Measurements) -> bool:
        """Whether the round gives the same again, with the chains in the opposite order."""
        if not self._trial_repeats:
            return False
        for row, index in reversed(list(enumerate(chains_in(state)))):
            _, again = super().advance(needed_by([index], state))
            if not _agree({name: rows[row] for name, rows in measured.items()}, again, within=ROUNDING):
                return False
        return True

    def _feels_other_starts(self) -> bool:
        """Whether a chain repeats from its own start, but not if another is started between its calls."""
        member = self.members[0]

        def first_calls(is_disturbed: bool) -> list[Measurements]:
            state = member.start(np.random.SeedSequence(0))
            rows = []
            for round_ in range(TRIAL_CALLS):
                if is_disturbed:
                    member.start(np.random.SeedSequence(1 + round_))
                state, measured = member.advance(state, round_)
                rows.append(measured)
            return rows

        alone, again, disturbed = map(first_calls, (False, False, True))
        agree = partial(_agree, within=ROUNDING)
        return all(map(agree, alone, again)) and not all(map(agree, alone, disturbed))

    @free()
    def _tells_chains_apart(self, trial: _OwnChain) -> bool:
        """Whether what `start` leaves in the user's shared variables depends on the chain.

        We start one chain, then another, and then the first again. If `start` stores its chain's action on `self`, say,
        the first and the third digest are equal, and the second differs. A counter gives three different digests, and
        a constant table three equal ones.
        """
        kept = []
        for member, seed in (trial, 0), (self.members[0], 1), (trial, 0):
            member.start(np.random.SeedSequence(seed))
            kept.append(contents(self._code))
        self._after_start = kept[2]
        return kept[0] == kept[2] != kept[1]


def _agree(first: Measurements, second: Measurements, within: float) -> bool:
    # `within` is the relative and the absolute tolerance. A measurement that `second` lacks counts as zero.
    return all(np.allclose(first[name], second.get(name, 0), within, within, equal_nan=True) for name in first)


@dataclass
class _OwnChain:
    """One chain. Its generator is seeded anew from its seed and the round, so the state need not hold a generator."""

    method: Method
    point: Point
    chain: Chain
    any_name: bool
    trees: Trees
    names: Collection[str] = ()

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        # `sector` is the element of the centre at which the loops start, or None for a disordered start.
        (suggested,) = self.point.model.configuration.starts(self.point.lattice, self.chain.sector, 1, random) + 0j
        state = self.trees.stored("chain", self.method.start(self.point, suggested, random))
        return state | {"seed": random.integers(2**63, size=2)}

    def advance(self, state: State, round_: int) -> tuple[State, Measurements]:
        random = np.random.default_rng([*state["seed"], round_])
        moved, returned = self.method.advance(self.point, self.trees.restored("chain", state), self.chain.step, random)
        measured = measurements_of(self.point, returned, self.any_name)
        if self.names and set(measured) != self.names:
            raise ValueError("advance must give the same measurements and weights every time")
        # A copy, since it may be the user's one work array, which the next chain overwrites.
        return self.trees.stored("chain", moved) | {"seed": state["seed"]}, measured
