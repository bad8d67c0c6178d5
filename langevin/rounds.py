"""One "round" of one chain: all the steps that give one measurement. `langevin.sampler` compiles it.

A round has three nested levels, so that each quantity is measured about as often as its cost allows:

    a block is `stride` steps, and then the moments;
    a probing is some blocks, and then the probes;
    a round is some probings, and then the correlators.

The moments are the observables that are means over the lattice, and the probes are what the diagnostics need. A
"walker" is one of the chain's independent copies of the lattice.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin import measure, symmetrised
from langevin.action import Loops
from langevin.compiler import repeated
from langevin.links import measure as measure_links
from langevin.noise import Noise
from langevin.schemes.integrator import Integrator
from reference import Lattice
from reference.compiler import on_gpu
from reference.probes import FEWEST_BLOCKS, probings_for


def blocks_for(lattice: Lattice, integrator: Integrator) -> int:
    """The number of blocks in a round of this `integrator` on this `lattice`.

    Within their limits, the blocks measure 2¹⁵ sites of a walker in all. They then outweigh the correlators and probes.
    """
    return int(np.clip(2**15 // lattice.matrices, FEWEST_BLOCKS, integrator.most_blocks))


def one_round(
    integrator: Integrator,
    reweighted: bool,
    target: Any,
    prepared: Any,
    stride: Array | int,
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
    blocks, probings = blocks_for(target.lattice, integrator), probings_for(target.lattice)
    if on_gpu() or (target.model.is_gauge and target.is_complex):
        # On a GPU the walkers are so many that each needs only the fewest. At complex couplings, a step on links may
        # hold many short ones.
        blocks, probings = FEWEST_BLOCKS, 1
    if target.model.has_linear_links:
        target = replace(target, step=jax.tree.leaves(prepared)[0])
    action = target.without_quarks() if reweighted else target
    meter: Any = symmetrised if reweighted else measure_links if target.model.is_gauge else measure
    names = symmetrised.names_of(target.model) if reweighted else measure.names_of(target)

    # The `carry` holds the state, and each site's count of steps that were shortened or tamed ("protected"). Outside a
    # block it also holds the mean of the moments so far.
    def step(number: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, is_protected = integrator.advance(action, carry[0], prepared, Noise(seeds, number))
        return state, carry[1] + is_protected

    def block(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        first = (round_number * blocks + number) * stride
        state, protected = repeated(integrator.loop, first, stride, step, carry[:2])
        loops, fields = integrator.observe(action, state)
        if not action.model.is_gauge and action.has_linear_links:
            # Finding the tamed links is costly, so the last step stands for its block.
            protected += (stride * action.linear_links(loops).is_tamed).astype(protected.dtype)
        return state, protected, carry[2] + meter.moments(target, loops, fields) / blocks

    def probing(carry: Any, number: Array) -> tuple[Any, dict[str, Array]]:
        carry = lax.fori_loop(number * blocks // probings, (number + 1) * blocks // probings, block, carry)
        values = {}
        if on_gpu():
            # Among so many walkers one may run away in every round, so repeating the round would not help.
            is_lost = has_run_away(integrator.observe(action, carry[0])[0], carry[2])
            carry, values = _replaced(is_lost, carry), {"runaways": is_lost.mean(dtype=float)}
        # At κ = 0 the action is real, so there is nothing to diagnose.
        if not reweighted:
            values |= integrator.probes(action, carry[0])
        return carry, values

    def has_run_away(loops: Loops, moments: Array) -> Array:
        """For each walker, whether any of its loops is too large, or any of its moments is not finite."""
        is_near = action.by_walker(loops.p.norm_squared() + loops.q.norm_squared() < integrator.runaway_loop**2)
        return ~(is_near.all(axis=0) & jnp.isfinite(moments).all(axis=0))

    start = integrator.restore(action, saved), jnp.zeros_like(seeds, jnp.int32), jnp.zeros((len(names), action.walkers))
    (state, protected, moments), probed = lax.scan(probing, start, jnp.arange(probings))
    loops, _ = integrator.observe(action, state)
    values = meter.observables(target, moments, loops)
    # The scatter plot wants single values of the loop, not means.
    values |= {name: rows[-1] if name == "scatter" else rows.mean(axis=0) for name, rows in probed.items()}
    values["protected"] = protected.mean(dtype=float) / (blocks * stride)
    if not integrator.keeps_order:
        values["first_order"] = values["protected"]
    return integrator.save(state), values, has_run_away(loops, moments)


def _replaced(is_lost: Array, arrays: Any) -> Any:
    """The tree of `arrays`, with a copy of the first sound walker in place of each that `is_lost`.

    Like a repeated round, this leaves out the paths that ran away. A copy keeps its own noise, so it soon differs.
    """

    def replaced(array: Array) -> Array:
        by_walker = array.reshape(-1, len(is_lost))
        return jnp.where(is_lost, by_walker[:, is_lost.argmin(), None], by_walker).reshape(array.shape)

    return jax.tree.map(replaced, arrays)
