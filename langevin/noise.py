"""Langevin's random numbers: one SplitMix64 stream for each site.

A draw is a function of the site's seed and the step's number, so one copy of the lattice can get new seeds while the
other copies, or walkers, keep their noise.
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
    """The random numbers of one step. They come in numbered "draws", and the same draw always gives the same bits.

    Nothing counts the draws that were used. `choice` takes draw 0, and by default so does the first row of `normals`.
    A step that needs both must pass `first=1`, or the two would be correlated.
    """

    seeds: Array
    step_number: Array

    def bits(self, draw: int) -> Array:
        """64 random bits at each site, from the `draw` with this number in the step."""
        return split_mix(self.seeds, (self.step_number * DRAWS_PER_STEP + draw).astype(jnp.uint64))

    def choice(self, count: int) -> Array:
        """A uniform choice from 0 to `count` - 1 at each site.

        The top 48 bits of draw 0 are an integer n, and the choice is floor(count · n/2⁴⁸). The 16 bits that were
        dropped leave room for the product, so `count` may be up to 2¹⁶.
        """
        return ((self.bits(0) >> 16) * count >> 48).astype(jnp.int32)

    def normals(self, count: int, first: int = 0) -> Array:
        """Standard normals shaped (`count`, sites), from the top 52 bits of the draws that begin at `first`."""
        integers = (self.bits(first + row) >> 12 for row in range(count))
        # `ndtri` inverts the normal distribution function. The 0.5 keeps its argument off 0 and 1.
        return jnp.stack([ndtri((integer.astype(jnp.float64) + 0.5) * 2.0**-52) for integer in integers])
