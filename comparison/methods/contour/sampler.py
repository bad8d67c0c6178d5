"""The three stages of a run: warm up on the flat contour, move the chains onto the learned one, and measure there.

The move scales the coefficients by t, from 0 to 1. That gives the gain in the average phase, however small that was:

    ln Z_pq(flat) - ln Z_pq(deformed) = -∫₀¹ dt ⟨∂ ln |w|/∂t⟩_pq

That difference is stored as `gain`, with its `gain_error`, beside the measurements of `reweighting`. The integral is
taken by the midpoint rule, with one node in each round of the move. A round gives one measurement from each chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from comparison.methods.contour.kernels import chain_kernel
from comparison.methods.contour.schedule import CONFIGURATIONS, MOVING_ROUNDS, WARMING_ROUNDS
from comparison.methods.contour.theory import Deformed
from comparison.methods.metropolis import CHAINS, STARTS
from comparison.methods.metropolis.chain import Measure, measuring, run_chains, starting_eigenvalues
from reference import Point
from reference.compiler import on_gpu
from reference.sampling import Measurements, Sampler, State

# ∂ ln |w|/∂t is taken as a central difference, between t plus and minus this.
DIFFERENCE = 1e-6


def first_state(point: Point, walkers: int, random: np.random.Generator) -> State:
    """The state in which the chains at this `point` start, each with so many `walkers`, drawn by `random`."""
    return {
        "round": 0,
        "seeds": random.integers(2**63, size=CHAINS),
        "slopes": np.zeros((MOVING_ROUNDS, CHAINS)),
        "eigenvalues": starting_eigenvalues(point, ContourSampler.chains, walkers, random),
    }


class ContourSampler(Sampler):
    """Samples on a learned contour. The `slopes` in its state are ⟨∂ ln |w|/∂t⟩, by node and by chain.

    Args:
        point: Where it samples.
        coefficients: Those of the contour.
        measure: Gives the values on each configuration, from the point and the totals.
        walkers: The number of independent copies of the lattice in each chain.
    """

    chains = STARTS * (CHAINS // 2)

    def __init__(self, point: Point, coefficients: np.ndarray, measure: Measure, walkers: int) -> None:
        self._point, self._coefficients, self._walkers = point, coefficients, walkers
        self._theory = Deformed.of(point)
        self._kernel = chain_kernel(point, CHAINS * walkers if on_gpu() else walkers)
        self._means = measuring(point, measure, CHAINS, walkers, CONFIGURATIONS)

    def start(self, seed: np.random.SeedSequence, chosen: Sequence[int] | None = None) -> State:
        return first_state(self._point, self._walkers, np.random.default_rng(seed))

    def advance(self, state: State) -> tuple[State, Measurements]:
        # This numbers the rounds of the move from 0. It is negative during the warm-up.
        node = state["round"] - WARMING_ROUNDS
        state = state | {"slopes": np.array(state["slopes"])}
        # t is 0 before the move, and 1 after it.
        t = np.clip((node + 0.5) / MOVING_ROUNDS, 0, 1)
        state["eigenvalues"], rows, _ = self._run(state, t, CONFIGURATIONS)
        slopes = state["slopes"]
        if 0 <= node < MOVING_ROUNDS:
            # The chains lag behind a change of t, so the slope is measured only on further configurations.
            for part in range(1, CONFIGURATIONS + 1):
                state["eigenvalues"] = self._run(state, t, count=1, part=part)[0]
                rise = self._log_moduli(state, t + DIFFERENCE) - self._log_moduli(state, t - DIFFERENCE)
                slopes[node] += rise / (2 * DIFFERENCE * CONFIGURATIONS)
        # The scatter between the chains at each node gives the error.
        gain_error = np.sqrt(slopes.var(axis=1, ddof=1).mean() / slopes.size)
        # The analysis drops the rounds in which `tuning` is true, which are those of the warm-up and the move.
        common = {"tuning": node < MOVING_ROUNDS, "gain": -slopes.mean(), "gain_error": gain_error}
        measured = dict(self._means(rows))
        return state | {"round": state["round"] + 1}, measured | {name: [common[name]] * CHAINS for name in common}

    def _run(self, state: State, t: float, count: int, part: int = 0) -> tuple[Any, ...]:
        """Makes `count` configurations on the contour scaled by t. Each `part` of a round has its own random numbers.

        It returns the chains' eigenvalues, their rows of totals, and ln |w| of their walkers.
        """
        theory = self._theory.on(t * self._coefficients)
        chains = zip(repeat(theory), state["eigenvalues"], state["seeds"])
        # A round has the parts 0 to CONFIGURATIONS, so this number is different for each part of each round.
        return run_chains(self._kernel, chains, state["round"] * (CONFIGURATIONS + 1) + part, count)

    def _log_moduli(self, state: State, t: float) -> np.ndarray:
        """ln |w| of each chain's present configuration on the contour scaled by t, as a mean over its walkers."""
        return np.reshape(self._run(state, t, count=0)[2], (CHAINS, -1)).mean(axis=1)
