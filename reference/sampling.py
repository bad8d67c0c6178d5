"""The interface that every sampler offers, and how the entries of a state are shared out among chains.

A state is a dict of arrays. An entry's name says who needs it:

    round       common to all chains
    links@3     private to chain 3
    phase#3     posted by chain 3: only that chain writes it, but any may read it
"""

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
# The measurement that holds a chain's number of walkers: the copies of the lattice that its other ones average over.
WALKERS = "walkers"
# Starts the name of an entry of a state that a method's `train` gave. The runner adds those to each state.
TRAINED = "trained_"
# The names of the starts that are ordered in each sector of the group's centre.
ORDERED_STARTS = ("ordered", "rotated", "rotated_back")


class Chain(NamedTuple):
    """How a chain starts, and its step size if it has one.

    Args:
        start: `disordered`, or one of ORDERED_STARTS.
        step: Results are extrapolated to a step of 0.
    """

    start: str
    step: float = 0.0

    @property
    def sector(self) -> int | None:
        """The element of the group's centre at which the loops start, or None for a disordered start."""
        return ORDERED_STARTS.index(self.start) if self.start in ORDERED_STARTS else None


class Sampler:
    """All chains of one simulation. Building a sampler compiles it, and `start` and `advance` are pure.

    Attributes:
        chains: Those that it runs, in the order of the measurements' rows.
        is_divisible: Whether its chains can run in different places, with the same digits. Each entry of its state is
            then common to all chains, or named by `private` or `posted`. `advance` runs the chains whose private
            entries it is given, and measures those. It may read any chain's posts.
        notices: What it has to tell the user.
    """

    chains: Sequence[Chain]
    is_divisible = False
    notices: Sequence[str] = ()

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        """The first state from this `seed`. A divisible sampler may be asked for the `chosen` chains alone."""
        raise NotImplementedError

    def advance(self, state: State) -> tuple[State, Measurements]:
        """One round from this `state`: the next state, and one more measurement from each chain.

        A measurement named `tuning` is non-zero while the sampler still adapts itself. One named
        `zero_mean` has components whose means are known to vanish.
        """
        raise NotImplementedError

    def waits(self, state: State) -> bool:
        """Whether the round after this `state` needs what the other chains posted in the last one."""
        return False


class MarkovChain(Protocol):
    """One chain that needs no other. Its state has plain names."""

    def start(self, seed: np.random.SeedSequence) -> State:
        """The chain's first state, from its own `seed`."""

    def advance(self, state: State, round_: int) -> tuple[State, Measurements]:
        """The next state and one measurement, from the `state` before the round with the number `round_`."""


class Independent(Sampler):
    """A divisible sampler made of chains that never meet. A chain has zeros for what only the others measure.

    Args:
        chains: How each chain starts.
        members: The code that runs each chain.
        streams: For each chain, the numbers that `child` makes its seed from. By default that is the chain's number.
    """

    is_divisible = True

    def __init__(
        self, chains: Sequence[Chain], members: Sequence[MarkovChain], streams: Sequence[tuple[int, ...]] = ()
    ) -> None:
        self.chains, self.members = chains, members
        self._streams = streams or [(index,) for index in range(len(chains))]

    @staticmethod
    def joined(parts: Sequence[Independent]) -> Independent:
        """One sampler with the chains of all `parts`. The number of a part's first chain keeps its seeds apart."""
        firsts = itertools.accumulate((len(part.chains) for part in parts), initial=0)
        return Independent(
            [chain for part in parts for chain in part.chains],
            [member for part in parts for member in part.members],
            [(first, *stream) for part, first in zip(parts, firsts, strict=False) for stream in part._streams],
        )

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {"round": 0}
        for index in chosen or range(len(self.chains)):
            state |= _as_private(self.members[index].start(child(seed, *self._streams[index])), index)
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = {"round": state["round"] + 1}, []
        for index in chains_in(state):
            mark = private("", index)
            entries = {key.removesuffix(mark): value for key, value in state.items() if key.endswith(mark)}
            entries, row = self.members[index].advance(entries, int(state["round"]))
            after |= _as_private(entries, index)
            rows.append(row)
        examples = {name: value for row in rows for name, value in row.items()}
        return after, {
            name: np.array([row[name] if name in row else np.zeros_like(example) for row in rows])
            for name, example in examples.items()
        }


def _as_private(entries: State, chain: int) -> State:
    return {private(name, chain): value for name, value in entries.items()}


def measurement_seconds(volume: int) -> float:
    """About what one measurement of flux or Langevin costs at this `volume`, for use where none has been timed."""
    # As a rule of thumb, a site takes 3 µs, and no lattice takes less than 3 ms.
    return 3e-6 * max(volume, 1000)


def private(name: str, chain: int) -> str:
    """The key of an entry of this `name` that only this `chain` reads and writes."""
    return f"{name}@{chain}"


def posted(name: str, chain: int) -> str:
    """The key of an entry of this `name` that this `chain` writes, and any chain may read."""
    return f"{name}#{chain}"


def owner(key: str) -> int | None:
    """The chain that writes the entry with this `key`, or None if it is common to all."""
    _, mark, chain = key.replace("#", "@").partition("@")
    return int(chain) if mark else None


def chains_in(state: State) -> list[int]:
    """The numbers of the chains whose private entries this `state` holds."""
    return sorted({int(key.partition("@")[2]) for key in state if "@" in key})


def needed_by(chosen: Sequence[int], state: State) -> State:
    """The entries of a `state` that the `chosen` chains read: all but the private ones of the others."""
    return {key: value for key, value in state.items() if "@" not in key or owner(key) in chosen}


def written_by(chosen: Sequence[int], state: State) -> State:
    """The entries of a `state` that the `chosen` chains write: their own, and the common ones."""
    return {key: value for key, value in state.items() if owner(key) in (None, *chosen)}


def trained_in(state: State | None) -> State:
    """The entries of a `state` that came from training, under the names that `train` gave them."""
    return {key.removeprefix(TRAINED): array for key, array in (state or {}).items() if key.startswith(TRAINED)}


def child(seed: np.random.SeedSequence, *numbers: int) -> np.random.SeedSequence:
    """The child of a `seed` with these `numbers`. Unlike `seed.spawn`, it does not depend on earlier calls."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *numbers))
