"""The eigenvalues of P in SL(3,ℂ) from its traces, by Cardano's formula in real arithmetic.

The roots of z³ - p z² + q z - 1 are z_k = p/3 + ω^k A + ω^-k B, with ω = exp(2πi/3),

    A B = (p² - 3q)/9,        A³ + B³ = 1 - pq/3 + 2p³/27.

A and B are float32. In `schemes/splitting` they only scale a step's random increment, so their rounding changes the
diffusion constant by parts in 10⁷ and does not add up. `@stage` changes only the speed.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from langevin.action import Loops
from reference.arrays import Complex
from reference.compiler import stage

# The three values of ω^k.
OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))
# This is added under roots and logarithms, to keep the results finite where eigenvalues coincide. A float32 holds it.
_TINY = 1e-35


def cardano(loops: Loops) -> tuple[Complex, Complex]:
    """A and B at these `loops`."""
    product, half_sum = _invariants(loops)
    return _cube_root_and_partner(_larger_cube(product, half_sum), product)


@stage
def eigenvalues(loops: Loops) -> Array:
    """The z_k at these `loops`, shaped (3, sites)."""
    a, b = cardano(loops)
    return loops.p.joined() / 3 + OMEGA[:, None] * a.joined() + OMEGA.conj()[:, None] * b.joined()


@stage
def _invariants(loops: Loops) -> tuple[Complex, Complex]:
    """AB, and s = (A³ + B³)/2."""
    centre = 1 / 3 * loops.p
    product = centre * centre - 1 / 3 * loops.q
    half_sum = centre * (centre * centre - 0.5 * loops.q) + 0.5
    return product.astype(jnp.float32), half_sum.astype(jnp.float32)


@stage
def _larger_cube(product: Complex, half_sum: Complex) -> Complex:
    """A³ = s ± √(s² - (AB)³), with the sign that avoids cancellation."""
    square = half_sum * half_sum - product * product * product
    # These are the larger and the smaller of the real and imaginary parts of the square root.
    large = jnp.sqrt(0.5 * (jnp.sqrt(square.norm_squared()) + jnp.abs(square.re)) + _TINY)
    small = 0.5 * square.im / large
    root = Complex(jnp.where(square.re > 0, large, small), jnp.where(square.re > 0, small, large))
    # The sign makes the root point the same way as s.
    return half_sum + root * jnp.copysign(1, root.re * half_sum.re + root.im * half_sum.im)


@stage
def _cube_root_and_partner(cube: Complex, product: Complex) -> tuple[Complex, Complex]:
    """A from its `cube` A³, and B from the `product` AB, without trigonometry.

    Write A³ = ±r³ exp(iθ) with |θ| ≤ π/2. Then c = cos(θ/3) solves 4c³ - 3c = cos θ. A fitted parabola gives c
    roughly, and one step of Newton's method gives it to single precision.
    """
    # This is ±1/r, so `phase` is exp(iθ).
    inverse_size = jnp.copysign(1, cube.re) / jnp.exp(jnp.log(cube.norm_squared() + _TINY) / 6)
    phase = cube * inverse_size**3
    cosine = 0.8662 + phase.re * (0.1605 - 0.0269 * phase.re)
    cosine = (8 * cosine**3 + phase.re) / (12 * cosine**2 - 3)
    # This is exp(iθ/3), since sin θ = sin(θ/3) (4c² - 1).
    root = Complex(cosine, phase.im / (4 * cosine**2 - 1))
    return root * (1 / inverse_size), product * root.conj() * inverse_size
