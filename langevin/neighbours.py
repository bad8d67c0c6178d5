"""The sum over a site's neighbours on a periodic lattice, for `langevin.action`.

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


def neighbour_sum(values: Complex, shape: tuple[int, ...], factors: Sequence[Any]) -> Complex:
    """At each site, the sum over all directions of a factor times the neighbour's value.

    Args:
        values: As `padded` gives them.
        shape: The extents of the lattice, and then the number of walkers.
        factors: One for each of the directions +1, -1, +2, -2 and so on.
    """
    size = math.prod(shape)
    # The lattice itself begins after one plane of padding.
    start = math.prod(shape[1:])

    def shifted(offset: int) -> Complex:
        return Complex(*(part[start + offset :][:size] for part in values))

    total = Complex(jnp.zeros(size), jnp.zeros(size))
    for axis, extent in enumerate(shape[:-1]):
        stride = math.prod(shape[axis + 1 :])
        up, down = shifted(stride), shifted(-stride)
        # The padding wraps the first axis around. Along the others, the sites at the two ends need another offset.
        if axis > 0:
            position = np.arange(size) // stride % extent
            up = jax.tree.map(partial(jnp.where, position == extent - 1), shifted(stride * (1 - extent)), up)
            down = jax.tree.map(partial(jnp.where, position == 0), shifted(stride * (extent - 1)), down)
        total += up * factors[2 * axis] + down * factors[2 * axis + 1]
    return total
