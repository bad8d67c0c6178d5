"""Random numbers: one SplitMix64 stream for each site.

A draw is a function of the site's seed and the step's number, so no walker's noise depends on another's.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from reference.arrays import split_mix

# Each step has this stretch of a stream to itself, which is ample for a user's scheme of many stages.
DRAWS_PER_STEP = 64


class Noise(NamedTuple):
    """The random numbers of one step."""

    seeds: Array
    step_number: Array

    def bits(self, draw: int) -> Array:
        return split_mix(self.seeds, (self.step_number * DRAWS_PER_STEP + draw).astype(jnp.uint64))

    def choice(self, count: int) -> Array:
        """Uniform on 0 … count - 1."""
        return ((self.bits(0) >> 16) * count >> 48).astype(jnp.int32)

    def normal(self, draw: int) -> Array:
        return ndtri(((self.bits(draw) >> 12).astype(jnp.float64) + 0.5) * 2.0**-52)
