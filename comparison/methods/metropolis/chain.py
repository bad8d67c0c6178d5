"""Markov chains for any positive weight: how they start, the compiled loop, and one round of several chains.

A `Theory` is such a weight with its updates. `flat.Flat` lives on the real angles, and `contour.theory.Deformed` on a
contour in the complex ones. Between rounds, such a chain is just its eigenvalues z, shaped (rank, sites, walkers).
That of `gauge.Gauge` is its links, and z then stands for those.
The walkers are independent copies of the lattice, which fill the arrays when it is small. A round is one call of the
compiled loop for each chain, and gives one measurement from each. On a GPU it is a single call, with the walkers of
all chains side by side.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from comparison.methods.metropolis import SWEEPS
from comparison.methods.metropolis.action import PointArrays
from comparison.methods.metropolis.colours import neighbour_table
from comparison.methods.metropolis.compiler import on_device
from comparison.methods.metropolis.totals import Totals, chain_means, row_count
from comparison.methods.metropolis.update import Eigenvalues, RandomNumbers
from reference import Lattice, Model, Point
from reference.arrays import Complex, native_loop
from reference.compiler import compiled, on_gpu, own_settings
from reference.sampling import Chain, Measurements

# Each round has a stretch of a chain's random stream to itself, which is far longer than it needs.
WORDS_PER_ROUND = 2**36
# Gives the values on each configuration, from the point and the totals.
Measure = Callable[[Point, Totals], Measurements]


@dataclass(frozen=True)
class Theory(ABC):
    """A positive weight, with updates that sample it. It chooses its own form for a configuration, called `now`.

    A theory is an argument of compiled code. One kernel serves all theories with the same model and lattice.
    """

    model: Model = field(metadata={"static": True})
    lattice: Lattice = field(metadata={"static": True})
    couplings: PointArrays

    @abstractmethod
    def resumed(self, z: Array) -> Any:
        """The configuration that was kept as `z`, moved back onto the group so that rounding errors do not add up."""

    @abstractmethod
    def to_keep(self, now: Any) -> Array:
        """The array z that keeps the configuration `now` until the next round."""

    @abstractmethod
    def sweep(self, now: Any, stream: RandomNumbers) -> Any:
        """The configuration `now` after an update of every site, with random numbers from the `stream`."""

    @abstractmethod
    def rotate(self, now: Any, stream: RandomNumbers) -> Any:
        """The configuration `now` after it has tried another sector of the centre, which the `stream` chooses."""

    @abstractmethod
    def totals(self, now: Any) -> Totals:
        """The sums over the configuration `now`."""

    def markov_chain(self, z: Array, seed: Array, count: Any, most: int) -> tuple[Array, Array, Any]:
        """Makes further configurations of one chain. This is the body of a kernel.

        Args:
            z: The chain's eigenvalues.
            seed: The chain's seed, and the number of the round.
            count: How many configurations to make. It need not be known when compiling.
            most: An upper limit on `count`. It must be known when compiling, since it gives the results their shape.

        Returns:
            The last eigenvalues, the rows of all totals for `Totals.of_rows`, and the last configuration.
        """

        def step(index: Array, carry: tuple[Any, RandomNumbers, Array]) -> tuple[Any, RandomNumbers, Array]:
            now, stream, rows = carry
            now = stream.repeat(SWEEPS, lambda _, now, stream: self.sweep(now, stream), now)
            now = self.rotate(now, stream)
            totals = jnp.stack(jax.tree.leaves(self.totals(now)))
            return now, stream, lax.dynamic_update_index_in_dim(rows, totals, index, 0)

        first = self.resumed(z)
        rows = jnp.zeros((most, row_count(self.model), z.shape[-1]))
        stream = RandomNumbers(seed[0], seed[1] * WORDS_PER_ROUND)
        # This is `lax.fori_loop`, but faster. Its last argument is the size of the largest array in the loop.
        last, _, rows = native_loop(0, count, step, (first, stream, rows), z[0].size)
        return self.to_keep(last), rows.swapaxes(0, 1), last


@dataclass(frozen=True)
class SpinTheory(Theory):
    """A theory whose variables are the eigenvalues at each site. `neighbours` is the lattice's `neighbour_table`."""

    neighbours: Any

    @classmethod
    def _at(cls, point: Point, *other_fields: Any) -> Self:
        """The theory at this point, given the fields that a subclass adds."""
        couplings = PointArrays.of(point, point.mu)
        return on_device(cls(point.model, point.lattice, couplings, neighbour_table(point.lattice), *other_fields))

    @abstractmethod
    def configuration(self, eigenvalues: Eigenvalues) -> Any:
        """The configuration with these `eigenvalues`."""

    @abstractmethod
    def eigenvalues(self, now: Any) -> Eigenvalues:
        """The eigenvalues of the configuration `now`, in double precision."""

    def resumed(self, z: Array) -> Any:
        return self.configuration([Complex.of(part) * lax.rsqrt(part.real**2 + part.imag**2) for part in z])

    def to_keep(self, now: Any) -> Array:
        return jnp.stack([part.joined() for part in self.eigenvalues(now)])


