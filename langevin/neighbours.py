"""A site's neighbours on a periodic lattice, and their sum, for `langevin.action`.

It is written with contiguous slices of a flat array, because those vectorise and `jnp.roll` does not.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from reference.arrays import Complex


def padded(values: Any, shape: tuple[int, ...]) -> Any:
    """Each flat array in the tree of `values`, with a periodic copy of one plane of this `shape` at each end."""
    plane = math.prod(shape[1:])
    return jax.tree.map(lambda part: jnp.concatenate([part[-plane:], part, part[:plane]]), values)


def neighbours(values: Any, shape: tuple[int, ...]) -> list[Any]:
    """For each of the directions +1, -1, +2, -2 and so on, the value at each site's neighbour.

    Args:
        values: A tree of arrays, as `padded` gives them.
        shape: The extents of the lattice, and then the number of walkers.
    """
    size = math.prod(shape)
    # The lattice itself begins after one plane of padding.
    start = math.prod(shape[1:])

    def shifted(offset: int) -> Any:
        return jax.tree.map(lambda part: part[start + offset :][:size], values)

    found = []
    for axis, extent in enumerate(shape[:-1]):
        stride = math.prod(shape[axis + 1 :])
        up, down = shifted(stride), shifted(-stride)
        # The padding wraps the first axis around. Along the others, the sites at the two ends need another offset.
        if axis > 0:
            position = np.arange(size) // stride % extent
            up = jax.tree.map(partial(jnp.where, position == extent - 1), shifted(stride * (1 - extent)), up)
            down = jax.tree.map(partial(jnp.where, position == 0), shifted(stride * (extent - 1)), down)
        found += [up, down]
    return found


def neighbour_sum(values: Complex, shape: tuple[int, ...], factors: Sequence[Any]) -> Complex:
    """The sum of the `neighbours` of these `values` in this `shape`, with one of the `factors` for each direction."""
    around = neighbours(values, shape)
    total = Complex(*[jnp.zeros(math.prod(shape))] * 2)
    for up in range(0, len(around), 2):
        total += around[up] * factors[up] + around[up + 1] * factors[up + 1]
    return total
