"""SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), small enough to live inside a scalar loop."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

# 2⁶⁴ over the golden ratio. It and the multipliers below are the paper's.
GAMMA = np.uint64(0x9E3779B97F4A7C15)


def draw(counter: Array) -> tuple[Array, Array, Array]:
    """The next counter, and two words of 32 random bits."""
    return counter + GAMMA, *words(counter + GAMMA)


def words(z: Array) -> tuple[Array, Array]:
    """Those of the draw that gave this counter."""
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    z = z ^ z >> 31
    return (z >> 32).astype(jnp.int64), (z & 0xFFFFFFFF).astype(jnp.int64)


def uniform(word: Array) -> Array:
    return (word + 0.5) * 2.0**-32


def below(word: Array, count: Array | int) -> Array:
    """Uniform on 0 … count - 1."""
    return (word * count >> 32).astype(jnp.int32)
