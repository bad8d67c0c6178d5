"""A local sweep: each link in turn may gain or lose a pair, l, l̄ → l ± 1, l̄ ± 1.

With A = W(n+1,m+1)/W(n,m) at its two ends, a pair is added with the Metropolis ratio

    τ₊ν τ₋ν A(x) A(y) / ((l+1) (l̄+1)).

Gain and loss are each proposed half of the time, but a link with no pair to lose always proposes a gain.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import read
from flux.links import System, Walk
from flux.random import draw, uniform


def sweep(system: System, walk: Walk) -> Walk:
    def along(axis: Array, walk: Walk) -> Walk:
        sites = jnp.int32(system.lattice.volume)
        return lax.fori_loop(jnp.int32(0), sites, lambda x, at: _update(system, at, x, 2 * axis), walk)

    return lax.fori_loop(jnp.int32(0), jnp.int32(system.lattice.dimension), along, walk)


def _update(system: System, walk: Walk, x: Array, direction: Array) -> Walk:
    links, pair = walk.links, system.size + 1
    counter, to_accept, _ = draw(walk.counter)
    y = system.neighbour(x, direction)

    def decide() -> tuple[Array, Array]:
        flux, antiflux = (system.flux(links, x, kind, direction) for kind in (0, 1))
        at_x, at_y = read(links.sites, x), read(links.sites, y)
        pairs = jnp.minimum(flux, antiflux)

        def pair_weight(fewer: Array | int) -> Array:
            """What a pair weighs when it is added to this link with `fewer` pairs on it."""
            sites = system.pair_ratio(at_x - fewer * pair) * system.pair_ratio(at_y - fewer * pair)
            if system.lattice.has_time:
                sites *= read(system.link_factors, direction) * read(system.link_factors, direction + 1)
            return system.tau**2 * sites * system.ensemble.pair_ratio(walk.total - 2 * fewer)

        gain = jnp.minimum(jnp.where(pairs > 0, 0.5, 1.0), 0.5 * pair_weight(0) / ((flux + 1) * (antiflux + 1)))
        ratio = flux * antiflux / (pair_weight(jnp.minimum(pairs, 1)) + 1e-300)
        loss = jnp.minimum(0.5, jnp.where(pairs > 1, 0.5, 1.0) * ratio)
        return gain, loss

    gain, loss = system.optimisation_barrier(decide)
    # 1, -1 or 0.
    change = (uniform(to_accept) < gain).astype(jnp.int32) - (uniform(to_accept) > 1 - loss)
    links = system.changed(links, x, y, direction, 0, change, change)
    return walk._replace(links=links, counter=counter, total=walk.total + 2 * change)
