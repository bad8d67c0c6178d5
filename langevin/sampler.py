"""Chains of complex Langevin, from several starts and at several step sizes. This is what `comparison` runs.

It compiles `langevin.rounds`, calls that code once for each measurement, and repeats a round that ran away.
A "round" is all the steps of one measurement, and a "walker" is one of a chain's independent copies of the lattice.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from langevin.links.action import action_at
from langevin.links.geometry import Geometry
from langevin.measure import over_common_phase
from langevin.rounds import one_round
from langevin.schemes import Scheme
from langevin.schemes.integrator import Integrator
from langevin.steps import strides
from reference import Lattice, Model, Point
from reference.arrays import CPU_OPTIONS
from reference.compiler import Packing, compiled, own_settings, staging
from reference.sampling import WALKERS, Chain, Independent, Measurements, State

# A round in which a walker runs away is repeated this often. After that its measurements are NaN.
RETRIES = 3


class Compiled(NamedTuple):
    """The machine code of `Integrator.start` and of `one_round`, whose measurements `packing` unpacks."""

    start: Callable[..., Array]
    run: Callable[..., tuple[Any, Any, Any]]
    packing: Packing
    walkers: int


class Family(NamedTuple):
    """The points that share their compiled code, since their couplings are only its arguments."""

    model: Model
    lattice: Lattice
    is_complex: bool

    @classmethod
    def of(cls, point: Point) -> Family:
        """The family of this `point`."""
        return cls(point.model, point.lattice, point.is_complex)

    def examples(self, walkers: int) -> tuple[Array, Callable[[Array], Any], np.ndarray]:
        """For so many `walkers`: couplings, the function that makes an action of those, and a start.

        Only their shapes and types matter. The couplings are one array, since a dozen single numbers make a short round
        several percent slower.
        """
        point = Point(self.lattice, 0, 0, 0, self.model)
        couplings, as_action = ravel_pytree(action_at(point, walkers, self.is_complex))
        return couplings, as_action, starting(point, 0, walkers, np.random.default_rng(0))


class LangevinSampler(Independent):
    """The chains of one scheme.

    Args:
        point: Where the observables are wanted.
        scheme: How to take a step.
        chains: The start and the step size of each.
        reweighted: Whether to run at κ = 0, and measure as in `langevin.symmetrised`.
        **settings: Passed on to the scheme's integrator.
    """

    def __init__(
        self, point: Point, scheme: Scheme, chains: Sequence[Chain], reweighted: bool = False, **settings: Any
    ) -> None:
        integrator = scheme.on(point.model).integrator(**settings)
        prepare = cache(integrator.prepare)
        with own_settings():
            code = _compiled_for(Family.of(point), integrator, reweighted)
            couplings, _ = ravel_pytree(action_at(point, code.walkers))
            members = [
                _Walkers(point, chain, code, partial(code.run, couplings, prepare(chain.step), stride))
                for chain, stride in zip(chains, strides(point.lattice, chains), strict=True)
            ]
        super().__init__(chains, members)


class _Walkers(NamedTuple):
    """One chain, as a `MarkovChain`. `run` is the compiled round, with the arguments that never change filled in."""

    point: Point
    chain: Chain
    code: Compiled
    run: Callable[..., tuple[Any, Any, Any]]

    @own_settings()
    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        sites = self.point.lattice.matrices * self.code.walkers
        walkers = self.code.start(starting(self.point, self.chain.sector, self.code.walkers, random))
        return {"walkers": walkers, "seeds": random.integers(2**64, size=sites, dtype=np.uint64)}

    @own_settings()
    def advance(self, state: State, round_: int) -> tuple[State, Measurements]:
        runaways, seeds = 0, state["seeds"]
        for _ in range(1 + RETRIES):
            walkers, row, has_run_away = self.run(state["walkers"], seeds, round_)
            lost = np.asarray(has_run_away, np.uint64)
            if not lost.any():
                break
            # The lost walkers get new seeds at all their sites, and the others retrace their paths. The walker is the
            # fastest index, so `resize` repeats each walker's 0 or 1 at its sites.
            runaways += lost.sum()
            seeds = seeds + np.resize(lost, len(seeds))
        else:
            walkers, row = state["walkers"], np.full(row.shape, np.nan)
        measured = over_common_phase(self.point, self.code.packing.unpack(np.asarray(row)))
        if self.point.model.is_gauge:
            measured[WALKERS] = self.code.walkers
        return {"walkers": walkers, "seeds": seeds}, measured | {"runaways": runaways / self.code.walkers}


def starting(point: Point, sector: int | None, walkers: int, random: np.random.Generator) -> np.ndarray:
    """The angles or the links that `Integrator.start` takes.

    Args:
        point: Gives the group and the lattice.
        sector: The element of the centre at which the loops start, or None for a disordered start.
        walkers: The number of copies of the lattice.
        random: The source of random numbers.
    """
    if point.model.is_gauge:
        links = point.model.configuration.starts(point.lattice, sector, walkers, random)
        return Geometry.flat(np.moveaxis(links, 0, -1))
    return point.model.group.starting_angles(sector, point.lattice.volume * walkers, random) + 0j


@lru_cache(maxsize=32)
def _compiled_for(family: Family, integrator: Integrator, reweighted: bool) -> Compiled:
    """The couplings and the step size are arguments of the compiled code, so a scan compiles once."""
    walkers = math.ceil(integrator.fewest_sites / family.lattice.matrices)
    couplings, as_action, angles = family.examples(walkers)
    packing = Packing()

    def run(couplings: Array, *arguments: Any) -> tuple[Array, Array, Array]:
        action = as_action(couplings)
        # `staging` needs a condition that always holds, but that the compiler cannot prove.
        with staging(action.largest_force >= 0):
            saved, values, has_run_away = one_round(integrator, reweighted, action, *arguments)
        return saved, packing.pack(values), has_run_away

    seeds = np.zeros(family.lattice.matrices * walkers, np.uint64)
    start = compiled(partial(integrator.start, family.model.group), angles, **CPU_OPTIONS)
    # These stand for the arguments of `one_round`: target, prepared, stride, saved, seeds and round_number.
    examples = couplings, integrator.prepare(0.01), 1, start(angles), seeds, 0
    return Compiled(start, compiled(run, *examples, **CPU_OPTIONS), packing, walkers)
