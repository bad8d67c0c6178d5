"""What makes XLA's CPU code fast on arrays of sites, beyond `reference.compiler`. None of it is physics."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from reference.compiler import OptimisationBarrier, native

T = TypeVar("T")

CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# Larger arrays gain nothing in a native loop, and their constants would abort the compiler.
LARGEST_NATIVE = 8192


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

    def __rtruediv__(self, other: float) -> Complex:
        return self.conj() * (other / self.norm_squared())

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def norm_squared(self) -> Array:
        return self.re * self.re + self.im * self.im

    def astype(self, dtype: Any) -> Complex:
        return Complex(self.re.astype(dtype), self.im.astype(dtype))

    def joined(self) -> Array:
        return lax.complex(self.re, self.im)


def unit_phase(angle: Array) -> Complex:
    """exp(i · angle) to 10⁻¹⁰, since XLA does not vectorise sin and cos. It is the series at a quarter of the angle."""
    x = (angle - 2 * math.pi * jnp.round(angle / (2 * math.pi))) / 4
    cosine, sine = jnp.ones_like(x), jnp.ones_like(x)
    for order in range(12, 0, -2):
        cosine, sine = 1 - x * x * (cosine * (1 / order / (order - 1))), 1 - x * x * (sine * (1 / order / (order + 1)))
    half = Complex(cosine, x * sine) * Complex(cosine, x * sine)
    return half * half


def native_loop(first: Array, end: Array, body: Callable[[Array, T], T], carry: T) -> T:
    """`lax.fori_loop`, as one piece of machine code if the arrays are small."""
    if max(leaf.size for leaf in jax.tree.leaves(carry)) > LARGEST_NATIVE:
        return lax.fori_loop(first, end, body, carry)
    return native(lambda start: lax.fori_loop(first, end, body, start), carry)


def column_means(arrays: list[Array]) -> list[Array]:
    """The means over axis 0, in one pass."""
    sums = lax.reduce(arrays, [0.0] * len(arrays), lambda a, b: [x + y for x, y in zip(a, b, strict=True)], (0,))
    return [total / len(arrays[0]) for total in sums]


def lookup(barrier: OptimisationBarrier, tables: Array, index: Array) -> list[Complex]:
    """Entries of complex64 tables, stored as uint64 so that one load fetches both parts."""
    entries = barrier(lambda: [table.at[index].get(mode="promise_in_bounds") for table in tables])
    return [
        Complex(*(lax.bitcast_convert_type(half.astype(jnp.uint32), jnp.float32) for half in (both, both >> 32)))
        for both in entries
    ]
