"""Arithmetic on arrays of sites, in the forms that XLA, JAX's compiler, turns into vector instructions.

Langevin and the Metropolis methods use it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference.compiler import native

T = TypeVar("T")

CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# Larger arrays gain nothing in a native loop, and their constants would abort the compiler.
LARGEST_NATIVE = 8192
# So many terms give arctan t in double precision, for |t| up to √2 - 1.
ARCTAN_TERMS = 19
# So many give artanh t, for |t| up to 3 - 2√2.
ARTANH_TERMS = 10


class Complex(NamedTuple):
    """A complex array as two real ones, because XLA does not vectorise its complex type."""

    re: Any
    im: Any

    @classmethod
    def of(cls, z: Any) -> Complex:
        """The two parts of an ordinary complex array `z`."""
        return cls(z.real, z.imag)

    def __add__(self, other: Complex | Array | float) -> Complex:  # type: ignore[override]
        if isinstance(other := _split(other), Complex):
            return Complex(self.re + other.re, self.im + other.im)
        return Complex(self.re + other, self.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Array | float) -> Complex:  # type: ignore[override]
        if isinstance(other := _split(other), Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def __rmul__(self, other: float) -> Complex:  # type: ignore[override]
        return self * other

    def __rtruediv__(self, other: float) -> Complex:
        return self.conj() * (other / self.norm_squared())

    def conj(self) -> Complex:
        """The complex conjugate."""
        return Complex(self.re, -self.im)

    def norm_squared(self) -> Array:
        """|z|²."""
        return self.re * self.re + self.im * self.im

    @staticmethod
    def log(z: Any) -> Any:
        """ln `z`, for a `Complex` or a plain array. It lets the class stand for NumPy in `action.log_factor`."""
        if not isinstance(z, Complex):
            return jnp.log(z)
        return Complex(_log(z.norm_squared()) / 2, z.angle())

    def angle(self) -> Array:
        """arg z. It replaces `arctan2`, for which XLA calls the C library at each site."""
        x, y = jnp.abs(self.re), jnp.abs(self.im)
        low, high = jnp.minimum(x, y), jnp.maximum(x, y)
        # Measured from the nearest multiple of π/4, the tangent is small enough for its series. `high == 0` only
        # prevents 0/0 at z = 0.
        is_diagonal = low > high * np.tan(np.pi / 8)
        t = jnp.where(is_diagonal, low - high, low) / jnp.where(is_diagonal, low + high, high + (high == 0))
        # arctan t = t (1 - t²/3 + t⁴/5 - …), by Horner's rule.
        series = 0 * t
        for n in reversed(range(ARCTAN_TERMS)):
            series = 1 / (2 * n + 1) - t * t * series
        in_octant = t * series + is_diagonal * (np.pi / 4)
        in_quadrant = jnp.where(y > x, np.pi / 2 - in_octant, in_octant)
        return jnp.copysign(jnp.where(self.re < 0, np.pi - in_quadrant, in_quadrant), self.im)

    def astype(self, dtype: Any) -> Complex:
        """Both parts converted to the real `dtype`."""
        return Complex(self.re.astype(dtype), self.im.astype(dtype))

    def as_word(self) -> Array:
        """Both parts, in single precision, packed into 64 bits so that one load fetches them."""
        low, high = (lax.bitcast_convert_type(part, jnp.uint32).astype(jnp.uint64) for part in self)
        return low | high << 32

    @classmethod
    def from_word(cls, both: Array) -> Complex:
        """The inverse of `as_word`, from the 64 bits that hold `both` parts."""
        return cls(*(lax.bitcast_convert_type(half.astype(jnp.uint32), jnp.float32) for half in (both, both >> 32)))

    def joined(self) -> Array:
        """The ordinary complex array."""
        return lax.complex(self.re, self.im)


def _split(value: Any) -> Any:
    """An ordinary complex number or array, such as a complex coupling, as a `Complex`. Anything else is left alone."""
    return Complex.of(value) if not isinstance(value, Complex) and np.iscomplexobj(value) else value


@jax.custom_jvp
def _log(x: Array) -> Array:
    """ln x. It replaces `jnp.log`, for which XLA calls the C library at each site in double precision."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # x = 2ⁿ m, with m within a factor √2 of 1. The exponent starts at bit 52.
    bits = lax.bitcast_convert_type(x, np.int64)
    n = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    m = lax.bitcast_convert_type(bits - (n << 52), np.float64)
    t = (m - 1) / (m + 1)
    # ln m = 2 artanh t = 2t (1 + t²/3 + t⁴/5 + …), by Horner's rule.
    series = 0 * t
    for k in reversed(range(ARTANH_TERMS)):
        series = 1 / (2 * k + 1) + t * t * series
    finite = 2 * t * series + n.astype(np.int32) * np.log(2)
    return jnp.where(x == 0, -jnp.inf, jnp.where(x < jnp.inf, finite, x))


_log.defjvps(lambda change, _, x: change / x)


def native_loop(first: Any, end: Any, body: Callable[[Array, T], T], carry: T, size: int = 0) -> T:
    """`lax.fori_loop`, compiled as one piece of machine code if the arrays are small.

    Args:
        first: The first index.
        end: The index after the last.
        body: Takes the index and the carry, and gives the next carry.
        carry: The arrays that the loop starts with.
        size: The number of entries in the largest array that the body uses. By default it is that of the carry.
    """
    if (size or max(leaf.size for leaf in jax.tree.leaves(carry))) > LARGEST_NATIVE:
        return lax.fori_loop(first, end, body, carry)
    return native(lambda start: lax.fori_loop(first, end, body, start), carry)


def column_sums(arrays: list[Array]) -> list[Array]:
    """The sum of each of the `arrays` over its axis 0, all in one pass."""
    zeros = [np.zeros((), array.dtype) for array in arrays]
    return lax.reduce(arrays, zeros, lambda a, b: [x + y for x, y in zip(a, b, strict=True)], (0,))


def column_means(arrays: list[Array]) -> list[Array]:
    """The mean of each of the `arrays` over its axis 0, all in one pass."""
    return [total / len(arrays[0]) for total in column_sums(arrays)]


def split_mix(seeds: Array, positions: Array) -> Array:
    """64 random bits from each of the `positions` in the streams of these `seeds`.

    This is SplitMix64 (Steele, Lea and Flood, OOPSLA 2014).
    """
    z = seeds + positions * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> 31
