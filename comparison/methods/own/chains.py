"""The chains of a method that is written as `start` and `advance`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from comparison.methods.own.code import ChildrenClock
from comparison.methods.own.measurements import measurements_of
from reference import Point
from reference.sampling import Chain, Independent, Measurements, State

if TYPE_CHECKING:
    from comparison.methods.base import Method


class OwnChains(Independent):
    """Each chain is first tried, so that whatever is compiled on first use is not charged.

    `is_divisible` says whether a call depends on its arguments alone. A generator of the user's own, say, would give
    each worker the same numbers.
    """

    def __init__(self, method: Method, point: Point) -> None:
        members = [_OwnChain(method, point, chain) for chain in method.chains(point)]
        super().__init__([member.chain for member in members], members)
        self.children_seconds, self.is_divisible = ChildrenClock(), True
        for trial in {member.chain.step: member for member in members}.values():
            start = trial.start(np.random.SeedSequence(0))
            (state, first), (_, again) = trial.advance(start, 0), trial.advance(start, 0)
            self.is_divisible &= all(np.array_equal(first[name], again.get(name, 0), equal_nan=True) for name in first)
            # This call may see a state of another type than the first.
            trial.advance(state, 1)
        for member in members:
            member.names = set(first)


@dataclass
class _OwnChain:
    method: Method
    point: Point
    chain: Chain
    names: Collection[str] = ()

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        angles = self.point.model.group.starting_angles(self.chain.sector, self.point.lattice.volume, random) + 0j
        state = np.array(self.method.start(self.point, angles, random))
        return {"seed": random.integers(2**63, size=2), "chain": state}

    def advance(self, state: State, round_: int) -> tuple[State, Measurements]:
        random = np.random.default_rng([*state["seed"], round_])
        moved, returned = self.method.advance(self.point, np.array(state["chain"]), self.chain.step, random)
        measured = measurements_of(self.point, returned, self.method.has_own_analysis)
        if self.names and set(measured) != self.names:
            raise ValueError("advance must give the same measurements and weights every time")
        # A copy, since it may be the user's one work array, which the next chain overwrites.
        return {"seed": state["seed"], "chain": np.array(moved)}, measured
