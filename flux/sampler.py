"""Chains of the flux model from disordered and ordered starts, and the choice among its estimators."""

from __future__ import annotations

import jax
import numpy as np

from flux import replicas
from flux.kernel import SNAPSHOT_SITES, Result, Tables, kernel_for, turns_for
from flux.links import legs_of
from flux.random import GAMMA
from flux.weights import MARGIN, site_weights, table_size
from reference import Point
from reference.observables import CORRELATORS, MOMENTS, SLABS
from reference.sampling import Chain, Measurements, State

# The number of worms is tuned during these first rounds, and is fixed after them.
TUNING_ROUNDS = 12
# With "auto", the chains are compared at this round and at its doubles.
FIRST_COMPARISON = 128
# The mix in one turn. Worms do most of the work; sweeps make sure that every link is visited.
STEPS_PER_SITE, SWEEPS = 4.0, 0.25
OPEN_WEIGHT = 0.7


class Sampler:
    """Offers `reference.sampling.Sampler`."""

    chains = (Chain("disordered"), Chain("ordered")) * 2

    def __init__(self, point: Point, replica_exchange: str = "auto") -> None:
        self.point = point
        self.size = table_size(point)
        useless = point.uncoupled or replica_exchange == "auto" and not replicas.can_help(point)
        self._exchange = "never" if useless else replica_exchange
        with jax.enable_x64(True):
            self._tables = Tables.of(point, self.size)
            self._kernel = kernel_for(point.lattice, self.size)

        # A site whose triality the field must fix has about this weight, and its ratios are the inverse.
        weights = site_weights(point.eta, point.eta_bar, self.size)
        rarer, commoner = sorted((3 * weights[1, 0], 3 * weights[0, 1]))
        volume = point.lattice.volume
        # Ratios have heavy tails where such sites, or pairs of them, are rare. The worms' do not.
        self._loops_by_worm = not point.uncoupled and volume * rarer < 0.5
        rare_pairs = max(volume, SNAPSHOT_SITES) * rarer**2 < 0.25
        self._correlators_by_worm = self._loops_by_worm or not point.uncoupled and rare_pairs
        boost = 1 / max(volume * commoner, 1e-30) if point.kappa else 1
        self._open_weights = max(OPEN_WEIGHT, boost), max(1, boost)

        field_share = 1.0 if point.kappa and not point.uncoupled else 0
        pair_share = 1.0 if self._loops_by_worm else 0.2 * self._correlators_by_worm
        turns = turns_for(point.lattice)
        self._target_steps = np.array([field_share, pair_share]) * STEPS_PER_SITE * max(volume, 16) * turns
        self._sweeps = round(SWEEPS * turns)

    def start(self, seed: np.random.SeedSequence) -> State:
        random = np.random.default_rng(seed)
        lattice = self.point.lattice
        state: State = {
            "round": 0,
            "seeds": random.integers(2**64, size=len(self.chains), dtype=np.uint64),
            "worms": np.ceil(self._target_steps / 2000),
            "effort": np.zeros((2, 2)),
            "energy_sums": np.zeros((2, len(self.chains))),
            "exchanging": self._exchange == "always",
        }
        for index, chain in enumerate(self.chains):
            mean = 4 * self.point.tau * (chain.start == "ordered")
            pairs = random.poisson(mean, (lattice.volume, lattice.dimension))
            state[f"legs_{index}_0"] = legs_of(lattice, pairs, pairs)
        return state

    def advance(self, state: State) -> tuple[State, Measurements]:
        after = dict(state, round=int(state["round"]) + 1)
        with jax.enable_x64(True):
            rows = [self._advance_chain(index, state, after) for index in range(len(self.chains))]
        result = Result.of(np.array(rows))
        values = self._estimates(result)
        tuning = after["round"] <= TUNING_ROUNDS
        if tuning:
            self._tune(after, result.steps.mean(axis=0))
        if self._exchange == "auto" and not state["exchanging"]:
            self._compare_chains(after, values["energy"])
        ones = np.ones(len(self.chains))
        values["tuning"] = ones * (tuning or after["exchanging"] != state["exchanging"])
        values["worm_steps"] = result.steps.sum(axis=1)
        values["replicas"] = ones * len(self._taus(state))
        return after, values

    def _taus(self, state: State) -> np.ndarray:
        return replicas.ladder(self.point) if state["exchanging"] else np.array([self.point.tau])

    def _advance_chain(self, index: int, state: State, after: State) -> np.ndarray:
        """Move each of a chain's replicas, and return the measurement at the point's own τ."""
        taus, round_, seed = self._taus(state), int(state["round"]), int(state["seeds"][index])
        names = [f"legs_{index}_{rung - len(taus) // 2}" for rung in range(len(taus))]
        moved = []
        for rung, (name, tau) in enumerate(zip(names, taus, strict=True)):
            # Each call has 2³² draws of the chain's stream to itself.
            counter = (seed + (round_ * 32 + rung << 32) * int(GAMMA)) % 2**64
            controls = np.array([tau, *state["worms"], self._sweeps, *self._open_weights])
            legs = state.get(name, state[f"legs_{index}_0"])
            moved.append(self._kernel(self._tables, controls, legs, np.uint64(counter)))
        rows = np.array([row for _, row in moved])
        result = Result.of(rows)
        if result.largest.max() >= self.size - MARGIN:
            raise OverflowError(f"at {self.point}, the flux on one site outgrew the table of {self.size} weights")
        order = np.arange(1)
        if len(taus) > 1:
            order = replicas.exchange(taus, result.links, round_ % 2, np.random.default_rng([seed, round_]))
        after.update({name: moved[source][0] for name, source in zip(names, order, strict=True)})
        return rows[len(taus) // 2]

    def _estimates(self, result: Result) -> dict[str, np.ndarray]:
        values = dict(zip(MOMENTS, result.moments.T, strict=True))
        # Where both estimators of the loops are sound, their difference is a control variate.
        both = not (self._loops_by_worm or self.point.uncoupled)
        values["zero_mean"] = np.column_stack(
            [result.drift, both * (result.worm_moments[:, :2] - result.moments[:, :2])]
        )
        if self._loops_by_worm:
            values["polyakov"], values["polyakov_conj"], values["polyakov_squared"] = result.worm_moments.T
        correlators = result.worm_correlators if self._correlators_by_worm else result.correlators
        if self.point.lattice.distances:
            values |= dict(zip(CORRELATORS + SLABS, correlators.swapaxes(0, 1), strict=True))
            if not self._correlators_by_worm:
                values["slab_p"], values["slab_q"] = result.snapshot_p, result.snapshot_q
        return values

    def _tune(self, state: State, steps: np.ndarray) -> None:
        """Aim at the target number of steps. Long worms are rare, so recent rounds are pooled."""
        steps, worms = state["effort"] = 0.7 * state["effort"] + [steps, state["worms"]]
        wanted = np.minimum(self._target_steps * worms / np.maximum(steps, 1), 4 * state["worms"])
        state["worms"] = np.ceil(wanted)

    def _compare_chains(self, state: State, energy: np.ndarray) -> None:
        """Start exchanging if the chains stayed in different phases over the later half of the run."""
        round_ = state["round"]
        state["energy_sums"] = state["energy_sums"] + [energy, energy**2]
        if round_ & (round_ - 1) == 0:
            if round_ >= FIRST_COMPARISON:
                state["exchanging"] = replicas.phases_differ(round_ / 2, *state["energy_sums"])
            state["energy_sums"] = np.zeros_like(state["energy_sums"])
