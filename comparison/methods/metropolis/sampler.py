"""The phase-quenched sampler at one point: independent chains, which may run on several workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from comparison.methods.metropolis import STARTS
from comparison.methods.metropolis.action import PointArrays
from comparison.methods.metropolis.chain import Measure, example_arguments, measuring, run_chains, starting_eigenvalues
from comparison.methods.metropolis.compiler import compiled_kernel, on_device
from comparison.methods.metropolis.flat import Flat, Windows
from comparison.methods.metropolis.gauge import Gauge, starting_links
from reference import Point, devices
from reference.compiler import on_gpu
from reference.sampling import Measurements, Sampler, State, chains_in, private


class MetropolisSampler(Sampler):
    """Metropolis chains on |weight|. The state has the `round`, the chains' `seeds`, and their `eigenvalues`.

    In a gauge theory that entry holds the links.

    A round gives one measurement from each chain. `private` marks an entry as one chain's own, so that each worker is
    sent only the eigenvalues of the chains that it runs. On a GPU, the first chain's entry holds those of all.

    Args:
        point: Where it samples, apart from μ.
        mus: That of each chain. The chains have a disordered and an ordered start in turn.
        measure: Gives the values on each configuration, from the point and the totals.
        walkers: The number of independent copies of the lattice in each chain.
        count: The configurations that each walker makes in a round.
    """

    is_divisible = True

    def __init__(self, point: Point, mus: Sequence[complex], measure: Measure, walkers: int, count: int) -> None:
        self.chains = STARTS * (len(mus) // 2)
        self._point, self._walkers = point, walkers
        self._means = measuring(point, measure, len(mus), walkers, count)
        couplings = [PointArrays.of(point, mu) for mu in mus]
        if on_gpu():
            # One call runs the walkers of all chains, which differ only in their fugacities.
            fugacities = np.column_stack([chain.fugacities for chain in couplings]).repeat(walkers, axis=1)
            couplings = [couplings[0]._replace(fugacities=fugacities)]
            walkers *= len(mus)
        theory = _theory(point)
        self._theories = [replace(theory, couplings=on_device(arrays)) for arrays in couplings]
        self._kernel = kernel_for(point, walkers, count)

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        random = np.random.default_rng(seed)
        state = {"round": 0, "seeds": random.integers(2**63, size=len(self.chains))}
        starts = starting_links if self._point.model.is_gauge else starting_eigenvalues
        z = starts(self._point, self.chains, self._walkers, random)
        return state | {private("eigenvalues", index): z[index] for index in chosen or range(len(z))}

    def advance(self, state: State) -> tuple[State, Measurements]:
        names = {index: private("eigenvalues", index) for index in chains_in(state)}
        chains = [(self._theories[index], state[name], state["seeds"][index]) for index, name in names.items()]
        z, rows = run_chains(self._kernel, chains, state["round"])
        after = state | dict(zip(names.values(), z, strict=True)) | {"round": state["round"] + 1}
        return after, self._means(rows)


def _theory(point: Point) -> Flat | Gauge:
    return Gauge.of(point) if point.model.is_gauge else Flat.of(point)


def kernel_for(point: Point, walkers: int, count: int, windowed: bool = False) -> Callable[..., Any]:
    """The Markov chain of the phase-quenched theory, compiled for `run_chains`.

    Args:
        point: The kernel serves all points with its model and lattice, and with real or complex couplings like it.
        walkers: The number in a chain.
        count: The configurations that each walker makes in a round.
        windowed: Whether the theory has windows.
    """
    # Compiling needs only the shapes and types of the arguments, so the couplings and the windows are dummies.
    return _kernel(
        replace(point, tau=0.01j * point.is_complex, kappa=0, mu=0), walkers, count, windowed, devices.current()
    )


@lru_cache(maxsize=32)
def _kernel(point: Point, walkers: int, count: int, windowed: bool, device: str) -> Callable[..., Any]:
    example = Flat.of(point, Windows(*np.zeros((3, walkers)))) if windowed else _theory(point)
    if device == devices.GPU:
        # Each walker has its own fugacities.
        fugacities = np.outer(example.couplings.fugacities, np.ones(walkers))
        example = replace(example, couplings=example.couplings._replace(fugacities=fugacities))
    return compiled_kernel(
        lambda theory, z, seed: theory.markov_chain(z, seed, count, count)[:2],
        example,
        *example_arguments(point, walkers),
    )
