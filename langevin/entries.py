"""A GPU's form of a matrix at each site: one array over the sites for each entry. It changes only the speed.

With one array shaped (3, 3, sites), a GPU gives each entry a thread of its own, so every matrix product goes through
memory. With nine arrays, one thread has a site's whole matrix, and many products become one launch.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partialmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from reference.arrays import Complex
from reference.compiler import on_gpu


class Entries:
    """Stands in for a real array shaped (rows, columns, sites). `grid` is a NumPy array whose elements are arrays."""

    # This makes NumPy's arrays leave arithmetic to this class.
    __array_ufunc__ = None

    def __init__(self, grid: np.ndarray) -> None:
        self.grid = grid

    def __getitem__(self, index: Any) -> Any:
        part = self.grid[index]
        return Entries(part) if isinstance(part, np.ndarray) else part

    def __len__(self) -> int:
        return len(self.grid)

    def swapaxes(self, *axes: int) -> Entries:
        """As in NumPy, for two `axes` of the matrix."""
        return Entries(self.grid.swapaxes(*axes))

    def _combined(self, operation: Callable[..., Any], other: Any) -> Entries:
        return Entries(operation(self.grid, _grid_of(other)))

    __add__ = __radd__ = partialmethod(_combined, operator.add)
    __mul__ = __rmul__ = partialmethod(_combined, operator.mul)
    __sub__ = partialmethod(_combined, operator.sub)
    __rsub__ = partialmethod(_combined, lambda own, other: other - own)
    __neg__ = partialmethod(_combined, operator.mul, -1)


jax.tree_util.register_pytree_node(
    Entries,
    lambda entries: (list(entries.grid.flat), entries.grid.shape),
    lambda shape, arrays: Entries(np.fromiter(arrays, object).reshape(shape)),
)


def _grid_of(array: Any) -> np.ndarray:
    """The entries of a matrix at each site. A number at each site becomes one entry, which NumPy broadcasts."""
    if isinstance(array, Entries):
        return array.grid
    if np.ndim(array) < 3:
        return np.fromiter([array], object)
    return np.fromiter((entry for row in array for entry in row), object).reshape(array.shape[:2])


def apart(matrix: Complex) -> Complex:
    """The `matrix` in the form that is quickest on this device."""
    return Complex(*(Entries(_grid_of(part)) for part in matrix)) if on_gpu() else matrix


def whole(matrix: Complex) -> Complex:
    """The inverse of `apart`, for a `matrix` in either form."""
    return Complex(*(jnp.array(_grid_of(part).tolist()) for part in matrix)) if on_gpu() else matrix
