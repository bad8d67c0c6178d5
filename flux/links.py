"""The flux on the links, as the moves see it.

A unit of flux puts a factor L on one site and a factor L* on its neighbour: a leg on each. So each link is stored from
both of its ends. The counts of the legs have two flat layouts, in which the kind is 0 for L and 1 for L*:

    in the sampler's state      legs[x, kind, direction], as `legs_of` makes it
    in a `Walk`                 legs[x, direction], with the counts of both kinds packed into one number

`Walk.of` goes from the first to the second, and `Walk.by_kind` goes back.

`flux/__init__.py` defines the words unit, leg, index, worm, hop and exit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, choose, pack, unpack
from flux.control_variates import ENTRIES
from flux.random import GAMMA, words
from flux.system import System
from reference import Lattice, Point


class Walk(NamedTuple):
    """What every move takes and hands on.

    Attributes:
        legs: By `System.link`. Each entry packs the counts of both kinds, which halves the moves' writes.
        sites: By site, its index n · size + m, where it has n factors L and m factors L*. Those are its legs, and any
            ends of a pair worm.
        total: N, the number of units.
        counter: The state of `flux.random`.
        flows: By N, the hops' summed probabilities of raising N and of lowering N, for `flux.transition_matrix`.
        choices: How often the worms' heads left a site by each exit, for `flux.control_variates`. This and `flows` are
            None unless `System.keeps_counts`, and `flows` also needs a multicanonical weight.
    """

    legs: Array
    sites: Array
    total: Array
    counter: Array
    flows: Any = None
    choices: Any = None

    @classmethod
    def of(cls, system: System, legs: Array, counter: Array) -> Walk:
        """The start of a measurement in this `system`, from the `legs` of the sampler's state and a `counter`."""
        # n and m count the legs L and L*, by site and direction. Each unit has one leg L, so all n add up to N.
        n, m = legs.reshape(system.lattice.volume, 2, -1).swapaxes(0, 1)
        sites = (n * system.size + m).sum(axis=1, dtype=jnp.int32)
        walk = cls(pack(n, m).ravel(), sites, n.sum(dtype=jnp.int32), counter)
        if system.keeps_counts:
            # Each of the two worms has ENTRIES counters. One more takes the hops on sites too full to have their own.
            return walk._replace(flows=system.ensemble.no_flows(), choices=jnp.zeros(2 * ENTRIES + 1, jnp.int32))
        return walk

    def by_kind(self) -> Array:
        """The legs, shaped (sites, kinds, directions)."""
        return jnp.stack(unpack(self.legs.reshape(len(self.sites), -1)), axis=1)

    def draw(self) -> tuple[Walk, Array, Array]:
        """The walk with its next counter, and two random words."""
        counter = self.counter + GAMMA
        return self._replace(counter=counter), *words(counter)

    def with_factors(self, x: Array, change: Array) -> Walk:
        """After a worm's end has come or gone at the site `x`, which makes this `change` to the site's index."""
        return self._replace(sites=add(self.sites, x, change))

    def with_flux(self, system: System, x: Array, direction: Array, kind: Array, along: Array, against: Array) -> Walk:
        """After a change of the flux on one link.

        Args:
            system: The tables.
            x: The site at one end of the link.
            direction: That of the link, from x.
            kind: 0 for L or 1 for L*. A unit counts as along the link if its leg on x is of this kind.
            along: The change in the units that have this kind of leg on x.
            against: The change in the other units.
        """
        y = system.neighbour(x, direction)
        # The site x gains n factors L and m factors L*, and y gains the reverse.
        n, m = choose(kind, (against, along), (along, against))
        legs = add(self.legs, system.link(x, direction), pack(n, m))
        legs = add(legs, system.link(y, direction ^ 1), pack(m, n))
        sites = add(self.sites, x, n * system.size + m)
        sites = add(sites, y, m * system.size + n)
        return self._replace(legs=legs, sites=sites, total=self.total + (along + against))


def legs_of(lattice: Lattice, flux: np.ndarray, antiflux: np.ndarray) -> np.ndarray:
    """The flat `legs[x, kind, direction]` of a configuration.

    Args:
        lattice: The lattice.
        flux: l, the number of factors L_x L*_{x+ν} on each link, shaped (sites, dimension).
        antiflux: l̄, the number of factors L*_x L_{x+ν}, likewise.
    """
    # Indexing by `behind` picks, for each site x and each ν, the link that arrives from x - ν.
    behind = lattice.neighbours[:, 1::2], np.arange(lattice.dimension)
    # The axes are the kind, forwards or backwards, the site and ν.
    legs = np.array([[flux, antiflux[behind]], [antiflux, flux[behind]]], np.int32)
    return legs.transpose(2, 0, 3, 1).ravel()


def ordered_legs(point: Point, random: np.random.Generator) -> np.ndarray:
    """The legs of a configuration from `random` that has about the flux of an ordered lattice at this `point`."""
    lattice = point.lattice
    # Each way along a link there are then τ⟨L L*⟩ units, and L is about two thirds of its largest value. They are laid
    # out so that every site has n = m, with the geometric mean of τ₊ν and τ₋ν.
    by_axis = np.sqrt(np.multiply(point.link_factors[0::2], point.link_factors[1::2]))
    units = (2 * point.model.group.largest_loop / 3) ** 2 * point.tau * by_axis
    if not point.model.has_linear_links:
        pairs = random.poisson(units, (lattice.volume, lattice.dimension))
        return legs_of(lattice, pairs, pairs)
    # Linear links hold no pairs, so whole lines round the lattice are filled. The links of a line share one draw.
    draws = np.empty((*lattice.extents, lattice.dimension))
    for axis in range(lattice.dimension):
        draws[..., axis] = random.random(lattice.extents).take([0], axis)
    draws, share = draws.reshape(lattice.volume, -1), units / (1 + 2 * units)
    return legs_of(lattice, draws < share, draws > 1 - share)
