"""The algebra that `schemes/matrix` needs. A complex 3×3 matrix at each site is a `Complex` shaped (3, 3, sites).

Sums over an index are written out, since XLA's reductions do not vectorise over the sites. `@stage` and `stored`
change only the speed, as does the form that `langevin.entries` gives a matrix on a GPU.
"""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.action import Loops
from langevin.entries import Entries
from reference.arrays import Complex
from reference.compiler import stage, stored

UNIT: Any = np.eye(3)[:, :, None]
# The series of exp(X) stops at this power. At the automatic step sizes no eigenvalue of X is larger than 2, and the
# next term is then 4·10⁻¹² at most.
TERMS = 18


@stage
def product(a: Complex, b: Complex) -> Complex:
    """The matrix product of `a` and `b`."""

    def term(k: int) -> Complex:
        return Complex(a.re[:, k, None], a.im[:, k, None]) * Complex(b.re[None, k], b.im[None, k])

    return term(0) + term(1) + term(2)


@stage
def scaled(a: Complex, factor: Array) -> Complex:
    """The matrix `a`, times a real `factor` at each site."""
    return a * factor


def adjoint(a: Complex) -> Complex:
    """The conjugate transpose of `a`."""
    return Complex(a.re.swapaxes(0, 1), -a.im.swapaxes(0, 1))


@stage
def traceless(a: Complex) -> Complex:
    """The traceless part of `a`."""
    return a - _trace(a) * (UNIT / 3)


def norm(a: Complex) -> Array:
    """Tr AA† for the matrix `a`, which is the sum of the squared sizes of its entries."""
    return _total(a.norm_squared())


def loops_and_inverse(a: Complex) -> tuple[Loops, Complex]:
    """The loops and the inverse of `a`, whose determinant is 1. By Cayley and Hamilton, P⁻¹ = P² - pP + q."""
    square = product(a, a)
    p, q = stored(lambda: (_trace(a), (_trace(a) * _trace(a) - _trace(square)) * 0.5))
    return Loops(p, q), square - p * a + q * UNIT


def exponential(x: Complex) -> Complex:
    """exp(`x`) of a traceless matrix. Each power is f₀ + f₁X + f₂X², so Horner's rule runs on three numbers."""
    square, c1, c0 = _cubic(x)
    coefficients = jnp.array([1 / math.factorial(power) for power in range(TERMS, -1, -1)])

    def horner(index: Array, f: tuple[Complex, ...]) -> tuple[Complex, ...]:
        # This multiplies f₀ + f₁X + f₂X² by X, uses X³ = c₁X + c₀, and adds the series' next coefficient.
        return f[2] * c0 + coefficients[index], f[0] + f[2] * c1, f[1]

    # On a GPU each turn of a loop would be a launch of its own.
    f0, f1, f2 = lax.fori_loop(0, TERMS + 1, horner, (c0 * 0.0,) * 3, unroll=isinstance(x.re, Entries))
    return stored(lambda: f0 * UNIT + f1 * x + f2 * square)


def inverse_of_one_plus(x: Complex) -> Complex:
    """(1 + `x`)⁻¹ = (X² - X + 1 - c₁)/(1 - c₁ + c₀), for a traceless, Hermitian matrix X."""
    square, c1, c0 = _cubic(x)
    scale = stored(lambda: 1 / (1 - c1.re + c0.re))
    return stored(lambda: (square - x + (1 - c1.re) * UNIT) * scale)


def _cubic(x: Complex) -> tuple[Complex, Complex, Complex]:
    """X², c₁ = Tr X²/2 and c₀ = Tr X³/3. A traceless matrix has X³ = c₁X + c₀."""
    square, transposed = product(x, x), adjoint(x).conj()
    # Tr X³ is the sum of the entries of X² times those of the transpose of X.
    return square, *stored(lambda: (_trace(square) * 0.5, Complex(*map(_total, square * transposed)) * (1 / 3)))


def _trace(a: Complex) -> Complex:
    return Complex(*(part[0, 0] + part[1, 1] + part[2, 2] for part in a))


def _total(entries: Array) -> Array:
    """The sum of the nine entries."""
    rows = entries[0] + entries[1] + entries[2]
    return rows[0] + rows[1] + rows[2]
