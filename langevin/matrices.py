"""The algebra of `schemes/matrix`, for N up to 3. An N×N matrix at each site is a `Complex` shaped (N, N, sites).

Sums over an index are written out, since XLA's reductions do not vectorise over the sites. `@stage` and `stored`
change only the speed, as does the form that `langevin.entries` gives a matrix on a GPU.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from langevin.action import Fields, Loops
from reference.arrays import Complex
from reference.compiler import stage, stored

# By the type of a float, the power at which the series of exp(X) stops. At the automatic step sizes the eigenvalues of
# X are seldom above 1, where the next term is lost in rounding.
TERMS = {"float32": 9, "float64": 18}


class Paths(NamedTuple):
    """At each site, the matrix W of a closed path that starts there, and W⁻¹."""

    forward: Complex
    backward: Complex

    @classmethod
    def of(cls, forward: Complex) -> Paths:
        """From the matrices W, which run `forward`."""
        return cls(forward, inverse(forward))

    @property
    def traces(self) -> Loops:
        """Tr W and Tr W⁻¹, in double precision."""
        return stored(lambda: Loops(*(trace(matrix).astype(float) for matrix in self)))

    def force(self, fields: Fields) -> Complex:
        """vW⁻¹ - uW in the algebra, for u and v in the `fields`.

        If -S changes by u d(Tr W) + v d(Tr W⁻¹), this is its force on the first matrix of the path.
        """
        u, v = stored(lambda: [number.astype(trace(self.forward).re.dtype) for number in fields])
        raw = stored(lambda: v * self.backward - u * self.forward)
        return stored(lambda: in_algebra(raw))


def size_of(a: Complex) -> int:
    """N, for the matrix `a`."""
    return len(a.re)


def unit(a: Complex) -> Any:
    """The unit matrix of the size of `a`. Its type is the narrowest, so that it changes no other."""
    return np.eye(size_of(a), dtype=np.float32)[:, :, None]


def times(a: Complex, b: Complex) -> Complex:
    """The matrix product of `a` and `b`. `product` is the same, and stores its result."""

    def term(k: int) -> Complex:
        return Complex(a.re[:, k, None], a.im[:, k, None]) * Complex(b.re[None, k], b.im[None, k])

    return reduce(add, map(term, range(size_of(a))))


product = stage(times)


def adjoint(a: Complex) -> Complex:
    """The conjugate transpose of `a`."""
    return Complex(a.re.swapaxes(0, 1), -a.im.swapaxes(0, 1))


def trace(a: Complex) -> Complex:
    """The trace of `a`."""
    return Complex(*(reduce(add, (part[k, k] for k in range(len(part)))) for part in a))


def in_algebra(a: Complex) -> Complex:
    """The part of `a` that keeps a determinant of 1, which is the traceless part. In U(1) it is all of it."""
    return a if size_of(a) == 1 else a - stored(lambda: trace(a) * (1 / size_of(a))) * unit(a)


def norm(a: Complex) -> Array:
    """Tr AA† for the matrix `a`, which is the sum of the squared sizes of its entries."""
    return _total(a.norm_squared())


def unitarity(a: Complex) -> Array:
    """The unitarity norm: the mean of Tr AA†/N - 1 over the matrices `a`. In U(1) it counts the inverse too."""
    squares = norm(a).astype(float)
    return ((squares + 1 / squares) / 2 if size_of(a) == 1 else squares / size_of(a)).mean() - 1


def repaired(a: Complex, is_unitary: Array) -> Complex:
    """The matrices `a`, without the rounding in their determinant, and in AA† = 1 if each `is_unitary`.

    Each is one step of Newton's method. In single precision those errors would add up over a run.
    """
    square = stored(lambda: times(a, adjoint(a)))
    a = stored(lambda: a - (times(square, a) - a) * (is_unitary.astype(np.float32) / 2))
    # What `inverse` gives is the adjugate, so this trace is N times the determinant.
    size, scaled_determinant = size_of(a), trace_of_product(a, inverse(a))
    return stored(lambda: a * (scaled_determinant * (-1 / size**2) + (1 + 1 / size)))


def trace_of_product(a: Complex, b: Complex) -> Complex:
    """Tr AB for the matrices `a` and `b`."""
    return Complex(*map(_total, a * adjoint(b).conj()))


def inverse(a: Complex) -> Complex:
    """The inverse of `a`. Past 1×1 it is the adjugate, by Cayley and Hamilton, so the determinant must be 1."""
    if size_of(a) == 1:
        return stored(lambda: a.conj() * (1 / norm(a)))
    if size_of(a) == 2:
        return stored(lambda: trace(a) * unit(a) - a)
    p, q = stored(lambda: (trace(a), (trace(a) * trace(a) - trace_of_product(a, a)) * 0.5))
    return stored(lambda: times(a, a) - p * a + q * unit(a))


def exponential(x: Complex) -> Complex:
    """exp(`x`) of a matrix `in_algebra`.

    Cayley and Hamilton's theorem gives X^N = Σ c_k X^k, with k < N. So any series in X is Σ f_k X^k, and Horner's rule
    runs on the N numbers f_k. For N > 1 the last c_k, which is the trace, vanishes.
    """
    size = size_of(x)
    powers = [unit(x), x, product(x, x)][:size]
    c = stored(lambda: _characteristic(x, powers[-1]))
    series = [1 / math.factorial(power) for power in range(TERMS[c[0].re.dtype.name] + 1)]

    def horner() -> list[Complex]:
        f: list[Any] = series[-size:]
        for coefficient in reversed(series[:-size]):
            # This multiplies Σ f_k X^k by X, adds the series' next coefficient, and replaces X^N.
            highest, f = f[-1], [coefficient, *f[:-1]]
            f[: len(c)] = [c_k * highest + f_k for c_k, f_k in zip(c, f, strict=False)]
        return f

    f = stored(horner)
    return stored(lambda: reduce(add, (number * power for number, power in zip(f, powers, strict=True))))


def _characteristic(x: Complex, highest: Complex) -> list[Complex]:
    """c₀ = Tr X^N/N, and for N = 3 also c₁ = Tr X²/2. `highest` is X^(N-1)."""
    size = size_of(x)
    lowest = trace(x) if size == 1 else trace_of_product(highest, x) * (1 / size)
    return [lowest, trace(highest) * 0.5] if size == 3 else [lowest]


def part(a: Any, sites: slice) -> Any:
    """Of each array in the tree `a`, only these `sites`."""
    return jax.tree.map(lambda array: array[..., sites], a)


def _total(entries: Array) -> Array:
    """The sum of all entries."""
    rows = reduce(add, (entries[k] for k in range(len(entries))))
    return reduce(add, (rows[k] for k in range(len(entries))))
