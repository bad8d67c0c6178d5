"""The tricks that make Langevin's compiled code fast. None of them is physics.

Two more are shared with other samplers. `@stage` and `stored` in `reference.compiler` keep a result in memory, and
`reference.arrays.Complex` holds a complex array as two real ones so that it vectorises.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from reference.arrays import Complex, column_sums
from reference.compiler import on_gpu, stored

T = TypeVar("T")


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


def repeated(loop: Callable[..., T], first: Any, count: Any, body: Callable[[Array, T], T], carry: T) -> T:
    """The for-`loop` of this `body` and `carry`, over `count` indices from the `first`.

    A GPU waits for the host at every turn of a loop, unless the compiler can see how many turns there are.
    """
    if on_gpu():
        return lax.fori_loop(0, count, lambda turn, carry: body(first + turn, carry), carry)
    return loop(first, first + count, body, carry)


def sums_beyond(values: Array, edges: Sequence[float], weight: Array | float) -> Array:
    """For each of the rising `edges`, the sum of the `weight` over the sites whose `values` are above it."""
    if on_gpu():
        # A histogram would have all threads add to the same few numbers, one at a time.
        return jnp.stack(column_sums([jnp.where(values > edge, weight, 0).astype(float) for edge in edges]))
    passed = sum((values > edge).astype(jnp.int32) for edge in edges)
    histogram = jnp.zeros(len(edges) + 1).at[passed].add(weight, mode="promise_in_bounds")
    # Bin k holds the sites that passed k edges. So edge k needs the sum of all bins above k, and bin 0 is left out.
    return jnp.cumsum(histogram[::-1])[-2::-1]
