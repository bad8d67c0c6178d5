"""A complex 3×3 matrix at each site, as a `Complex` shaped (3, 3, sites). Each product is behind a barrier."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.action import Loops
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier

UNIT: Any = np.eye(3)[:, :, None]
# With eigenvalues of up to 2, which no automatic step passes, the next term of the exponential is 4·10⁻¹².
TERMS = 18


def product(barrier: OptimisationBarrier, a: Complex, b: Complex) -> Complex:
    def term(k: int) -> Complex:
        return jax.tree.map(lambda part: part[:, k, None], a) * jax.tree.map(lambda part: part[None, k], b)

    return barrier(lambda: term(0) + term(1) + term(2))


def adjoint(a: Complex) -> Complex:
    return Complex(a.re.swapaxes(0, 1), -a.im.swapaxes(0, 1))


def trace(a: Complex) -> Complex:
    return jax.tree.map(lambda part: part[0, 0] + part[1, 1] + part[2, 2], a)


def traceless(a: Complex) -> Complex:
    return a - trace(a) * (UNIT / 3)


def total(entries: Array) -> Array:
    """The sum of the nine entries. Written out, since XLA's reductions do not vectorise over the sites."""
    rows = entries[0] + entries[1] + entries[2]
    return rows[0] + rows[1] + rows[2]


def loops_and_inverse(barrier: OptimisationBarrier, a: Complex) -> tuple[Loops, Complex]:
    """For a determinant of 1, by Cayley and Hamilton: P⁻¹ = P² - pP + q."""
    square = product(barrier, a, a)
    p, q = barrier(lambda: (trace(a), (trace(a) * trace(a) - trace(square)) * 0.5))
    return Loops(p, q), square - p * a + q * UNIT


def exponential(barrier: OptimisationBarrier, x: Complex) -> Complex:
    """Of a traceless X. Each power is a sum of 1, X and X², so the series needs only one product of matrices."""
    square, c1, c0 = _cubic(barrier, x)
    coefficients = jnp.array([1 / math.factorial(power) for power in range(TERMS, -1, -1)])

    def horner(index: Array, f: tuple[Complex, ...]) -> tuple[Complex, ...]:
        return f[2] * c0 + coefficients[index], f[0] + f[2] * c1, f[1]

    f0, f1, f2 = lax.fori_loop(0, TERMS + 1, horner, (c0 * 0.0,) * 3)
    return barrier(lambda: f0 * UNIT + f1 * x + f2 * square)


def inverse_of_one_plus(barrier: OptimisationBarrier, x: Complex) -> Complex:
    """(1 + X)⁻¹ for a traceless, Hermitian X."""
    square, c1, c0 = _cubic(barrier, x)
    scale = barrier(lambda: 1 / (1 - c1.re + c0.re))
    return barrier(lambda: (square - x + (1 - c1.re) * UNIT) * scale)


def _cubic(barrier: OptimisationBarrier, x: Complex) -> tuple[Complex, Complex, Complex]:
    """X², and c₁ and c₀ in X³ = c₁X + c₀, which holds for a traceless X."""
    square, transposed = product(barrier, x, x), jax.tree.map(lambda part: part.swapaxes(0, 1), x)
    return square, *barrier(lambda: (trace(square) * 0.5, jax.tree.map(total, square * transposed) * (1 / 3)))
