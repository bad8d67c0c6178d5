"""The Metropolis step, on an array of sites at once. One word of random bits makes a proposal and decides on it."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reference.arrays import Complex, split_mix
from reference.groups import Group

T = TypeVar("T")
# exp(i · angle) for each angle of a site, shaped (sites, walkers).
Eigenvalues = list[Complex]
# The bits of a proposal for each of at most two angles.
ANGLE_BITS = 16


class Words(NamedTuple):
    """Two sets of 32 random bits."""

    to_propose: Array
    to_accept: Array


class RandomNumbers(NamedTuple):
    """A chain's random numbers."""

    seed: Array
    position: Array

    def words(self, shape: tuple[int, ...]) -> tuple[RandomNumbers, Words]:
        count = np.uint64(np.prod(shape))
        bits = split_mix(self.seed, self.position + jnp.arange(count, dtype=jnp.uint64).reshape(shape))
        return self._replace(position=self.position + count), Words(
            bits.astype(jnp.int32), (bits >> 32).astype(jnp.int32)
        )


def proposal(group: Group, old: Eigenvalues, words: Words, width: Array) -> Eigenvalues:
    """A step in the angles that is as likely as its opposite, of up to 2 arctan(`width`). A width of 0 gives `old`."""
    if not group.continuous:
        return turned(old, chosen(width > 0, of_centre(group, words), Complex(1.0, 0.0)))
    shares = [_uniform(words.to_propose >> ANGLE_BITS * index, ANGLE_BITS, width.dtype) for index in range(group.rank)]
    # Cayley's map turns a symmetric number t into a symmetric phase, and needs no sine.
    steps = [width * (2 * share - 1) for share in shares]
    return [z * (Complex(1 - t * t, 2 * t) * (1 / (1 + t * t))) for z, t in zip(old, steps, strict=True)]


def of_centre(group: Group, words: Words) -> Complex:
    """Any element of the centre, with equal probability."""
    index = jnp.floor(len(group.centre) * _uniform(words.to_propose, 31, float))
    choices = [index == number for number in range(len(group.centre))]
    return Complex(*(sum(map(jnp.multiply, choices, part)) for part in (group.centre.real, group.centre.imag)))


def turned(eigenvalues: Eigenvalues, phase: Complex) -> Eigenvalues:
    return [z * phase.astype(z.re.dtype) for z in eigenvalues]


def accepts(words: Words, gain: Array, before: Any = 1.0, after: Any = 1.0) -> Array:
    """With the probability min(1, exp(gain) · after/before)."""
    return _uniform(words.to_accept, 31, gain.dtype) * before < jnp.exp(gain) * after


def chosen(is_accepted: Array, new: T, old: T) -> T:
    return jax.tree.map(lambda first, second: jnp.where(is_accepted, first, second), new, old)


def normalised(z: Complex) -> Complex:
    """One step of Newton's method, which is exact in double precision if z has the rounding of single."""
    return z * (1.5 - z.norm_squared() / 2)


def _uniform(word: Array, bits: int, dtype: Any) -> Array:
    """From the lowest bits, and symmetric about 1/2."""
    return ((word & 2**bits - 1).astype(dtype) + 0.5) * 2.0**-bits
