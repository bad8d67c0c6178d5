"""Chains of complex Langevin walkers, from several starts and at several step sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from langevin import measure, symmetrised
from langevin.action import Action, Couplings
from langevin.noise import Noise
from langevin.probes import probes
from langevin.schemes import Scheme
from langevin.steps import strides
from reference import Lattice, Model, Point
from reference.arrays import CPU_OPTIONS
from reference.compiler import Packing, compiled, own_settings
from reference.observables import moments_of
from reference.probes import FEWEST_BLOCKS, probings_for
from reference.sampling import Chain, Independent, Measurements, State

# A walker that runs away this often in a row is unstable.
RETRIES = 3


class Compiled(NamedTuple):
    start: Callable[..., Array]
    run: Callable[..., tuple[Any, Any, Any]]
    packing: Packing


class Sampler(Independent):
    """The chains of one scheme. If `reweighted`, they run at κ = 0 and measure as in `symmetrised`."""

    def __init__(self, point: Point, scheme: Scheme, chains: Sequence[Chain], reweighted: bool = False) -> None:
        by_step, scheme = strides(chain.step for chain in chains), scheme.on(point.model.group)
        self.walkers = _walkers(point.lattice, scheme)
        with own_settings():
            code = _compiled_for(point.model, point.lattice, scheme, reweighted)
            couplings = jax.device_put(Couplings.packed(point))
            given = {step: (couplings, scheme.prepare(step), stride) for step, stride in by_step.items()}
        super().__init__(chains, [_Walkers(point, chain, self.walkers, code, given[chain.step]) for chain in chains])


@dataclass
class _Walkers:
    """One chain. `given` are the arguments of the compiled code that never change."""

    point: Point
    chain: Chain
    count: int
    code: Compiled
    given: tuple[Any, ...]

    def start(self, seed: np.random.SeedSequence) -> State:
        random, sites = np.random.default_rng(seed), self.point.lattice.volume * self.count
        with own_settings():
            walkers = self.code.start(self.point.model.group.starting_angles(self.chain.sector, sites, random) + 0j)
        return {"walkers": walkers, "seeds": random.integers(2**64, size=sites, dtype=np.uint64)}

    def advance(self, state: State, round_: int) -> tuple[State, Measurements]:
        runaways, seeds = 0, state["seeds"]
        for _ in range(1 + RETRIES):
            with own_settings():
                walkers, row, lost = self.code.run(*self.given, state["walkers"], seeds, round_)
            if not (lost := np.asarray(lost)).any():
                break
            # Repeat with new noise for the lost walkers. The others retrace their paths.
            runaways += lost.sum()
            seeds = seeds + np.resize(lost, len(seeds)).astype(np.uint64)
        else:
            walkers, row = state["walkers"], np.full(row.shape, np.nan)
        measured = measure.over_common_phase(self.point, self.code.packing.unpack(np.asarray(row)))
        return {"walkers": walkers, "seeds": seeds}, measured | {"runaways": runaways / self.count}


def _walkers(lattice: Lattice, scheme: Scheme) -> int:
    return math.ceil(scheme.fewest_sites / lattice.volume)


def blocks_for(lattice: Lattice, scheme: Scheme) -> int:
    """Enough configurations in a measurement to outweigh the cost of the correlators and the probes."""
    return int(np.clip(2**15 // lattice.volume, FEWEST_BLOCKS, scheme.most_blocks))


@lru_cache(maxsize=32)
def _compiled_for(model: Model, lattice: Lattice, scheme: Scheme, reweighted: bool) -> Compiled:
    """A measurement is some probings, each after some blocks. A block is `stride` steps, and then the moments."""
    walkers, packing = _walkers(lattice, scheme), Packing()
    sites, blocks, probings = lattice.volume * walkers, blocks_for(lattice, scheme), probings_for(lattice.volume)
    meter: Any = symmetrised if reweighted else measure
    names = symmetrised.names_of(model) if reweighted else moments_of(model)

    def run(couplings: Array, prepared: Any, stride: Array, saved: Array, seeds: Array, round_: Array) -> tuple:
        target = Action.of(model, lattice, walkers, couplings)
        action = target.without_quarks() if reweighted else target

        def step(number: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            state, protected = scheme.advance(action, carry[0], prepared, Noise(seeds, number))
            return state, carry[1] + protected

        def block(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            first = (round_ * blocks + number) * stride
            state, protected = scheme.loop(first, first + stride, step, carry[:2])
            return state, protected, carry[2] + meter.moments(target, *scheme.observe(action, state)) / blocks

        def probing(carry: Any, number: Array) -> tuple[Any, dict[str, Array]]:
            carry = lax.fori_loop(number * blocks // probings, (number + 1) * blocks // probings, block, carry)
            if reweighted:
                return carry, {}
            return carry, probes(action, *scheme.observe(action, carry[0])) | scheme.own_probes(carry[0])

        start = scheme.restore(action, saved), jnp.zeros(sites, jnp.int32), jnp.zeros((len(names), walkers))
        (state, protected, moments), probed = lax.scan(probing, start, jnp.arange(probings))
        loops, _ = scheme.observe(action, state)
        values = meter.observables(target, moments, loops)
        values |= {name: seen[-1] if name == "scatter" else seen.mean(axis=0) for name, seen in probed.items()}
        values["protected"] = protected.mean(dtype=float) / (blocks * stride)
        tame = action.by_walker(loops.p.norm_squared() + loops.q.norm_squared() < scheme.runaway_loop**2)
        return scheme.save(state), packing.pack(values), ~(tame.all(axis=0) & jnp.isfinite(moments).all(axis=0))

    angles, couplings = np.zeros((model.group.rank, sites), complex), Couplings.packed(Point(lattice, 0, 0, 0, model))
    start = compiled(partial(scheme.start, model.group), angles, **CPU_OPTIONS)
    examples = couplings, scheme.prepare(0.01), 1, start(angles), np.zeros(sites, np.uint64), 0
    return Compiled(start, compiled(run, *examples, **CPU_OPTIONS), packing)
