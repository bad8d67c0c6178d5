"""One nominal step, taken as several shorter ones where the drift is large.

Each "walker", which is an independent copy of the lattice, shortens its own steps.

The short steps add up to the nominal one, so measurements are evenly spaced in Langevin time. Each state is thereby
weighted by the time spent there, however many steps that took.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from langevin.action import Action
from langevin.noise import Noise

# A close pass of a pole, or a far excursion, takes some dozens of short steps. Only a runaway needs this many.
MOST_SUBSTEPS = 1000
# This is `Integrator.runaway_loop` for adaptive steps. They can follow a loop of any size, so the only limit is that
# the probes, which are float32, can still square the loop.
ADAPTIVE_RUNAWAY = 1e15
# This is `Integrator.gpu_cost` for adaptive steps. Each step waits for the slowest walker, so more would gain little.
ADAPTIVE_COST = 8


def in_substeps(
    substep: Callable[[Any, Array, Noise], tuple[Any, Array]], action: Action, state: Any, step: Array, noise: Noise
) -> tuple[Any, Array, Array]:
    """The state after the whole step, a term to add to its angles, and the sites whose step was shortened.

    The term is 0, or NaN for a walker that could not finish the step and so has run away.

    Args:
        substep: `substep(state, left, noise)` moves each walker by at most the time that it has `left`. It returns
            the new state and the times that it took. It may use one draw of the noise for each angle of a site.
        action: Gives the number of walkers.
        state: The state before the step.
        step: The nominal step size.
        noise: The random numbers of the first short step. Its next unused draw seeds the one after it.
    """

    # The `carry` holds the state, each walker's time left, the sites' seeds, and each walker's number of short steps.
    def is_unfinished(carry: tuple[Any, Array, Array, Array]) -> Array:
        _, left, _, count = carry
        return jnp.any(left > 0) & (count.max() < MOST_SUBSTEPS)

    def go_on(carry: tuple[Any, Array, Array, Array]) -> tuple[Any, Array, Array, Array]:
        state, left, seeds, count = carry
        fresh = noise._replace(seeds=seeds)
        state, dt = substep(state, left, fresh)
        return state, left - dt, fresh.bits(action.model.group.rank), count + (left > 0)

    zeros = jnp.zeros(action.walkers, jnp.int32)
    state, left, _, count = lax.while_loop(is_unfinished, go_on, (state, step + zeros, noise.seeds, zeros))
    return state, action.on_sites(jnp.where(left > 0, jnp.nan, 0)), action.on_sites(count > 1)
