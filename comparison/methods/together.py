"""Several samplers that run as one simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reference.sampling import Chain, Measurements, Sampler, State


@dataclass
class SideBySide:
    """A chain has zeros for the measurements that its own sampler does not make."""

    samplers: Sequence[Sampler]

    @property
    def chains(self) -> list[Chain]:
        return [chain for sampler in self.samplers for chain in sampler.chains]

    def start(self, seed: np.random.SeedSequence) -> State:
        seeds = seed.spawn(len(self.samplers))
        return _joined([sampler.start(own) for sampler, own in zip(self.samplers, seeds, strict=True)])

    def advance(self, state: State) -> tuple[State, Measurements]:
        states = []
        measured: dict[str, np.ndarray] = {}
        for number, sampler in enumerate(self.samplers):
            own = {name.partition("_")[2]: array for name, array in state.items() if name.startswith(f"{number}_")}
            after, values = sampler.advance(own)
            states.append(after)
            first = sum(len(earlier.chains) for earlier in self.samplers[:number])
            for name, rows in values.items():
                measured.setdefault(name, np.zeros((len(self.chains), *rows.shape[1:])))[first : first + len(rows)] = (
                    rows
                )
        return _joined(states), measured


def _joined(states: list[State]) -> State:
    return {f"{number}_{name}": array for number, state in enumerate(states) for name, array in state.items()}
