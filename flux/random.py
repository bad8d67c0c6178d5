"""Random numbers by SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), which is small enough for a scalar loop.

The generator's state is one counter. A draw adds GAMMA to it, and scrambles the sum into two words of 32 random bits.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

# 2⁶⁴ over the golden ratio. This number and the two multipliers below are the paper's.
GAMMA = np.uint64(0x9E3779B97F4A7C15)


def words(counter: Array) -> tuple[Array, Array]:
    """The two words of the draw that led to this `counter`."""
    z = (counter ^ counter >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    z ^= z >> 31
    return jnp.int64(z >> 32), jnp.int64(z & 0xFFFFFFFF)


def uniform(word: Array) -> Array:
    """A `word` as a number that is uniform between 0 and 1."""
    return (word + 0.5) * 2.0**-32


def below(word: Array, count: Array | int) -> Array:
    """A `word` as a whole number that is uniform from 0 to `count` - 1."""
    return jnp.int32(word * count >> 32)
