"""How the samplers get fast code from XLA, which is JAX's compiler.

Nothing here is physics or numerics, so all samplers share it. A sampler calls `compiled` inside `own_settings`.
The rest only makes the compiled code faster, and changes nothing in what it computes.

XLA merges a chain of operations into one loop, and so recomputes an intermediate array in every loop that uses it. A
*stage* is a computation whose result must be stored instead. Mark a function as one with `@stage`, or an expression
with `stored`. The marks act only inside `with staging(...)`, and elsewhere they are plain calls. On a GPU
they are always plain calls, since its compiler weighs the cost of recomputing.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax._src import config
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.experimental.xla_metadata import set_xla_metadata

from reference import InputError, cache, devices

P = ParamSpec("P")
T = TypeVar("T")

# With these, a GPU adds in a fixed order, so that a resumed run gives the same digits.
GPU_OPTIONS = {"xla_gpu_deterministic_ops": True}

# The argument of the innermost `staging` in the code that this thread is tracing.
_ALWAYS: ContextVar[Array | None] = ContextVar("always", default=None)
# A process has only one open cache in JAX, so its threads take turns to open ours.
_CACHE_LOCK = threading.Lock()


def on_gpu() -> bool:
    """Whether the present thread compiles for a GPU."""
    return devices.current() == devices.GPU


@contextmanager
def staging(always: Array | None) -> Iterator[None]:
    """Switches the stages on for the code that JAX traces in this block, or off if `always` is None.

    `always` is a condition that holds, such as τ ≥ 0, but that the compiler cannot prove.
    """
    before = _ALWAYS.set(always)
    try:
        yield
    finally:
        _ALWAYS.reset(before)


def stored(compute: Callable[[], T]) -> T:
    """The result of `compute()`, evaluated once and kept in memory.

    XLA drops its own optimisation barrier before it decides what to repeat. So this is a branch that is always taken.
    """
    always = _ALWAYS.get()
    if always is None or on_gpu():
        return compute()
    shapes = jax.eval_shape(compute)
    return lax.cond(always, compute, lambda: jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes))


def stage(function: Callable[P, T]) -> Callable[P, T]:
    """A decorator, which makes the result of every call of the `function` `stored`."""
    return wraps(function)(lambda *arguments, **keywords: stored(lambda: function(*arguments, **keywords)))


def native(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` with `arguments` as one piece of machine code, and not as operations dispatched one by one.

    XLA does not document the attribute that asks for this. Without it the results are the same, only slower.
    Pass tables as arguments, because a constant of over 10,000 bytes inside `function` aborts the compiler.
    """

    if on_gpu():
        return function(*arguments)

    def inlined(*inputs: Any) -> T:
        # If the `jnp` calls inside had the attribute too, each would stay a call, with its result in memory.
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return function(*inputs)

    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(inlined)(*arguments)


def gpus() -> list[Any]:
    """The GPUs that JAX has in this process. Raises InputError if it has none."""
    try:
        return jax.devices("gpu")
    except RuntimeError:
        raise InputError(devices.NO_GPU) from None


def device() -> Any:
    """The device of JAX's that the present thread samples on."""
    if on_gpu():
        return gpus()[0]
    # The CPU is missing only if the user has named JAX's platforms and left it out.
    return "cpu" if "cpu" in (config.jax_platforms.value or "cpu") else None


@contextmanager
def own_settings() -> Iterator[None]:
    """Inside this context, the present thread has the settings of JAX that our code needs, and not the caller's."""
    with (
        jax.default_device(device()),
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def compiled(function: Callable[..., T], *examples: Any, **cpu_options: Any) -> Callable[..., T]:
    """Compile a function now, or load it from the cache, so that no compiling is counted as sampling time.

    Args:
        function: A function that JAX can trace.
        *examples: Arguments with the shapes and types that the function will get.
        **cpu_options: Options for XLA that make the code faster.
    """
    program = jax.jit(function).lower(*examples)
    # XLA's library YNNPACK is slower than plain loops on arrays as small as ours.
    options = {"xla_cpu_experimental_ynn_fusion_type": "", **cpu_options}
    if on_gpu():
        options = GPU_OPTIONS
    if folder := cache.folder():
        # The cache only saves time, so whatever goes wrong with it, the code is compiled without it.
        with suppress(Exception), _cached_in(folder):
            return program.compile(options)
    # A later XLA may not know the options.
    with suppress(jax.errors.JaxRuntimeError):
        return program.compile(options)
    return program.compile()


@contextmanager
def _cached_in(folder: Path) -> Iterator[None]:
    """Open JAX's persistent cache in `folder`, and close it again so that the user's script is left as it was.

    JAX names an entry by the program, the options, its own version and the processor's instruction set. The settings
    come from `jax._src`, because only there can they be changed for one thread.
    """
    with (
        _CACHE_LOCK,
        config.compilation_cache_dir(str(folder)),
        config.compilation_cache_max_size(cache.MOST_BYTES),
        config.persistent_cache_min_compile_time_secs(0),
        config.raise_persistent_cache_errors(True),
    ):
        reset_cache()
        try:
            yield
        except Exception as error:
            # JAX never replaces a damaged entry and does not say which it is, so all are deleted.
            # A timeout only means that other workers kept the cache busy.
            if not isinstance(error, TimeoutError):
                for entry in folder.glob("jit_*-cache"):
                    entry.unlink()
            raise
        finally:
            reset_cache()


class Packing:
    """Returns a tree of results from compiled code as one array, since each array returned costs microseconds."""

    def pack(self, tree: Any) -> Array:
        """Join the leaves of `tree` into one array, and note their layout. Call this inside the compiled code."""
        leaves, self._structure = jax.tree.flatten(tree)
        ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
        self._places = [(slice(end - leaf.size, end), leaf.shape) for leaf, end in zip(leaves, ends, strict=True)]
        return jnp.concatenate([leaf.ravel().astype(float) for leaf in leaves])

    def unpack(self, packed: np.ndarray) -> Any:
        """The tree that `packed` was made from. Any axes before its last go to the front of every leaf."""
        leaves = [packed[..., place].reshape(packed.shape[:-1] + shape) for place, shape in self._places]
        return jax.tree.unflatten(self._structure, leaves)
