"""What makes XLA's CPU code fast: real arithmetic, fences and wide vectors. None of it is physics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array, lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.experimental.xla_metadata import set_xla_metadata

from reference import cache

T = TypeVar("T")

# The YNNPACK library is slower than plain loops on arrays this small.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_experimental_ynn_fusion_type": ""}


class Complex(NamedTuple):
    """A complex array as two real ones, because XLA does not vectorise its complex type."""

    re: Array
    im: Array

    @classmethod
    def of(cls, z: Any) -> Complex:
        return cls(z.real, z.imag)

    def __add__(self, other: Complex | Array | float) -> Complex:  # type: ignore[override]
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Array | float) -> Complex:  # type: ignore[override]
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def __rmul__(self, other: float) -> Complex:  # type: ignore[override]
        return self * other

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def norm_squared(self) -> Array:
        return self.re * self.re + self.im * self.im

    def astype(self, dtype: Any) -> Complex:
        return Complex(self.re.astype(dtype), self.im.astype(dtype))

    def joined(self) -> Array:
        return lax.complex(self.re, self.im)


class Fence(NamedTuple):
    """Computes a stage once and stores it. Unfenced, XLA recomputes it for every array that uses it.

    `always` is true, but the compiler must not be able to tell. With None there is no fence.
    """

    always: Array | None

    def __call__(self, stage: Callable[..., T], *arguments: Any) -> T:
        def never(*_: Any) -> T:
            return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

        if self.always is None:
            return stage(*arguments)
        shapes = jax.eval_shape(stage, *arguments)
        return lax.cond(self.always, stage, never, *arguments)


def native_loop(first: Array, end: Array, body: Callable[[Array, T], T], carry: T) -> T:
    """`lax.fori_loop` as one piece of machine code, not as operations dispatched one by one.

    XLA does not document the attribute. Without it the results are the same, only slower.
    A constant of over 10,000 bytes in such a loop aborts the compiler, and large arrays gain nothing.
    """
    if max(leaf.size for leaf in jax.tree.leaves(carry)) > 8192:
        return lax.fori_loop(first, end, body, carry)

    def loop(start: T) -> T:
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return lax.fori_loop(first, end, body, start)

    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return jax.jit(loop)(carry)


def column_means(arrays: list[Array]) -> list[Array]:
    """The means over axis 0, in one pass."""
    sums = lax.reduce(arrays, [0.0] * len(arrays), lambda a, b: [x + y for x, y in zip(a, b, strict=True)], (0,))
    return [total / len(arrays[0]) for total in sums]


def lookup(fence: Fence, tables: Array, index: Array) -> list[Complex]:
    """Entries of complex64 tables, stored as uint64 so that one load fetches both parts."""
    entries = fence(lambda: [table.at[index].get(mode="promise_in_bounds") for table in tables])
    return [
        Complex(*(lax.bitcast_convert_type(half.astype(jnp.uint32), jnp.float32) for half in (both, both >> 32)))
        for both in entries
    ]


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
    return cache.remembered("langevin", (key, jax.__version__, jaxlib.__version__), make, reducers, save)


def _loaded(*serialized: Any) -> jax.stages.Compiled:
    """For one device. Left to itself, JAX would expect a share of the arguments on each."""
    return deserialize_and_load(*serialized, execution_devices=jax.devices()[:1])  # type: ignore[misc]
