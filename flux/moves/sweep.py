"""A local sweep: each link in turn may gain or lose a pair, l, l̄ → l ± 1, l̄ ± 1.

With A = W(n+1,m+1)/W(n,m) at its two ends, a pair is added with the Metropolis ratio

    τ² A(x) A(y) / ((l+1) (l̄+1)).

A link with no pair to lose always proposes to add one, and the ratio allows for that.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import before_writing, read
from flux.links import Links, LinkState, System
from flux.random import draw, uniform


def sweep(system: System, links: Links, counter: Array) -> tuple[Links, Array]:
    pair = system.size + 1
    volume = system.lattice.volume

    def update(x: Array, direction: Array, links: Links, counter: Array) -> tuple[Links, Array]:
        counter, coin, chance = draw(counter)

        def decide() -> LinkState:
            y = system.neighbour(x, direction)
            flux, antiflux = (system.flux(links, x, kind, direction) for kind in (0, 1))
            at_x, at_y = read(links.sites, x), read(links.sites, y)
            pairs = jnp.minimum(flux, antiflux)
            loses = ((pairs > 0) & (coin & 1 == 1)).astype(jnp.int32)
            more = system.tau**2 * system.pair_ratio(at_x - loses * pair) * system.pair_ratio(at_y - loses * pair)
            fewer = (flux + 1 - loses) * (antiflux + 1 - loses) * jnp.where(pairs == loses, 2.0, 1.0)
            accept = uniform(chance) * jnp.where(loses, more, fewer) < jnp.where(loses, fewer, more)
            change = accept * (1 - 2 * loses)
            return LinkState(y, direction, flux + change, antiflux + change, at_x + change * pair, at_y + change * pair)

        return system.updated(links, x, 0, before_writing(system.always, decide)), counter

    def along(axis: Array, carry: tuple[Links, Array]) -> tuple[Links, Array]:
        return lax.fori_loop(jnp.int32(0), jnp.int32(volume), lambda x, inner: update(x, 2 * axis, *inner), carry)

    return lax.fori_loop(jnp.int32(0), jnp.int32(system.lattice.dimension), along, (links, counter))
