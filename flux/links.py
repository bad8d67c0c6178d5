"""The flux on the links, as the moves see it.

One unit of flux puts a factor L on one site and a factor L* on its neighbour: a leg on each.
`legs[x, kind, direction]` counts a site's legs, with kind 0 for L and 1 for L*. The directions are 2ν for +ν and
2ν + 1 for -ν, so `direction ^ 1` is the opposite one. A site's counts (n, m) are stored as the index n · size + m.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, read
from flux.control_variates import COUNTS, NoVariates, Variates
from flux.ensemble import Ensemble
from reference import Lattice
from reference.compiler import OptimisationBarrier


class Links(NamedTuple):
    """`legs` is flat. `sites` also counts the factors at the ends of a worm."""

    legs: Array
    sites: Array


class Walk(NamedTuple):
    """What every move carries on.

    `total` is N, which counts the units. `trend` adds up the changes of N that the moves were expected to make. Its
    mean is zero in equilibrium and it follows N's slow fluctuations, so the analysis can subtract them. `variates`
    are of the same use, for more features than N. `counter` is the state of `flux.random`.
    """

    links: Links
    counter: Array
    total: Array
    trend: Array
    variates: Variates | NoVariates

    def with_factors(self, x: Array, change: Array, counter: Array) -> Walk:
        """After a move at a worm's end."""
        return self._replace(links=self.links._replace(sites=add(self.links.sites, x, change)), counter=counter)


class System(NamedTuple):
    """The lattice and the couplings. `weights` is the flat table of `flux.weights`, and `hops` that of `moves.hop`.

    `scale` is the factor that the weights lack for each L or L*. `quarks` is from `flux.quarks`, if the model needs it.
    `link_factors` and `link_charges` are τ±ν/τ and ∂ ln τ±ν/∂μ, by the direction in which a leg L points.
    """

    lattice: Lattice
    scale: Array
    size: int
    neighbours: Array
    weights: Array
    pair_ratios: Array
    hops: Any
    quarks: Any
    tau: Array
    link_factors: Array
    link_charges: Array
    ensemble: Ensemble

    @property
    def directions(self) -> int:
        return 2 * self.lattice.dimension

    @property
    def optimisation_barrier(self) -> OptimisationBarrier:
        """A move finishes its reads behind this before it writes. Otherwise XLA would copy the lattice."""
        return OptimisationBarrier(self.tau >= 0)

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
        """n or m. `size` is a power of two, so each is some of the index's bits."""
        return (index >> ((1 - kind) * (self.size.bit_length() - 1))) & (self.size - 1)

    def bin(self, index: Array) -> Array:
        """For `flux.control_variates`."""
        n, m = (jnp.minimum(self.factors(index, kind), COUNTS - 1) for kind in (0, 1))
        return n * COUNTS + m

    def slot(self, x: Array, kind: Array | int, direction: Array | int) -> Array:
        """Where [x, kind, direction] lies in the flat `legs`."""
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


def legs_of(lattice: Lattice, flux: np.ndarray, antiflux: np.ndarray) -> np.ndarray:
    """The flat `legs` for the paper's l and l̄, each shaped (sites, dimension)."""
    behind = lattice.neighbours[:, 1::2], np.arange(lattice.dimension)
    legs = np.zeros((lattice.volume, 2, 2 * lattice.dimension), np.int32)
    legs[:, 0, 0::2], legs[:, 0, 1::2] = flux, antiflux[behind]
    legs[:, 1, 0::2], legs[:, 1, 1::2] = antiflux, flux[behind]
    return legs.ravel()
