"""A local sweep: each link in turn may gain or lose a pair of units, l, l̄ → l ± 1, l̄ ± 1.

With A = W(n+1,m+1)/W(n,m) at its two ends, a pair is added with the Metropolis ratio

    τ₊ν τ₋ν A(x) A(y) / ((l+1) (l̄+1)).

Gain and loss are each proposed half of the time, but a link with no pair to lose always proposes a gain.

`flux/__init__.py` defines the words unit and index.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from flux.compiler import computed_once, read, unpack
from flux.links import Walk
from flux.random import uniform
from flux.system import System


def sweep(system: System, walk: Walk) -> Walk:
    """The `walk` after an update of each link of the `system`."""

    def along(axis: Array, walk: Walk) -> Walk:
        sites = jnp.int32(system.lattice.volume)
        return lax.fori_loop(0, sites, lambda x, walk: update(system, walk, x, 2 * axis), walk)

    return lax.fori_loop(0, jnp.int32(system.lattice.dimension), along, walk)


def update(system: System, walk: Walk, x: Array, direction: Array) -> Walk:
    """The walk after one link has gained a pair, lost one, or stayed as it was.

    Args:
        system: The tables.
        walk: A closed configuration.
        x: The site at which the link starts.
        direction: 2ν, for a link along +ν.
    """
    walk, word, _ = walk.draw()
    gain, loss = _probabilities(system, walk, x, system.neighbour(x, direction), direction)
    # One random number decides both: its lowest values give a gain, and its highest a loss.
    change = jnp.int32(uniform(word) < gain) - (uniform(word) > 1 - loss)
    # Both kinds of unit change alike, so the kind 0 is arbitrary.
    return walk.with_flux(system, x, direction, jnp.int32(0), change, change)


@computed_once
def _probabilities(system: System, walk: Walk, x: Array, y: Array, direction: Array) -> tuple[Array, Array]:
    """The probabilities of a gain and of a loss. Each is min(proposal, reverse proposal · ratio of the weights)."""
    flux, antiflux = unpack(read(walk.legs, system.link(x, direction)))
    pairs = jnp.minimum(flux, antiflux)

    def pair_weight(fewer: Array | int) -> Array:
        """τ₊ν τ₋ν A(x) A(y) and the ensemble's factor, if the link had so many pairs fewer."""
        # A pair adds one to both n and m, and so size + 1 to a site's index.
        at_x, at_y = (read(system.ratios.pq, read(walk.sites, site) - fewer * (system.size + 1)) for site in (x, y))
        product = at_x * at_y
        if system.lattice.has_time:
            product *= read(system.link_factors, direction) * read(system.link_factors, direction + 1)
        return system.tau**2 * product * system.ensemble.pair_ratio(walk.total - 2 * fewer)

    # A gain is proposed for certain on a link with no pair. So is the reverse of losing a link's last pair.
    gain = jnp.minimum(jnp.where(pairs > 0, 0.5, 1.0), 0.5 * pair_weight(0) / ((flux + 1) * (antiflux + 1)))
    # With no pair to lose, l l̄ = 0 forbids the loss. The minimum and 1e-300 only keep the divisor valid.
    loss_ratio = flux * antiflux / (pair_weight(jnp.minimum(pairs, 1)) + 1e-300)
    return gain, jnp.minimum(0.5, jnp.where(pairs > 1, 0.5, 1.0) * loss_ratio)
