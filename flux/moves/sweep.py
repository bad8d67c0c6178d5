"""A local sweep: each link in turn may gain or lose a pair, l, l̄ → l ± 1, l̄ ± 1.

With A = W(n+1,m+1)/W(n,m) at its two ends, a pair is added with the Metropolis ratio

    τ² A(x) A(y) / ((l+1) (l̄+1)).

Gain and loss are each proposed half of the time, but a link with no pair to lose always proposes a gain.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import before_writing, read
from flux.links import LinkState, System, Walk
from flux.random import draw, uniform


def sweep(system: System, walk: Walk) -> Walk:
    def along(axis: Array, walk: Walk) -> Walk:
        sites = jnp.int32(system.lattice.volume)
        return lax.fori_loop(jnp.int32(0), sites, lambda x, at: _update(system, at, x, 2 * axis), walk)

    return lax.fori_loop(jnp.int32(0), jnp.int32(system.lattice.dimension), along, walk)


def _update(system: System, walk: Walk, x: Array, direction: Array) -> Walk:
    links, pair = walk.links, system.size + 1
    counter, chance, _ = draw(walk.counter)

    def decide() -> tuple[Array, LinkState]:
        y = system.neighbour(x, direction)
        flux, antiflux = (system.flux(links, x, kind, direction) for kind in (0, 1))
        at_x, at_y = read(links.sites, x), read(links.sites, y)
        pairs = jnp.minimum(flux, antiflux)

        def pair_weight(less: Array | int) -> Array:
            return system.tau**2 * system.pair_ratio(at_x - less) * system.pair_ratio(at_y - less)

        gain = jnp.minimum(1 - 0.5 * (pairs > 0), 0.5 * pair_weight(0) / ((flux + 1) * (antiflux + 1)))
        ratio = flux * antiflux / (pair_weight(pair * (pairs > 0)) + 1e-300)
        loss = jnp.minimum(0.5, (1 - 0.5 * (pairs > 1)) * ratio)
        change = (uniform(chance) < gain).astype(jnp.int32) - (uniform(chance) > 1 - loss)
        link = LinkState(y, direction, flux + change, antiflux + change, at_x + change * pair, at_y + change * pair)
        return 2 * (gain - loss), link

    drift, link = before_writing(system.always, decide)
    return Walk(system.updated(links, x, 0, link), counter, walk.drift + drift)
