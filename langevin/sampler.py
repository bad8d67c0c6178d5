"""Chains of complex Langevin walkers, from several starts and at several step sizes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from langevin import measure, symmetrised
from langevin.action import Action, Couplings
from langevin.compiler import Fence, compiled, kept, own_settings
from langevin.noise import Noise
from langevin.probes import probes
from langevin.schemes import Scheme
from langevin.steps import strides
from reference import Lattice, Point
from reference.models import Model
from reference.models.su3 import SU3
from reference.observables import moments_of
from reference.probes import looks_for
from reference.sampling import Chain, Measurements, State, chains_in, child, private
from reference.site import largest_force

# Loops are at most 3 at real angles. No step size in use could follow the flow out here.
RUNAWAY_LOOP = 1e3
# A walker that runs away this often in a row is unstable, not unlucky.
RETRIES = 3
SECTOR_OF_START = {"ordered": 0, "rotated": 1}


class Kernels(NamedTuple):
    start: Callable[..., Array]
    run: Callable[..., tuple[Array, Array, Array]]
    columns: dict[str, np.ndarray]


class Sampler:
    """Offers `reference.sampling.Divisible`. If `reweighted`, it runs at κ = 0 and measures as in `symmetrised`."""

    def __init__(self, point: Point, scheme: Scheme, chains: Sequence[Chain], reweighted: bool = False) -> None:
        self.chains = chains
        self._strides = strides(chain.step for chain in chains)
        self.walkers = _walkers(point.lattice, scheme)
        self._sites = point.lattice.volume * self.walkers
        with own_settings():
            self._kernels = _kernels(point.model, point.lattice, scheme, reweighted)
            self._couplings = jax.device_put(np.array(couplings_of(point)))
            self._prepared = {chain.step: scheme.prepare(chain.step) for chain in chains}

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        state: State = {"round": 0}
        with own_settings():
            for index in range(len(self.chains)) if chosen is None else chosen:
                random = np.random.default_rng(child(seed, index))
                angles = starting_angles(self.chains[index].start, self._sites, random)
                state[private("walkers", index)] = self._kernels.start(angles)
                state[private("seeds", index)] = random.integers(2**64, size=self._sites, dtype=np.uint64)
        return state

    def waits(self, state: State) -> bool:
        return False

    def advance(self, state: State) -> tuple[State, Measurements]:
        after: State = {"round": state["round"] + 1}
        rows, runaways = [], []
        with own_settings():
            for index in chains_in(state):
                keys = private("walkers", index), private("seeds", index)
                walkers, seeds, row, lost = self._measured(self.chains[index], state["round"], *map(state.get, keys))
                after |= dict(zip(keys, (walkers, seeds), strict=True))
                rows.append(row)
                runaways.append(lost / self.walkers)
        table = np.array(rows)
        values = {name: table[:, columns] for name, columns in self._kernels.columns.items()}
        return after, values | {"runaways": np.array(runaways)}

    def _measured(self, chain: Chain, round_: int, saved: Any, seeds: Any) -> tuple[Any, Any, np.ndarray, int]:
        """The walkers and their seeds after one measurement, its row, and how many walkers ran away."""
        runaways = 0
        for _ in range(1 + RETRIES):
            walkers, row, lost = self._kernels.run(
                self._couplings, self._prepared[chain.step], saved, seeds, round_, self._strides[chain.step]
            )
            if not (count := np.count_nonzero(np.asarray(lost))):
                return walkers, seeds, np.asarray(row), runaways
            # Repeat with new noise for the lost walkers. The others retrace their paths.
            runaways += int(count)
            seeds = seeds + np.resize(np.asarray(lost), self._sites).astype(np.uint64)
        return saved, seeds, np.asarray(row) * np.nan, runaways


def couplings_of(point: Point) -> list[float]:
    fields = point.eta, point.eta_bar
    return [point.tau, *fields, *(largest_force(point.model, h) for h in fields)]


def action_of(model: Model, lattice: Lattice, walkers: int, couplings: Array) -> Action:
    return Action(model, lattice, walkers, Couplings(*couplings), Fence(couplings[0] >= 0))


def _walkers(lattice: Lattice, scheme: Scheme) -> int:
    return math.ceil(scheme.fewest_sites / lattice.volume)


def blocks_for(lattice: Lattice) -> int:
    """Enough configurations in a measurement to outweigh the cost of the correlators and the probes."""
    return int(np.clip(2**15 // lattice.volume, 16, 48))


def starting_angles(start: str, sites: int, random: np.random.Generator) -> np.ndarray:
    """Real angles, well away from the Haar poles."""
    jitter = random.uniform(-0.3, 0.3, (2, sites))
    if start == "disordered":
        gap, sector = 1.9, random.integers(3, size=sites)
    else:
        gap, sector = 0.9, np.full(sites, SECTOR_OF_START[start])
    return np.array([[gap], [-gap]]) + jitter + 2 * np.pi / 3 * sector + 0j


@lru_cache(maxsize=32)
def _kernels(model: Model, lattice: Lattice, scheme: Scheme, reweighted: bool) -> Kernels:
    """Couplings and step size are arguments, so a scan compiles once."""
    build = partial(_compiled_kernels, model, lattice, scheme, reweighted)
    return kept((str(model), str(lattice), scheme.name, reweighted), build) if scheme.name else build()


def _compiled_kernels(model: Model, lattice: Lattice, scheme: Scheme, reweighted: bool) -> Kernels:
    walkers = _walkers(lattice, scheme)
    sites, blocks = lattice.volume * walkers, blocks_for(lattice)
    looks = looks_for(lattice.volume)

    meter: Any = symmetrised if reweighted else measure
    names = symmetrised.names_of(model) if reweighted else moments_of(model)
    shapes: dict[str, Any] = {}

    def run(
        couplings: Array, prepared: Any, saved: Array, seeds: Array, round_: Array, stride: Array
    ) -> tuple[Array, ...]:
        action = target = action_of(model, lattice, walkers, couplings)
        if reweighted:
            # Without a field, every model of SU(3) has the same action.
            action = action_of(SU3, lattice, walkers, couplings.at[1:].set(0))

        def step(number: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            state, protected = scheme.advance(action, carry[0], prepared, Noise(seeds, number))
            return state, carry[1] + protected

        def block(number: Array, carry: tuple[tuple[Any, Array], Array]) -> tuple[tuple[Any, Array], Array]:
            first = (round_ * blocks + number) * stride
            walk = scheme.loop(first, first + stride, step, carry[0])
            return walk, carry[1] + meter.moments(target, *scheme.observe(action, walk[0])) / blocks

        def look(carry: Any, number: Array) -> tuple[Any, dict[str, Array]]:
            carry = lax.fori_loop(number * blocks // looks, (number + 1) * blocks // looks, block, carry)
            state = carry[0][0]
            return carry, {} if reweighted else probes(action, *scheme.observe(action, state)) | scheme.own_probes(
                state
            )

        walk = (scheme.restore(action, saved), jnp.zeros(sites, jnp.int32))
        ((state, protected), moments), probed = lax.scan(
            look, (walk, jnp.zeros((len(names), walkers))), jnp.arange(looks)
        )
        loops, _ = scheme.observe(action, state)
        values = meter.observables(target, moments, loops)
        values |= {name: seen[-1] if name == "scatter" else seen.mean(axis=0) for name, seen in probed.items()}
        values["protected"] = protected.mean(dtype=float) / (blocks * stride)
        shapes.update({name: value.shape for name, value in sorted(values.items())})
        tame = action.by_walker(loops.p.norm_squared() + loops.q.norm_squared() < RUNAWAY_LOOP**2)
        return scheme.save(state), ravel_pytree(values)[0], ~(tame.all(axis=0) & jnp.isfinite(moments).all(axis=0))

    angles = np.zeros((2, sites), complex)
    start = compiled(scheme.start, angles)
    kernel: Any = compiled(
        run, np.zeros(len(Couplings._fields)), scheme.prepare(0.01), start(angles), np.zeros(sites, np.uint64), 0, 1
    )
    return Kernels(start, kernel, _columns(shapes))


def _columns(shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Where each measurement lies in the kernel's one output row."""
    columns, used = {}, 0
    for name, shape in shapes.items():
        columns[name] = used + np.arange(math.prod(shape)).reshape(shape)
        used += math.prod(shape)
    return columns
