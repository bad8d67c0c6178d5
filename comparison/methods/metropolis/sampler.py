"""Metropolis sampling in the original variables, with the modulus of the weight.

A `Theory` says what that is: `flat.Flat` on the real angles, and `contour.theory.Deformed` on another contour.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from comparison.methods.metropolis import SWEEPS, walkers_and_configurations
from comparison.methods.metropolis.colours import Neighbours
from comparison.methods.metropolis.flat import Flat, Windows
from comparison.methods.metropolis.totals import PointArrays, Totals
from comparison.methods.metropolis.update import Eigenvalues, RandomNumbers
from reference import Lattice, Model, Point
from reference.arrays import CPU_OPTIONS, Complex, native_loop
from reference.compiler import OptimisationBarrier, compiled, own_settings
from reference.groups import Group
from reference.sampling import Chain, Measurements, State, chains_in, private

STARTS = Chain("disordered"), Chain("ordered")
# Far more random words than any round uses.
WORDS_PER_ROUND = 2**36


class Theory(Protocol):
    """A positive weight, with its updates. It chooses how to hold a configuration."""

    def configuration(self, eigenvalues: Eigenvalues) -> Any: ...

    def eigenvalues(self, now: Any) -> Eigenvalues: ...

    def sweep(self, now: Any, stream: RandomNumbers) -> tuple[Any, RandomNumbers]:
        """Update every site."""

    def rotate(self, now: Any, stream: RandomNumbers) -> tuple[Any, RandomNumbers]:
        """Try another sector of the centre for the whole lattice."""

    def totals(self, now: Any) -> Totals: ...


def markov_chain(theory: Theory, z: Array, seed: Array, count: Any, most: int = 0) -> tuple[Any, Array, Array]:
    """The last of `count` configurations, its eigenvalues, and the packed totals of each. `seed` has the round too.

    A `count` that is not known when compiling needs `most`, its upper limit.
    """

    def step(index: Array, carry: tuple[Any, RandomNumbers, Array]) -> tuple[Any, RandomNumbers, Array]:
        now, stream, rows = carry
        now, stream = theory.rotate(*lax.fori_loop(0, SWEEPS, lambda _, at: theory.sweep(*at), (now, stream)))
        return now, stream, lax.dynamic_update_index_in_dim(rows, theory.totals(now).packed(), index, 0)

    first = theory.configuration([Complex.of(own) * lax.rsqrt(own.real**2 + own.imag**2) for own in z])
    rows = jnp.zeros((most or count, *jax.eval_shape(lambda: theory.totals(first).packed()).shape))
    last, _, rows = native_loop(
        0, count, step, (first, RandomNumbers(seed[0], seed[1] * WORDS_PER_ROUND), rows), z[0].size
    )
    return last, jnp.stack([own.joined() for own in theory.eigenvalues(last)]), rows.swapaxes(0, 1)


def starting_eigenvalues(group: Group, start: Chain, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Shaped (rank, sites, walkers)."""
    spread = np.pi if start.sector is None else 0.9
    z = np.exp(1j * random.uniform(-spread, spread, (group.rank, *shape)))
    if not group.continuous:
        z[:] = group.centre[np.abs(z[0, ..., None] - group.centre).argmin(axis=-1)]
    return z


def seed_for(state: State, index: int) -> np.ndarray:
    return np.array([state["seeds"][index], state["round"]], np.uint64)


class Sampler:
    """Offers `reference.sampling.Divisible`, with a disordered and an ordered chain at each of `mus`."""

    def __init__(self, point: Point, mus: Sequence[complex], measure: Callable[[Point, Totals], Measurements]) -> None:
        self.chains, self._point, self._measure = STARTS * len(mus), point, measure
        with own_settings():
            self._couplings = jax.device_put([PointArrays.of(point, mu) for mu in mus for _ in STARTS])
            self._neighbours = jax.device_put(Neighbours.of(point.lattice))
            self._run = flat_chain(point.model, point.lattice, *walkers_and_configurations(point.lattice))

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        random, lattice = np.random.default_rng(seed), self._point.lattice
        state: State = {"round": 0, "seeds": random.integers(2**63, size=len(self.chains))}
        shape = lattice.volume, walkers_and_configurations(lattice)[0]
        for index, chain in enumerate(self.chains):
            z = starting_eigenvalues(self._point.model.group, chain, shape, random)
            if not chosen or index in chosen:
                state[private("eigenvalues", index)] = z
        return state

    def waits(self, state: State) -> bool:
        return False

    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = dict(state, round=int(state["round"]) + 1), []
        with own_settings():
            for index in chains_in(state):
                name, seed = private("eigenvalues", index), seed_for(state, index)
                after[name], row = self._run(state[name], seed, self._couplings[index], self._neighbours, None)
                rows.append(row)
        measured = self._measure(self._point, Totals.unpacked(np.stack(rows, axis=1).reshape(len(row), len(rows), -1)))
        return after, {name: values.real.mean(axis=1) for name, values in measured.items()}


@lru_cache(maxsize=32)
def flat_chain(model: Model, lattice: Lattice, walkers: int, count: int, windowed: bool = False) -> Callable[..., Any]:
    """`markov_chain` for `Flat`, compiled for any couplings."""

    def run(z: Array, seed: Array, couplings: PointArrays, neighbours: Neighbours, windows: Windows | None) -> Any:
        barrier = OptimisationBarrier(couplings.width > 0)
        return markov_chain(Flat(model, lattice, couplings, neighbours, barrier, windows), z, seed, count)[1:]

    z = np.ones((model.group.rank, lattice.volume, walkers), complex)
    couplings, windows = PointArrays.of(Point(lattice, 0, 0, 0, model), 0), Windows(*np.zeros((3, walkers)))
    examples = z, np.zeros(2, np.uint64), couplings, Neighbours.of(lattice), windows if windowed else None
    return compiled(run, *examples, **CPU_OPTIONS)
