"""What makes a scalar loop fast under XLA on a CPU, beyond `reference.compiler`. None of it is physics."""

from __future__ import annotations

import time
from functools import lru_cache, partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference.compiler import OptimisationBarrier, compiled, native

# No minimum here meets a NaN.
CPU_OPTIONS = {"xla_cpu_enable_fast_min_max": True}
# An iteration of the loop in `loops_are_native` takes under 50 ns as machine code, and over 300 ns otherwise.
SLOWEST_NATIVE_ITERATION = 2e-7


@lru_cache
def loops_are_native() -> bool:
    """Whether `native` still works in this release of JAX. Only a clock can tell."""

    def loop(array: Array, count: Array) -> Array:
        def iteration(index: Array, array: Array) -> Array:
            for _ in range(4):
                array = add(array, OptimisationBarrier(count > 0)(partial(read, array, index % array.size)), index)
            # Never run, but it makes the loop look too costly for XLA to join of its own accord.
            return lax.fori_loop(count, 0, lambda _, whole: whole * whole, array)

        return native(lambda start: lax.fori_loop(0, count, iteration, start), array)

    arguments = np.zeros(4096, np.int64), np.int64(5000)
    run = compiled(loop, *arguments, **CPU_OPTIONS)

    def seconds() -> float:
        wall, cpu = time.perf_counter(), time.process_time()
        run(*arguments).block_until_ready()
        # Other processes lengthen the first, and other threads the second.
        return min(time.perf_counter() - wall, time.process_time() - cpu)

    return min(seconds() for _ in range(5)) < SLOWEST_NATIVE_ITERATION * int(arguments[1])


def choose(condition: Array, if_true: Array | int, if_false: Array | int) -> Array:
    """`jnp.where` for whole numbers. That may become a branch, which a random condition often mispredicts."""
    return if_false + condition * (if_true - if_false)


def read(array: Array | np.ndarray, index: Array | int) -> Array:
    """array[index]."""
    return lax.dynamic_index_in_dim(array, _unsigned(index), keepdims=False)


def read_several(array: Array | np.ndarray, first: Array, count: int) -> list[Array]:
    """array[first : first + count], whose bounds are checked only once."""
    return list(lax.dynamic_slice_in_dim(array, _unsigned(first), count))


def write(array: Array, index: Array | int, value: Array) -> Array:
    """The array after array[index] = value."""
    return lax.dynamic_update_index_in_dim(array, value, _unsigned(index), 0)


def add(array: Array, index: Array | int, amount: Array) -> Array:
    """The array after array[index] += amount."""
    return write(array, index, read(array, index) + amount)


def _unsigned(index: Array | int) -> Array:
    """XLA bounds every index, and an unsigned one needs only one comparison."""
    return jnp.asarray(index).astype(jnp.uint32)
