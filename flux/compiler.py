"""What makes a scalar loop fast under XLA on a CPU. None of it is physics."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import Array, lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.experimental.xla_metadata import set_xla_metadata

from reference import cache

T = TypeVar("T")

# The YNNPACK library is slower than plain loops on arrays this small, and no minimum here meets a NaN.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_enable_fast_min_max": True}
# A turn of the loop in `loops_are_native` takes under 50 ns as machine code, and over 300 ns otherwise.
SLOWEST_NATIVE_TURN = 2e-7


def native(function: Callable[..., T], *arguments: Any) -> T:
    """Run `function` as one piece of machine code, not as operations dispatched one by one.

    XLA does not document the attribute. Without it the results are the same, only slower.
    Pass tables as arguments: a constant of over 10,000 bytes in here aborts the compiler.
    """

    def inlined(*inner: Any) -> T:
        # Marked too, each `jnp` call in here would stay a call, with its result in memory.
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return function(*inner)

    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(inlined)(*arguments)


@lru_cache
def loops_are_native() -> bool:
    """Whether `native` still works in this release of JAX. Only a clock can tell."""

    def loop(array: Array, count: Array) -> Array:
        def turn(index: Array, array: Array) -> Array:
            for _ in range(4):
                array = add(array, before_writing(count > 0, partial(read, array, index % array.size)), index)
            # Never run, but it makes the loop look too costly for XLA to join of its own accord.
            return lax.fori_loop(count, 0, lambda _, whole: whole * whole, array)

        return native(lambda start: lax.fori_loop(0, count, turn, start), array)

    arguments = np.zeros(4096, np.int64), np.int64(5000)
    kernel = kept("loop", lambda: compiled(loop, *arguments))

    def seconds() -> float:
        wall, cpu = time.perf_counter(), time.process_time()
        kernel(*arguments).block_until_ready()
        # Other processes lengthen the first, and other threads the second.
        return min(time.perf_counter() - wall, time.process_time() - cpu)

    return min(seconds() for _ in range(5)) < SLOWEST_NATIVE_TURN * int(arguments[1])


def before_writing(always: Array, decide: Callable[[], T]) -> T:
    """Finish all of `decide`'s reads first. Otherwise XLA repeats them later, from a copy of the lattice.

    `always` is true, but the compiler must not be able to tell.
    """
    shapes = jax.eval_shape(decide)
    return lax.cond(always, decide, lambda: jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes))


def read(array: Array | np.ndarray, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, _unsigned(index), keepdims=False)


def add(array: Array, index: Array | int, amount: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, read(array, index) + amount, _unsigned(index), 0)


def _unsigned(index: Array | int) -> Array:
    """XLA bounds every index, and an unsigned one needs only one comparison."""
    return jnp.asarray(index).astype(jnp.uint32)


@contextmanager
def own_settings() -> Iterator[None]:
    """The settings of JAX that the kernels need, whatever the caller's are. Those are left as they were."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def compiled(function: Callable[..., T], *examples: Any) -> Callable[..., T]:
    """Compile now, so that sampling time holds no compilation."""
    lowered = jax.jit(function).lower(*examples)
    if jax.default_backend() == "cpu":
        # A later XLA may not know the options.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(compiler_options=_CPU_OPTIONS)
    return lowered.compile()


def kept(key: Any, make: Callable[[], T]) -> T:
    """What `make` compiles, from the disk if it is there. That saves the tracing too, unlike JAX's own cache."""
    if jax.default_backend() != "cpu":
        return make()
    reducers: Any = {jax.stages.Compiled: lambda kernel: (_loaded, serialize(kernel))}
    # A kernel that came from JAX's own cache would be saved without its machine code.
    save = not jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return cache.remembered("flux", (key, jax.__version__, jaxlib.__version__), make, reducers, save)


def _loaded(*serialized: Any) -> jax.stages.Compiled:
    """For one device. Left to itself, JAX would expect a share of the arguments on each."""
    return deserialize_and_load(*serialized, execution_devices=jax.devices()[:1])  # type: ignore[misc]


class Packing:
    """Returns a tree of results from a kernel as one array, since each array that comes back costs microseconds."""

    def pack(self, tree: Any) -> Array:
        """Inside the kernel. It notes the tree's layout."""
        leaves, self._structure = jax.tree.flatten(tree)
        ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
        self._places = [(slice(end - leaf.size, end), leaf.shape) for leaf, end in zip(leaves, ends, strict=True)]
        return jnp.concatenate([leaf.ravel().astype(float) for leaf in leaves])

    def unpack(self, rows: np.ndarray) -> Any:
        """The tree, with the rows as the first axis of every leaf."""
        leaves = [rows[:, place].reshape(len(rows), *shape) for place, shape in self._places]
        return jax.tree.unflatten(self._structure, leaves)
