"""The eigenvalues of P from its traces, by Cardano's formula in real arithmetic.

The roots of z³ - p z² + q z - 1 are z_k = p/3 + ω^k A + ω^-k B, with ω = exp(2πi/3),
A B = (p² - 3q)/9 and A³ + B³ = 1 - pq/3 + 2p³/27.

A and B are float32. They only scale a step's random increment, so their rounding changes the
diffusion constant by parts in 10⁷ and does not add up.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin.action import Loops
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier

OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))
# Keeps roots and logarithms finite where eigenvalues coincide, and is still a normal float32.
_TINY = 1e-35


def cardano(barrier: OptimisationBarrier, loops: Loops) -> tuple[Complex, Complex]:
    """A and B."""
    product, half_sum = barrier(_invariants, loops)
    cube = barrier(_larger_cube, product, half_sum)
    return barrier(_cube_root_and_partner, cube, product)


def eigenvalues(barrier: OptimisationBarrier, loops: Loops) -> Array:
    """z_k, shaped (3, sites)."""
    a, b = (root.joined() for root in cardano(barrier, loops))
    return loops.p.joined() / 3 + OMEGA[:, None] * a + OMEGA.conj()[:, None] * b


def _invariants(loops: Loops) -> tuple[Complex, Complex]:
    centre = 1 / 3 * loops.p
    product = centre * centre - 1 / 3 * loops.q
    half_sum = centre * (centre * centre - 0.5 * loops.q) + 0.5
    return product.astype(jnp.float32), half_sum.astype(jnp.float32)


def _larger_cube(product: Complex, half_sum: Complex) -> Complex:
    """A³ = s ± √(s² - (AB)³), with the sign that avoids cancellation."""
    square = half_sum * half_sum - product * product * product
    large = jnp.sqrt(0.5 * (jnp.sqrt(square.norm_squared()) + jnp.abs(square.re)) + _TINY)
    small = 0.5 * square.im / large
    root = Complex(jnp.where(square.re > 0, large, small), jnp.where(square.re > 0, small, large))
    return half_sum + root * _sign(root.re * half_sum.re + root.im * half_sum.im)


def _cube_root_and_partner(cube: Complex, product: Complex) -> tuple[Complex, Complex]:
    """No trigonometry: Newton's method solves 4c³ - 3c = cos θ for c = cos(θ/3), with |θ| ≤ π/2."""
    inverse_size = _sign(cube.re) / jnp.exp(jnp.log(cube.norm_squared() + _TINY) / 6)
    phase = cube * inverse_size**3
    cosine = 0.8662 + phase.re * (0.1605 - 0.0269 * phase.re)
    cosine = (8 * cosine**3 + phase.re) / (12 * cosine**2 - 3)
    root = Complex(cosine, phase.im / (4 * cosine**2 - 1))
    return root * (1 / inverse_size), product * root.conj() * inverse_size


def _sign(x: Array) -> Array:
    return jnp.copysign(jnp.ones_like(x), x)
