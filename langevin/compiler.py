"""The tricks that make Langevin's compiled code fast on a CPU. None of them is physics.

XLA merges a chain of operations into one loop over the sites, and so recomputes an intermediate array in every loop
that uses it. A "stage" is a computation whose result must be stored instead. Mark a function as one with `@stage`, or
an expression with `stored`. The marks act only inside `with staging(...)`, and elsewhere they are plain calls.

The other trick is `reference.arrays.Complex`, which holds a complex array as two real ones so that it vectorises.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from reference.arrays import Complex
from reference.compiler import OptimisationBarrier

P = ParamSpec("P")
T = TypeVar("T")

# The argument of the innermost `staging` in the code that this thread is tracing.
_ALWAYS: ContextVar[Array | None] = ContextVar("always", default=None)


@contextmanager
def staging(always: Array | None) -> Iterator[None]:
    """Switches the stages on for the code that JAX traces in this block, or off if `always` is None.

    `always` is a condition that holds, such as τ ≥ 0, but that the compiler cannot prove.
    """
    before = _ALWAYS.set(always)
    try:
        yield
    finally:
        _ALWAYS.reset(before)


def stored(compute: Callable[[], T]) -> T:
    """The result of `compute()`, evaluated once behind an optimisation barrier and kept in memory."""
    return OptimisationBarrier(_ALWAYS.get())(compute)


def stage(function: Callable[P, T]) -> Callable[P, T]:
    """A decorator, which makes the result of every call of the `function` `stored`."""
    return wraps(function)(lambda *args, **keywords: stored(lambda: function(*args, **keywords)))


def unit_phase(angle: Array) -> Complex:
    """exp(i · `angle`) to 10⁻¹⁰. XLA does not vectorise sin and cos, so we sum their series at a quarter of it."""
    x = (angle - 2 * math.pi * jnp.round(angle / (2 * math.pi))) / 4
    cosine = sine_over_x = jnp.ones_like(x)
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
