"""Several Langevin samplers that run as one simulation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reference.sampling import Chain, Divisible, Measurements, State, chains_in, child, needed_by, owner, private


@dataclass
class SideBySide:
    """Offers `reference.sampling.Divisible`. A chain has zeros for the measurements that its sampler does not make."""

    samplers: Sequence[Divisible]

    @property
    def chains(self) -> list[Chain]:
        return [chain for sampler in self.samplers for chain in sampler.chains]

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {}
        for sampler, first, own in self._parts(range(len(self.chains)) if chosen is None else chosen):
            state |= _renumbered(sampler.start(child(seed, first), [chain - first for chain in own]), first)
        return state

    def waits(self, state: State) -> bool:
        return False

    def advance(self, state: State) -> tuple[State, Measurements]:
        after: State = {}
        measured: dict[str, np.ndarray] = {}
        chosen = chains_in(state)
        for sampler, first, own in self._parts(chosen):
            moved, values = sampler.advance(_renumbered(needed_by(own, state), -first))
            after |= _renumbered(moved, first)
            for name, rows in values.items():
                measured.setdefault(name, np.zeros((len(chosen), *rows.shape[1:])))[np.isin(chosen, own)] = rows
        return after, measured

    def _parts(self, chosen: Sequence[int]) -> Iterator[tuple[Divisible, int, list[int]]]:
        """Each sampler that has some of these chains, the number of its first chain, and those that it has."""
        first = 0
        for sampler in self.samplers:
            if own := [chain for chain in chosen if first <= chain < first + len(sampler.chains)]:
                yield sampler, first, own
            first += len(sampler.chains)


def _renumbered(state: State, by: int) -> State:
    return {
        key if (chain := owner(key)) is None else private(key.partition("@")[0], chain + by): value
        for key, value in state.items()
    }