def concatenated(parts: Iterable[Any]) -> Any:
    """The arrays of several `parts` of the lattice, joined along their sites."""
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def example_arguments(point: Point, walkers: int) -> tuple[np.ndarray, np.ndarray]:
    """Arrays shaped like the eigenvalues and the seed of a chain with so many `walkers` at this `point`."""
    return np.ones((*point.model.configuration.shape(point.lattice), walkers), complex), np.zeros(2, np.uint64)


def starting_eigenvalues(
    point: Point, chains: Sequence[Chain], walkers: int, random: np.random.Generator
) -> np.ndarray:
    """The first eigenvalues, for each call in a round, shaped (calls, rank, sites, walkers).

    Args:
        point: It gives the group and the lattice.
        chains: A disordered one has its angles anywhere, and an ordered one within 0.9 radians of zero.
        walkers: The number in each chain.
        random: It draws the angles.
    """
    group = point.model.group
    spreads = [np.pi if chain.sector is None else 0.9 for chain in chains]
    shape = group.rank, point.lattice.volume, walkers
    z = np.stack([np.exp(1j * random.uniform(-spread, spread, shape)) for spread in spreads])
    if not group.continuous:
        # Each site takes the element that is nearest to its first eigenvalue.
        z[:] = group.centre[np.abs(z[:, :1, ..., None] - group.centre).argmin(axis=-1)]
    return by_call(z)


def by_call(z: np.ndarray) -> np.ndarray:
    """The `z` of each call in a round, from that of each chain."""
    return np.concatenate(z, axis=-1)[None] if on_gpu() else z


@own_settings()
def run_chains(
    kernel: Callable[..., Any], chains: Iterable[tuple[Theory, np.ndarray, int]], round_: int, *arguments: Any
) -> tuple[Any, ...]:
    """Runs one round of several chains.

    Args:
        kernel: A compiled `Theory.markov_chain`, whose first two results are the eigenvalues and the rows of totals.
        chains: The theory, the eigenvalues and the seed of each call.
        round_: It selects the stretch of each chain's random stream.
        arguments: Any further ones that the kernel takes.

    Returns:
        Each of the kernel's results, by call. They stay on the device.
    """
    results = [kernel(theory, z, np.array([seed, round_], np.uint64), *arguments) for theory, z, seed in chains]
    return tuple(zip(*results, strict=True))


@own_settings()
def measuring(point: Point, measure: Measure, chains: int, walkers: int, count: int) -> Callable[[Any], Measurements]:
    """A function that turns the rows of totals from `run_chains` into each chain's measurement.

    Args:
        point: Where the chains run.
        measure: The method's. On a GPU it is compiled, since the totals are too many to send to the host.
        chains: How many there are.
        walkers: The number in each chain.
        count: The configurations that each walker makes in a round.
    """

    def means(rows: Any) -> Measurements:
        return chain_means(measure(point, Totals.of_rows(rows)))

    def means_of_joined(rows: Array) -> Measurements:
        return means(rows.reshape(-1, count, chains, walkers).swapaxes(1, 2))

    if not on_gpu():
        return lambda rows: means(np.stack(rows, axis=1))
    kernel = compiled(means_of_joined, jax.ShapeDtypeStruct((row_count(point.model), count, chains * walkers), float))
    return own_settings()(lambda rows: jax.device_get(kernel(*rows)))
