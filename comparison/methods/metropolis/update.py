"""The Metropolis step, on an array of sites at once. At each site, 64 random bits make a proposal and decide on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reference.arrays import Complex, split_mix
from reference.compiler import stage
from reference.groups import Group

T = TypeVar("T")
# z = exp(i · angle) for each angle of a site. Each is shaped (sites, walkers).
Eigenvalues = list[Complex]
# A site has at most two angles, and the proposal for each takes this many bits.
ANGLE_BITS = 16


class Words(NamedTuple):
    """Two words of 32 random bits for each step."""

    to_propose: Array
    to_accept: Array


@jax.tree_util.register_dataclass
@dataclass
class RandomNumbers:
    """A chain's stream of random bits. As with NumPy's generators, each draw moves its `position` on."""

    seed: Array
    position: Array

    def draw(self, like: Array) -> Words:
        """The words for one step at each entry of an array `like` this one."""

        def words() -> Words:
            bits = split_mix(self.seed, self.position + jnp.arange(like.size, dtype=np.uint64).reshape(like.shape))
            return Words(bits.astype(np.int32), (bits >> 32).astype(np.int32))

        # The words for all sites are worth storing. Those for a step of the whole lattice are too few.
        drawn = stage(words)() if like.ndim > 1 else words()
        self.position += like.size
        return drawn

    def repeat(self, count: int, step: Callable[[Array, T, RandomNumbers], T], first: T) -> T:
        """The state after `count` turns of `step(index, state, stream)` from `first`. This stream moves on too."""

        def turn(index: Array, carry: tuple[T, RandomNumbers]) -> tuple[T, RandomNumbers]:
            return step(index, *carry), carry[1]

        last, stream = jax.lax.fori_loop(0, count, turn, (first, self))
        self.position = stream.position
        return last


def proposal(group: Group, old: Eigenvalues, words: Words, width: Array) -> Eigenvalues:
    """New eigenvalues, after a step that is as likely as its opposite.

    Args:
        group: The sites' group. In a discrete one, every element is proposed with equal probability.
        old: The eigenvalues before the step.
        words: The random bits of the step.
        width: Each angle moves by up to 2 arctan(width). Where it is 0, the site stays as it was.
    """
    if not group.continuous:
        return turned(old, chosen(width > 0, centre_element(group, words), Complex(1.0, 0.0)))
    new = []
    for index, z in enumerate(old):
        # Each angle reads its own half of the word, and t is uniform between -width and width.
        t = width * (2 * _uniform(words.to_propose >> ANGLE_BITS * index, ANGLE_BITS, width.dtype) - 1)
        # Cayley's map (1 + it)/(1 - it) turns a symmetric number t into a symmetric phase, and needs no sine.
        new.append(z * (Complex(1 - t * t, 2 * t) * (1 / (1 + t * t))))
    return new


def centre_element(group: Group, words: Words) -> Complex:
    """An element of the centre of the `group`, chosen by the `words` with equal probability."""
    index = jnp.floor(len(group.centre) * _uniform(words.to_propose, 31, float))
    return reduce(add, (Complex.of(element) * (index == number) for number, element in enumerate(group.centre)))


def turned(eigenvalues: Eigenvalues, phase: Complex) -> Eigenvalues:
    """The `eigenvalues` times this `phase`, in their own precision."""
    return [z * phase.astype(z.re.dtype) for z in eigenvalues]


def accepts(words: Words, gain: Array, old_measure: Any = 1.0, new_measure: Any = 1.0) -> Array:
    """Metropolis's test, which is true with the probability min(1, exp(gain) · new_measure/old_measure).

    Args:
        words: The random bits of the step.
        gain: The rise in the logarithm of the weight.
        old_measure: A factor of the old weight that `gain` leaves out.
        new_measure: The same factor of the new weight.
    """
    return _uniform(words.to_accept, 31, gain.dtype) * old_measure < jnp.exp(gain) * new_measure


def chosen(is_accepted: Array, new: T, old: T) -> T:
    """Arrays nested like `new` and `old`, with the entries of the first where `is_accepted`, and else of the second."""
    return jax.tree.map(partial(jnp.where, is_accepted), new, old)


def _uniform(word: Array, bits: int, dtype: Any) -> Array:
    """A number between 0 and 1, from the lowest bits of the word. Its distribution is symmetric about 1/2.

    The word is a signed 32-bit integer, so 31 bits are the most that it can give.
    """
    return ((word & 2**bits - 1).astype(dtype) + 0.5) * 2.0**-bits
