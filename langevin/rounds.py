"""One "round" of one chain: all the steps that give one measurement. `langevin.sampler` compiles it.

A round has three nested levels, so that each quantity is measured about as often as its cost allows:

    a block is `stride` steps, and then the moments;
    a probing is some blocks, and then the probes;
    a round is some probings, and then the correlators.

The moments are the observables that are means over the lattice, and the probes are what the diagnostics need. A
"walker" is one of the chain's independent copies of the lattice.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin import measure, symmetrised
from langevin.action import Action
from langevin.noise import Noise
from langevin.probes import probes
from langevin.schemes.integrator import Integrator
from reference import Lattice
from reference.observables import moments_of
from reference.probes import FEWEST_BLOCKS, probings_for


def blocks_for(lattice: Lattice, integrator: Integrator) -> int:
    """The number of blocks in a round of this `integrator` on this `lattice`.

    Within their limits, the blocks measure 2¹⁵ sites of a walker in all. They then outweigh the correlators and probes.
    """
    return int(np.clip(2**15 // lattice.volume, FEWEST_BLOCKS, integrator.most_blocks))


def one_round(
    integrator: Integrator,
    reweighted: bool,
    target: Action,
    prepared: Any,
    stride: Array,
    saved: Array,
    seeds: Array,
    round_number: Array,
) -> tuple[Array, dict[str, Array], Array]:
    """The saved state after the round, its measurements by name, and whether each walker has run away.

    Args:
        integrator: Takes the steps.
        reweighted: Whether to step at κ = 0, and measure as in `langevin.symmetrised`.
        target: The action at the point where the observables are wanted.
        prepared: What `Integrator.prepare` gave for the chain's step size.
        stride: The number of steps in a block.
        saved: The state before the round, as `Integrator.save` gives it.
        seeds: The seed of each site's noise.
        round_number: The number of earlier rounds, which gives the place in the noise.
    """
    blocks, probings = blocks_for(target.lattice, integrator), probings_for(target.lattice.volume)
    action = target.without_quarks() if reweighted else target
    meter = symmetrised if reweighted else measure
    names = symmetrised.names_of(target.model) if reweighted else moments_of(target.model)

    # The `carry` holds the state, and each site's count of steps that were shortened or tamed ("protected"). Outside a
    # block it also holds the mean of the moments so far.
    def step(number: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, is_protected = integrator.advance(action, carry[0], prepared, Noise(seeds, number))
        return state, carry[1] + is_protected

    def block(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        first = (round_number * blocks + number) * stride
        state, protected = integrator.loop(first, first + stride, step, carry[:2])
        return state, protected, carry[2] + meter.moments(target, *integrator.observe(action, state)) / blocks

    def probing(carry: Any, number: Array) -> tuple[Any, dict[str, Array]]:
        carry = lax.fori_loop(number * blocks // probings, (number + 1) * blocks // probings, block, carry)
        # At κ = 0 the action is real, so there is nothing to diagnose.
        if reweighted:
            return carry, {}
        return carry, probes(action, *integrator.observe(action, carry[0])) | integrator.more_probes(carry[0])

    start = integrator.restore(action, saved), jnp.zeros_like(seeds, jnp.int32), jnp.zeros((len(names), action.walkers))
    (state, protected, moments), probed = lax.scan(probing, start, jnp.arange(probings))
    loops, _ = integrator.observe(action, state)
    values = meter.observables(target, moments, loops)
    # The scatter plot wants single values of the loop, not means.
    values |= {name: rows[-1] if name == "scatter" else rows.mean(axis=0) for name, rows in probed.items()}
    values["protected"] = protected.mean(dtype=float) / (blocks * stride)
    # A walker has run away if any of its loops is too large, or any of its moments is not finite.
    is_near = action.by_walker(loops.p.norm_squared() + loops.q.norm_squared() < integrator.runaway_loop**2)
    return integrator.save(state), values, ~(is_near.all(axis=0) & jnp.isfinite(moments).all(axis=0))
