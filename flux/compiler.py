"""Every trick that makes flux's scalar loops fast under XLA on a CPU. None of it is physics.

To follow a move, it is enough to read these functions as their plain equivalents:

    read(table, i, j)           table[i, j]
    read_several(array, i, k)   array[i : i + k]
    write(array, i, value)      array[i] = value, which returns the new array
    add(array, i, amount)       array[i] += amount, likewise
    choose(condition, a, b)     a if condition else b
    unpack(pack(a, b))          a, b
    @computed_once              no change
"""

from __future__ import annotations

import itertools
import time
import timeit
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference.compiler import Packing, compiled, native, staging, stored

T = TypeVar("T")

# XLA may use the processor's plain minimum, since no minimum in flux meets a NaN.
CPU_OPTIONS = {"xla_cpu_enable_fast_min_max": True}
# `pack` gives each of its two numbers this many bits.
HALF = 16
# An iteration of the loop in `loops_are_native` takes under 50 ns as machine code, and over 300 ns otherwise.
SLOWEST_NATIVE_ITERATION = 2e-7


def read(table: Array | np.ndarray, *indices: Array | int) -> Array:
    """The entry or the row of the `table` at these `indices`."""
    row = table.shape[len(indices) :]
    starts = [_unsigned(index) for index in indices + (0,) * len(row)]
    return lax.dynamic_slice(table, starts, (1,) * len(indices) + row).reshape(row)


def read_several(array: Array, first: Array, count: int) -> Array:
    """Neighbouring entries, whose bounds are checked only once.

    Args:
        array: A flat one.
        first: The index of the first entry.
        count: How many entries.
    """
    return lax.dynamic_slice_in_dim(array, _unsigned(first), count)


def write(array: Array, index: Array | int, value: Array) -> Array:
    """The `array`, with this `value` at the `index`."""
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(index), 0)


def add(array: Array, index: Array | int, amount: Array) -> Array:
    """The `array`, with this `amount` added at the `index`."""
    return write(array, index, read(array, index) + amount)


def _unsigned(index: Array | int) -> Array:
    """XLA clamps every index to the array, and an unsigned one needs only one comparison."""
    return jnp.uint32(index)


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`if_true` where the `condition` holds, and otherwise `if_false`. Both are whole numbers, or tuples of them.

    `jnp.where` may become a branch, which the processor often mispredicts if the condition is random.
    """
    return jax.tree.map(lambda yes, no: no + condition * (yes - no), if_true, if_false)


def pack(first: Array, second: Array) -> Array:
    """Two small whole numbers, `first` and `second`, as one. Packed numbers add up part by part."""
    return first + (second << HALF)


def unpack(packed: Array) -> tuple[Array, Array]:
    """The two numbers in a `packed` one."""
    return packed & 2**HALF - 1, packed >> HALF


def unpack_one(packed: Array, which: Array | int, bits: int = HALF) -> Array:
    """One of the two numbers in a `packed` one: the lower if `which` is 0, or else the higher. Each has `bits` bits."""
    return packed >> bits * which & 2**bits - 1


def computed_once(step: Callable[..., T]) -> Callable[..., T]:
    """Makes a `step` of a move finish, and store its results, before the move goes on.

    XLA would otherwise repeat the step for each use of a result. It would also copy the whole lattice, so as to repeat
    the step's reads after the move has written there. The step's first argument must be the `System`, since
    `staging` needs a condition that is always true without the compiler knowing so, and τ ≥ 0 is one.
    """

    def once(system: Any, *arguments: Any) -> T:
        with staging(system.tau >= 0):
            return stored(partial(step, system, *arguments))

    return once


class MeasurementKernel:
    """One measurement of one chain, compiled.

    Args:
        loop: Maps (system, legs, random counter) to the sums over all turns. It becomes one piece of machine code.
        summary: Maps the system and those sums to (legs, flows, reading). The reading is a tree of small arrays.
        examples: The arguments of `loop`, or their shapes.
    """

    def __init__(self, loop: Callable[..., Any], summary: Callable[..., Any], *examples: Any) -> None:
        def run(system: Any, *arguments: Any) -> tuple[Array, Array, Array]:
            legs, flows, reading = summary(system, native(loop, system, *arguments))
            return legs, flows, self._packing.pack(reading)

        self._packing = Packing()
        self.code: Any = compiled(run, *examples, **CPU_OPTIONS)

    def __call__(self, chains: Iterable[tuple[Any, ...]]) -> tuple[Sequence[Array], Sequence[Array], Any]:
        """The legs, the flows and the reading of several `chains`, each of which is the arguments of `loop`.

        Every result has the chains as its first axis.
        """
        legs, flows, readings = zip(*itertools.starmap(self.code, chains), strict=True)
        return legs, flows, self._packing.unpack(np.stack(readings))


@lru_cache
def loops_are_native() -> bool:
    """Whether `native` still gives machine code in this release of JAX. Only a clock can tell."""

    def loop(array: Array, count: Array) -> Array:
        def iteration(index: Array, array: Array) -> Array:
            # These four staged reads and writes stand for the steps of a move.
            for _ in range(4):
                with staging(count > 0):
                    array = add(array, stored(partial(read, array, index % array.size)), index)
            # This inner loop never runs. It makes the outer one look too costly for XLA to join of its own accord.
            return lax.fori_loop(count, 0, lambda _, whole: whole * whole, array)

        return native(lambda start: lax.fori_loop(0, count, iteration, start), array)

    array, count = np.zeros(4096, np.int64), 5000
    run = compiled(loop, array, count, **CPU_OPTIONS)
    # Other processes lengthen the wall time, and other threads lengthen the CPU time, so the least of all counts.
    seconds = min(
        timeit.timeit(lambda: run(array, count).block_until_ready(), timer=clock, number=1)
        for clock in [time.perf_counter, time.process_time] * 5
    )
    return seconds < SLOWEST_NATIVE_ITERATION * count
