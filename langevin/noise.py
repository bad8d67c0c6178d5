"""Random numbers: one SplitMix64 stream for each site (Steele, Lea and Flood, OOPSLA 2014).

A draw is a function of the site's seed and the step's number, so no walker's noise depends on another's.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

# Each step has this stretch of a stream to itself, which is ample for a user's scheme of many stages.
DRAWS_PER_STEP = 64


class Noise(NamedTuple):
    """The random numbers of one step."""

    seeds: Array
    step_number: Array

    def bits(self, draw: int) -> Array:
        position = (self.step_number * DRAWS_PER_STEP + draw).astype(jnp.uint64)
        z = self.seeds + position * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
        return z ^ z >> 31

    def choice(self, count: int) -> Array:
        """Uniform on 0 … count - 1."""
        return ((self.bits(0) >> 16) * count >> 48).astype(jnp.int32)

    def normal(self, draw: int) -> Array:
        return ndtri(((self.bits(draw) >> 12).astype(jnp.float64) + 0.5) * 2.0**-52)
