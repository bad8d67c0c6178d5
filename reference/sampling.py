"""The interface that every sampler offers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

# Named arrays: all that a sampler needs to go on, its random numbers included.
State = dict[str, Any]
# For each name, an array with one row for each chain that ran.
Measurements = Mapping[str, Any]
# Starts the name of a measurement that holds single values. Where others are averaged, it is thinned out.
DRAWN = "drawn_"


class Chain(NamedTuple):
    """How a chain starts, and its step size if it has one.

    Args:
        start: `disordered`, `ordered`, or `rotated`, which is ordered in another sector of the group's centre.
        step: Results are extrapolated to a step of 0.
    """

    start: str
    step: float = 0.0

    @property
    def sector(self) -> int | None:
        return {"ordered": 0, "rotated": 1}.get(self.start)


class Sampler(Protocol):
    """Building a sampler compiles it. Its two methods are pure.

    One that needs more code later compiles that in `prepare(state)`, which is called before each round and not timed.
    """

    @property
    def chains(self) -> Sequence[Chain]: ...

    def start(self, seed: np.random.SeedSequence) -> State:
        """The state of all chains before the first measurement."""

    def advance(self, state: State) -> tuple[State, Measurements]:
        """One round: one more measurement from each chain.

        A measurement named `tuning` is non-zero while the sampler still adapts itself. One named
        `zero_mean` has components whose means are known to vanish.
        """


class Divisible(Sampler, Protocol):
    """A sampler whose chains can run in different places, with the same digits.

    An entry of its state is either common to all chains, or belongs to one and is named by `private` or `posted`.
    `advance` runs the chains whose private entries it is given, and measures those. It may read any chain's posts.
    """

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        """The common entries, and those of the chosen chains."""

    def waits(self, state: State) -> bool:
        """Whether the next round needs what the other chains posted in the last one."""


class MarkovChain(Protocol):
    """One chain that needs no other. Its state has plain names."""

    def start(self, seed: np.random.SeedSequence) -> State: ...

    def advance(self, state: State, round_: int) -> tuple[State, Measurements]: ...


class Independent:
    """Offers `Divisible`, for chains that never meet. A chain has zeros for the measurements that only others make.

    `members` run the `chains`. Each is seeded by its number, or by its entry in `streams`.
    """

    def __init__(
        self, chains: Sequence[Chain], members: Sequence[MarkovChain], streams: Sequence[tuple[int, ...]] = ()
    ) -> None:
        self.chains, self.members = chains, members
        self._streams = streams or [(index,) for index in range(len(chains))]

    @staticmethod
    def joined(parts: Sequence[Independent]) -> Independent:
        firsts = itertools.accumulate((len(part.chains) for part in parts), initial=0)
        return Independent(
            [chain for part in parts for chain in part.chains],
            [member for part in parts for member in part.members],
            [(first, *stream) for part, first in zip(parts, firsts, strict=False) for stream in part._streams],
        )

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {"round": 0}
        for index in chosen or range(len(self.chains)):
            own = self.members[index].start(child(seed, *self._streams[index]))
            state |= {private(name, index): value for name, value in own.items()}
        return state

    def waits(self, state: State) -> bool:
        return False

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = {"round": state["round"] + 1}, []
        for index in chains_in(state):
            mark = private("", index)
            own = {key.removesuffix(mark): value for key, value in state.items() if key.endswith(mark)}
            own, row = self.members[index].advance(own, int(state["round"]))
            after |= {private(name, index): value for name, value in own.items()}
            rows.append(row)
        examples = {name: value for row in rows for name, value in row.items()}
        return after, {
            name: np.array([row[name] if name in row else np.zeros_like(example) for row in rows])
            for name, example in examples.items()
        }


def measurement_seconds(volume: int) -> float:
    """About what one measurement of flux or Langevin costs. It stands in where none has been timed."""
    return 3e-6 * max(volume, 1000)


def private(name: str, chain: int) -> str:
    return f"{name}@{chain}"


def posted(name: str, chain: int) -> str:
    return f"{name}#{chain}"


def owner(key: str) -> int | None:
    """The chain that an entry of a state belongs to, if any."""
    _, mark, chain = key.replace("#", "@").partition("@")
    return int(chain) if mark else None


def chains_in(state: State) -> list[int]:
    return sorted({int(key.partition("@")[2]) for key in state if "@" in key})


def needed_by(chosen: Sequence[int], state: State) -> State:
    return {key: value for key, value in state.items() if "@" not in key or owner(key) in chosen}


def written_by(chosen: Sequence[int], state: State) -> State:
    return {key: value for key, value in state.items() if owner(key) in (None, *chosen)}


def child(seed: np.random.SeedSequence, *numbers: int) -> np.random.SeedSequence:
    """As `seed.spawn`, but the same however often and in whatever order it is called."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *numbers))
