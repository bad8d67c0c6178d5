"""How values move between the links and the sites of a periodic N_x × N_t lattice."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin.matrices import part
from reference.compiler import stage

# The axes of x and of t, in an array over the sites that is shaped (N_t, N_x, walkers).
X, T = 1, 0


class Geometry(NamedTuple):
    """The extents of the lattice, and its number of independent copies."""

    in_space: int
    in_time: int
    walkers: int

    @property
    def sites(self) -> int:
        """The length of an array over the sites."""
        return self.in_space * self.in_time * self.walkers

    def site(self, axis: int = X, steps: int = 0) -> np.ndarray:
        """For each site, the index of the one that lies so many `steps` further along the `axis`."""
        return np.roll(np.arange(self.sites).reshape(self.in_time, self.in_space, -1), -steps, axis).ravel()

    @staticmethod
    def flat(links: Any) -> Any:
        """The `links` of `Point.action`, with the walkers as a last axis, as matrices shaped (N, N, links)."""
        return links.transpose(3, 4, 0, 2, 1, 5).reshape(*links.shape[3:5], -1)

    def unfolded(self, matrices: Array) -> Array:
        """The inverse of `flat`, for these `matrices`."""
        return matrices.reshape(*matrices.shape[:2], 2, self.in_time, self.in_space, -1).transpose(2, 4, 3, 0, 1, 5)

    def directions(self, values: Any) -> tuple[Any, Any]:
        """The `values` on the links in space, and those on the links in time."""
        return part(values, slice(self.sites)), part(values, slice(self.sites, None))

    def leaving(self, values: Any) -> Any:
        """At each site, the sum of the `values` on the links that start there."""
        in_space, in_time = self.directions(values)
        return in_space + in_time

    def arriving(self, values: Any) -> Any:
        """At each site, the sum of the `values` on the links that end there."""
        return taken(values, self.site(X, -1)) + taken(values, self.sites + self.site(T, -1))

    def at_starts(self, values: Any) -> Any:
        """On each link, the one of the sites' `values` where it starts."""
        return taken(values, self.site(), self.site())

    def at_ends(self, values: Any) -> Any:
        """On each link, the one of the sites' `values` where it ends."""
        return taken(values, self.site(X, 1), self.site(T, 1))


class SingleSites:
    """The `Geometry` of a spin model. Each site has one link, which starts and ends there, so nothing moves."""

    leaving = arriving = at_starts = at_ends = staticmethod(lambda values: values)


@stage
def taken(values: Any, *indices: np.ndarray) -> Any:
    """`array[..., index]` for each array in the tree of `values`, where the index is all `indices` in a row.

    A step on the lattice moves the entries by only a few distinct offsets. So this chooses among shifted copies, which
    vectorise, while indexing does not.
    """
    index = np.concatenate(indices)
    offsets = index - np.arange(len(index))

    def of(array: Array) -> Array:
        def shifted(offset: int) -> Array:
            padding = [(0, 0, 0)] * (array.ndim - 1) + [(-offset, len(index) - array.shape[-1] + offset, 0)]
            return lax.pad(array, np.zeros((), array.dtype), padding)

        first, *others = np.unique(offsets).tolist()
        result = shifted(first)
        for offset in others:
            result = jnp.where(offsets == offset, shifted(offset), result)
        return result

    return jax.tree.map(of, values)
