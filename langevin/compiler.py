"""What makes Langevin's compiled code fast, beyond `reference.arrays`. None of it is physics."""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax import Array

from reference.arrays import Complex
from reference.compiler import OptimisationBarrier


def unit_phase(angle: Array) -> Complex:
    """exp(i · angle) to 10⁻¹⁰, since XLA does not vectorise sin and cos. It is the series at a quarter of the angle."""
    x = (angle - 2 * math.pi * jnp.round(angle / (2 * math.pi))) / 4
    cosine, sine = jnp.ones_like(x), jnp.ones_like(x)
    for order in range(12, 0, -2):
        cosine, sine = 1 - x * x * (cosine * (1 / order / (order - 1))), 1 - x * x * (sine * (1 / order / (order + 1)))
    half = Complex(cosine, x * sine) * Complex(cosine, x * sine)
    return half * half


def lookup(barrier: OptimisationBarrier, tables: Array, index: Array) -> list[Complex]:
    """Entries of complex64 tables, stored as uint64 so that one load fetches both parts."""
    entries = barrier(lambda: [table.at[index].get(mode="promise_in_bounds") for table in tables])
    return list(map(Complex.from_word, entries))
