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

from flux.compiler import add, choose, read, read_several
from flux.control_variates import Choices, NoChoices
from flux.ensemble import Ensemble
from reference import Lattice
from reference.compiler import OptimisationBarrier

# The moves hold both kinds of leg in one number, with those of L* from this bit on. That halves their writes.
KIND_BITS = 16


class Links(NamedTuple):
    """`legs` is flat over the sites and the directions. `sites` also counts the factors at the ends of a pair worm."""

    legs: Array
    sites: Array

    def by_kind(self) -> Array:
        """The legs, shaped (sites, kinds, directions)."""
        both = self.legs.reshape(len(self.sites), 1, -1)
        return jnp.concatenate([both & 2**KIND_BITS - 1, both >> KIND_BITS], axis=1)


class Walk(NamedTuple):
    """What every move carries on.

    `counter` is the state of `flux.random`, and `total` is N, which counts the units. `flows` may sum the hops'
    probabilities to raise and to lower each N, for `flux.transition_matrix`. `choices` is for `flux.control_variates`.
    """

    links: Links
    counter: Array
    total: Array
    flows: Any
    choices: Choices | NoChoices

    def with_factors(self, x: Array, change: Array, counter: Array) -> Walk:
        """After a move at a worm's end."""
        return self._replace(links=self.links._replace(sites=add(self.links.sites, x, change)), counter=counter)


class System(NamedTuple):
    """The lattice and the couplings. `weights` is the flat table of `flux.weights`.

    `scale` is the factor that the weights lack for each L or L*. `quarks` is from `flux.quarks`, if the model needs it.
    `link_factors` and `link_charges` are τ±ν/τ and ∂ ln τ±ν/∂μ, by the direction in which a leg L points.
    """

    lattice: Lattice
    scale: Array
    size: int
    neighbours: Array
    weights: Array
    pair_ratios: Array
    directions_to_add: Array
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

    def flux(self, links: Links, x: Array, kind: Array | int, direction: Array | int) -> Array:
        return read(links.legs, x * self.directions + direction) >> KIND_BITS * kind & 2**KIND_BITS - 1

    def fluxes(self, links: Links, x: Array, kind: Array) -> list[Array]:
        """`flux` in every direction."""
        both = read_several(links.legs, x * self.directions, self.directions)
        return [own >> KIND_BITS * kind & 2**KIND_BITS - 1 for own in both]

    def changed(
        self, links: Links, x: Array, y: Array, direction: Array, kind: Array | int, along: Array, against: Array
    ) -> Links:
        """After a change on the link from x to y: of the flux with this kind of leg on x, and of that against it."""
        # Of the legs L and L* on x. They are the legs L* and L on y.
        n, m = choose(jnp.int32(kind), against, along), choose(jnp.int32(kind), along, against)
        legs = add(links.legs, x * self.directions + direction, n + (m << KIND_BITS))
        legs = add(legs, y * self.directions + (direction ^ 1), m + (n << KIND_BITS))
        return Links(legs, add(add(links.sites, x, n * self.size + m), y, m * self.size + n))

    def links(self, legs: Array) -> Links:
        """From the flat `legs[x, kind, direction]`."""
        of_loop, of_conjugate = legs.reshape(self.lattice.volume, 2, self.directions).swapaxes(0, 1)
        sites = (of_loop * self.size + of_conjugate).sum(axis=1, dtype=jnp.int32)
        return Links((of_loop + (of_conjugate << KIND_BITS)).ravel(), sites)


def legs_of(lattice: Lattice, flux: np.ndarray, antiflux: np.ndarray) -> np.ndarray:
    """The flat `legs` for the paper's l and l̄, each shaped (sites, dimension)."""
    behind = lattice.neighbours[:, 1::2], np.arange(lattice.dimension)
    legs = np.zeros((lattice.volume, 2, 2 * lattice.dimension), np.int32)
    legs[:, 0, 0::2], legs[:, 0, 1::2] = flux, antiflux[behind]
    legs[:, 1, 0::2], legs[:, 1, 1::2] = antiflux, flux[behind]
    return legs.ravel()
