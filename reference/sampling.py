"""The interface that every sampler offers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

# Named arrays: all that a sampler needs to go on, its random numbers included.
State = dict[str, Any]
# For each name, an array with one row for each chain that ran.
Measurements = Mapping[str, Any]
# Starts the name of a measurement that holds single values. Where others are averaged, it is thinned out.
DRAWN = "drawn_"


class Chain(NamedTuple):
    """How a chain starts, and its step size if it has one."""

    start: str
    step: float = 0.0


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


def child(seed: np.random.SeedSequence, number: int) -> np.random.SeedSequence:
    """As `seed.spawn`, but the same however often and in whatever order it is called."""
    return type(seed)(seed.entropy, spawn_key=(*seed.spawn_key, number))
