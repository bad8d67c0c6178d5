"""The chains of complex Langevin on a GPU. `langevin.sampler` is the same for a CPU.

One call runs `langevin.rounds` for all chains, each with enough "walkers", or copies of the lattice, to fill the
device. The walkers stay there, and only each chain's means come back. Nothing here depends on what a site holds.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from langevin.links.action import action_at
from langevin.measure import over_common_phase
from langevin.rounds import one_round
from langevin.sampler import RETRIES, Compiled, Family, starting
from langevin.schemes import Scheme
from langevin.schemes.integrator import Integrator
from langevin.steps import GPU_STRIDE
from reference import Point, devices
from reference.arrays import split_mix
from reference.compiler import Packing, compiled, own_settings
from reference.sampling import WALKERS, Chain, Measurements, Sampler, State, child


class BatchedSampler(Sampler):
    """The chains of one scheme. Those that share their compiled code form one batch.

    Args:
        point: Where the observables are wanted.
        scheme: How to take a step.
        parts: Each is a list of chains, and the keyword arguments that `LangevinSampler` would get with them.
    """

    @own_settings()
    def __init__(
        self, point: Point, scheme: Scheme, parts: Sequence[tuple[Sequence[Chain], Mapping[str, Any]]]
    ) -> None:
        def code_of(reweighted: bool = False, **settings: Any) -> tuple[Integrator, bool]:
            return scheme.on(point.model).integrator(**settings), reweighted

        members = [(chain, *code_of(**settings)) for chains, settings in parts for chain in chains]
        self.point, self.chains = point, [chain for chain, _, _ in members]
        self._batches = []
        for (integrator, reweighted), group in itertools.groupby(members, lambda member: member[1:]):
            chains, integrators, _ = zip(*group, strict=True)
            sites = max(integrator.fewest_sites, devices.GPU_SITES / integrator.gpu_cost / len(members))
            walkers = math.ceil(sites / point.lattice.matrices)
            # Equal integrators may differ in a setting that a GPU compiles in, such as the number of cooling steps.
            key = integrator, reweighted, len(chains), walkers, repr(integrator)
            prepared = [own.prepare(chain.step) for chain, own in zip(chains, integrators, strict=True)]
            code = _compiled_for(Family.of(point), *key)
            self._batches.append(_Batch(point, chains, code, prepared))

    @own_settings()
    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {"round": 0}
        for index, batch in enumerate(self._batches):
            state[f"walkers_{index}"], state[f"seeds_{index}"] = batch.start(child(seed, index))
        return state

    @own_settings()
    def advance(self, state: State) -> tuple[State, Measurements]:
        after, rows = {"round": state["round"] + 1}, []
        for index, batch in enumerate(self._batches):
            walkers, seeds = f"walkers_{index}", f"seeds_{index}"
            after[walkers], after[seeds], measured = batch.advance(state[walkers], state[seeds], int(state["round"]))
            rows.append(measured)
        # A batch has zeros for what only the others measure.
        shapes = {name: values.shape[1:] for row in rows for name, values in row.items()}
        return after, {
            name: np.concatenate([row.get(name, np.zeros((len(row[WALKERS]), *shape))) for row in rows])
            for name, shape in shapes.items()
        }


class _Batch:
    """Chains that run in one call. Every array has the chain as its first axis, and a chain has one seed."""

    def __init__(self, point: Point, chains: Sequence[Chain], code: Compiled, prepared: Sequence[Any]) -> None:
        self.point, self.chains, self.code = point, chains, code
        couplings, _ = ravel_pytree(action_at(point, code.walkers))
        self.run = partial(code.run, couplings, jax.tree.map(lambda *leaves: jnp.stack(leaves), *prepared))

    def start(self, seed: np.random.SeedSequence) -> tuple[Array, np.ndarray]:
        random = np.random.default_rng(seed)
        angles = [starting(self.point, chain.sector, self.code.walkers, random) for chain in self.chains]
        return self.code.start(np.array(angles)), random.integers(2**64, size=len(angles), dtype=np.uint64)

    def advance(self, before: Array, seeds: np.ndarray, round_: int) -> tuple[Array, np.ndarray, Measurements]:
        # `one_round` replaces a walker that ran away. So a round is repeated only if a chain has lost all its walkers.
        repeats = 0
        for _ in range(1 + RETRIES):
            walkers, *results = self.run(before, seeds, round_)
            rows, is_lost = jax.device_get(results)
            if not is_lost.any():
                break
            # The lost chains get new seeds, and the others retrace their paths.
            repeats, seeds = repeats + is_lost, seeds + is_lost
        measured = over_common_phase(self.point, self.code.packing.unpack(np.where(is_lost[:, None], np.nan, rows)))
        runaways = np.where(is_lost, 0, measured["runaways"]) + repeats
        return walkers, seeds, measured | {"runaways": runaways, WALKERS: np.full(len(seeds), self.code.walkers)}


@lru_cache(maxsize=32)
def _compiled_for(
    family: Family, integrator: Integrator, reweighted: bool, chains: int, walkers: int, settings: str
) -> Compiled:
    """As in `langevin.sampler`, for this many `chains`. `settings` is only part of the cache's key."""
    packing = Packing()
    sites = family.lattice.matrices * walkers
    couplings, as_action, one_start = family.examples(walkers)

    @partial(jax.vmap, in_axes=(None, 0, 0, 0, None))
    def run(couplings: Array, prepared: Any, before: Array, seed: Array, round_: Array) -> tuple[Array, Array, Array]:
        seeds = split_mix(seed, jnp.arange(sites, dtype=jnp.uint64))
        action = as_action(couplings)
        saved, values, has_run_away = one_round(
            integrator, reweighted, action, prepared, GPU_STRIDE, before, seeds, round_
        )
        return jnp.where(has_run_away.any(), before, saved), packing.pack(values), has_run_away.any()

    prepared = jax.tree.map(lambda leaf: jnp.stack([leaf] * chains), integrator.prepare(0.01))
    angles = jax.ShapeDtypeStruct((chains, *one_start.shape), complex)
    start = jax.vmap(partial(integrator.start, family.model.group))
    examples = couplings, prepared, jax.eval_shape(start, angles), np.zeros(chains, np.uint64), 0
    return Compiled(compiled(start, angles), compiled(run, *examples), packing, walkers)
