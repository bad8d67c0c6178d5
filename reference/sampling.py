"""The interface that every sampler offers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

# Named arrays: all that a sampler needs to go on, its random numbers included.
State = dict[str, Any]
# For each name, an array with one row for each chain.
Measurements = Mapping[str, Any]


class Chain(NamedTuple):
    """How a chain starts, and its step size if it has one."""

    start: str
    step: float = 0.0


class Sampler(Protocol):
    """Building a sampler compiles it. Its two methods are pure."""

    @property
    def chains(self) -> Sequence[Chain]: ...

    def start(self, seed: np.random.SeedSequence) -> State:
        """The state of all chains before the first measurement."""

    def advance(self, state: State) -> tuple[State, Measurements]:
        """One round: one more measurement from each chain.

        A measurement named `tuning` is non-zero while the sampler still adapts itself. One named
        `zero_mean` has components whose means are known to vanish.
        """
