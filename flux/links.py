"""The flux on the links, as the moves see it.

One unit of flux puts a factor L on one site and a factor L* on its neighbour: a leg on each.
`legs[x, kind, direction]` counts a site's legs, with kind 0 for L and 1 for L*, and directions
2ν for +ν and 2ν + 1 for -ν. A site's counts (n, m) are stored as the table index n · size + m.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, read
from flux.ensemble import Ensemble
from flux.luck import COUNTS, Luck, NoLuck
from reference import Lattice


class Links(NamedTuple):
    """`legs` is flat. `sites` also counts the factors at the ends of a worm."""

    legs: Array
    sites: Array


class Walk(NamedTuple):
    """What every move carries on.

    `total` is the number of links N. `trend` adds up the changes of N that the moves were expected to make. Its
    mean is zero in equilibrium and it follows N's slow fluctuations, so the analysis can subtract them. `luck` is
    of the same use, for more features than N.
    """

    links: Links
    counter: Array
    total: Array
    trend: Array
    luck: Luck | NoLuck

    def with_factors(self, x: Array, change: Array, counter: Array) -> Walk:
        """After a move at a worm's end."""
        return self._replace(links=self.links._replace(sites=add(self.links.sites, x, change)), counter=counter)


class System(NamedTuple):
    """The lattice and the couplings. `weights` is the flat table of `flux.weights`, and `hops` that of `moves.hop`.

    `scale` is the factor that the weights lack for each L or L*. `quarks` is from `flux.quarks`, if the model needs it.
    """

    lattice: Lattice
    scale: int
    size: int
    neighbours: Array
    weights: Array
    pair_ratios: Array
    hops: Any
    quarks: Any
    tau: Array
    ensemble: Ensemble

    @property
    def directions(self) -> int:
        return 2 * self.lattice.dimension

    @property
    def always(self) -> Array:
        return self.tau >= 0

    def weight(self, index: Array) -> Array:
        return read(self.weights, index)

    def pair_ratio(self, index: Array) -> Array:
        """W(n+1,m+1) / W(n,m), unscaled."""
        return read(self.pair_ratios, index)

    def neighbour(self, x: Array | int, direction: Array | int) -> Array:
        return read(self.neighbours, x * self.directions + direction)

    def factor(self, kind: Array) -> Array:
        """What one more factor of this kind adds to a site's index."""
        return jnp.where(kind == 0, self.size, 1).astype(jnp.int32)

    def factors(self, index: Array, kind: Array | int) -> Array:
        """n or m."""
        return index >> (1 - kind) * (self.size.bit_length() - 1) & self.size - 1

    def bin(self, index: Array) -> Array:
        """For `flux.luck`."""
        return jnp.minimum(self.factors(index, 0), COUNTS - 1) * COUNTS + jnp.minimum(
            self.factors(index, 1), COUNTS - 1
        )

    def slot(self, x: Array, kind: Array | int, direction: Array | int) -> Array:
        return (2 * x + kind) * self.directions + direction

    def flux(self, links: Links, x: Array, kind: Array | int, direction: Array | int) -> Array:
        return read(links.legs, self.slot(x, kind, direction))

    def changed(self, links: Links, x: Array, y: Array, direction: Array, kind: Array | int, *changes: Array) -> Links:
        """After a move on the link from x to y.

        The changes are to the flux with this kind of leg on x, to the flux against it, and to the indices of x and y.
        """
        along, against, at_x, at_y = changes
        legs = add(links.legs, self.slot(x, kind, direction), along)
        legs = add(legs, self.slot(x, 1 - kind, direction), against)
        legs = add(legs, self.slot(y, 1 - kind, direction ^ 1), along)
        legs = add(legs, self.slot(y, kind, direction ^ 1), against)
        return Links(legs, add(add(links.sites, x, at_x), y, at_y))

    def links(self, legs: Array) -> Links:
        n, m = legs.reshape(self.lattice.volume, 2, self.directions).sum(axis=2, dtype=jnp.int32).T
        return Links(legs, n * self.size + m)


def neighbour_table(lattice: Lattice) -> np.ndarray:
    """Shaped (sites, directions)."""
    sites = np.arange(lattice.volume, dtype=np.int32).reshape(lattice.extents)
    table = [np.roll(sites, shift, axis).ravel() for axis in range(lattice.dimension) for shift in (-1, 1)]
    return np.array(table, np.int32).reshape(-1, lattice.volume).T


def legs_of(lattice: Lattice, flux: np.ndarray, antiflux: np.ndarray) -> np.ndarray:
    """The flat `legs` for the paper's l and l̄, each shaped (sites, dimension)."""
    behind = neighbour_table(lattice)[:, 1::2], np.arange(lattice.dimension)
    legs = np.zeros((lattice.volume, 2, 2 * lattice.dimension), np.int32)
    legs[:, 0, 0::2], legs[:, 0, 1::2] = flux, antiflux[behind]
    legs[:, 1, 0::2], legs[:, 1, 1::2] = antiflux, flux[behind]
    return legs.ravel()
