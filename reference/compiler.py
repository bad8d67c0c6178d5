"""How the samplers get fast code from XLA on a CPU. None of it is physics or numerics, so all of them share it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import Array, lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.experimental.xla_metadata import set_xla_metadata

from reference import cache

T = TypeVar("T")


class OptimisationBarrier(NamedTuple):
    """Computes a stage once, and stores it. Otherwise XLA repeats it for each use, from copies of what it read.

    XLA's own barrier is dropped before that happens, so this one is a branch. `always` is true, but the compiler
    must not be able to tell. With None there is no barrier.
    """

    always: Array | None

    def __call__(self, stage: Callable[..., T], *arguments: Any) -> T:
        def never(*_: Any) -> T:
            return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

        if self.always is None:
            return stage(*arguments)
        shapes = jax.eval_shape(stage, *arguments)
        return lax.cond(self.always, stage, never, *arguments)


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


def _has_cpu() -> bool:
    """False only in a process whose owner has named JAX's platforms, and left the CPU out."""
    return "cpu" in (jax.config.jax_platforms or "cpu")  # type: ignore[attr-defined]


@contextmanager
def own_settings() -> Iterator[None]:
    """The settings of JAX that our code needs, whatever the caller's are. Those are left as they were."""
    with (
        jax.default_device("cpu" if _has_cpu() else None),
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def compiled(function: Callable[..., T], *examples: Any, **cpu_options: Any) -> Callable[..., T]:
    """Compile now, so that sampling time holds no compilation."""
    lowered = jax.jit(function).lower(*examples)
    if _has_cpu():
        # A later XLA may not know the options. Its YNNPACK library is slower than plain loops on arrays this small.
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(compiler_options={"xla_cpu_experimental_ynn_fusion_type": "", **cpu_options})
    return lowered.compile()


def cached(package: str, key: Any, make: Callable[[], T]) -> T:
    """What `make` compiles from this package, from the disk if it is there. Unlike JAX's cache, that saves tracing."""
    if not _has_cpu():
        return make()
    reducers: Any = {jax.stages.Compiled: lambda code: (_loaded, serialize(code))}
    # Code that came from JAX's own cache would be saved without its machine code.
    save = not jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return cache.load_or_make(package, (key, jax.__version__, jaxlib.__version__), make, reducers, save)


def _loaded(*serialized: Any) -> jax.stages.Compiled:
    """For one device. Left to itself, JAX would expect a share of the arguments on each."""
    return deserialize_and_load(*serialized, backend="cpu", execution_devices=jax.devices("cpu")[:1])  # type: ignore[misc]


class Packing:
    """Returns a tree of results from compiled code as one array, since each array costs microseconds."""

    def pack(self, tree: Any) -> Array:
        """Inside that code. It notes the tree's layout."""
        leaves, self._structure = jax.tree.flatten(tree)
        ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
        self._places = [(slice(end - leaf.size, end), leaf.shape) for leaf, end in zip(leaves, ends, strict=True)]
        return jnp.concatenate([leaf.ravel().astype(float) for leaf in leaves])

    def unpack(self, packed: np.ndarray) -> Any:
        """The tree. Any axes before the last go to the front of every leaf."""
        leaves = [packed[..., place].reshape(packed.shape[:-1] + shape) for place, shape in self._places]
        return jax.tree.unflatten(self._structure, leaves)
