"""The tricks that make Langevin's compiled code fast on a CPU. None of them is physics.

Two more are shared with other samplers. `@stage` and `stored` in `reference.compiler` keep a result in memory, and
`reference.arrays.Complex` holds a complex array as two real ones so that it vectorises.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from reference.arrays import Complex
from reference.compiler import stored


def unit_phase(angle: Array) -> Complex:
    """exp(i · `angle`) to 10⁻¹⁰. XLA does not vectorise sin and cos, so we sum their series at a quarter of it."""
    x = (angle - 2 * math.pi * jnp.round(angle / (2 * math.pi))) / 4
    cosine = sine_over_x = jnp.ones_like(x)
    # This is Horner's rule for both Taylor series, through x¹².
    for n in range(12, 0, -2):
        cosine = 1 - x * x * (cosine * (1 / n / (n - 1)))
        sine_over_x = 1 - x * x * (sine_over_x * (1 / n / (n + 1)))
    quarter = Complex(cosine, x * sine_over_x)
    half = quarter * quarter
    return half * half


def as_tables(rows: np.ndarray) -> np.ndarray:
    """Complex `rows` in single precision, for `lookup`. Each entry is a 64-bit word, so one load fetches both parts."""
    return rows.astype("<c8").view("<u8")


def lookup(tables: Array, index: Array) -> list[Complex]:
    """From each row of the `tables`, the entry at each site's `index`."""
    words = stored(lambda: [row.at[index].get(mode="promise_in_bounds") for row in tables])
    return list(map(Complex.from_word, words))
