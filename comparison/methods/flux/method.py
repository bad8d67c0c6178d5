"""Which points share a flux simulation, and how its samples become estimates.

Beside the observables, a run stores `zero_mean` (the control variates), `replicas`, `worm_steps` and `by_worm`, which
says for each group of estimators in `flux.rarity` whether the worms give it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from comparison.analysis.chains import outcome_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome, Rows
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm, changed
from comparison.methods.flux import phases, transition, weighted
from comparison.methods.flux.checks import checked_estimates
from comparison.methods.simulation import Settings
from flux.configuration import Configuration, can_draw
from flux.schedule import TUNING_ROUNDS, steps_for
from reference import Point
from reference.sampling import Chain, Sampler, private

# The most sites a side whose arrows can be told apart in the report's figure.
SLICE_EXTENT = 6
# Couplings share a simulation within this range of ln τ, or 1/√V if that is less. The number of links then
# varies over about five of its standard deviations, and a wider range would take longer to roam than two narrow ones.
WIDEST_SHARED = 0.02
# Each coupling adds to the work of every worm step.
MOST_SHARED = 16
# Of a disordered and an ordered start. The search for a second phase needs two.
FEWEST_PAIRS = 2
# A worm's step on a fast processor.
STEP_SECONDS = 6e-8


class Flux(Algorithm):
    name = "flux"
    authority = 1
    revision = 5
    # The couplings that share the simulation, if there are several.
    taus: tuple[float, ...] = ()

    def chains(self, point: Point) -> list[Chain]:
        return [Chain("disordered"), Chain("ordered")] * max(FEWEST_PAIRS, math.ceil(self.options.chains / 2))

    def pooled(self, points: Sequence[Point]) -> list[tuple[Algorithm, list[Point]]]:
        scans: dict[Point, list[list[Point]]] = defaultdict(list)
        for point in sorted(points):
            groups = scans[replace(point, tau=0)]
            if groups and self._can_join(point, groups[-1]):
                groups[-1].append(point)
            else:
                groups.append([point])
        groups = [group for own in scans.values() for group in own]
        return [(changed(self, taus=tuple(point.tau for point in group)), group) for group in groups]

    def _can_join(self, point: Point, group: list[Point]) -> bool:
        if self.options.multicanonical == "never" or group[0].uncoupled or len(group) == MOST_SHARED:
            return False
        return math.log(point.tau / group[0].tau) <= min(WIDEST_SHARED, point.lattice.volume**-0.5)

    def sampled_at(self, point: Point) -> Point:
        return replace(point, tau=self.taus[0]) if self.taus else point

    def choices(self, point: Point) -> dict[str, Any]:
        choices: dict[str, Any] = {"replica_exchange": self.options.multicanonical}
        if (chains := len(self.chains(point))) > 2 * FEWEST_PAIRS:
            choices["chains"] = chains
        if self.taus:
            choices["tau"] = list(self.taus)
        return choices

    def costs(self, point: Point) -> tuple[float, ...]:
        return (1,) * len(self.chains(point))

    def least_seconds(self, point: Point) -> float:
        steps = 0 if point.uncoupled else steps_for(point.lattice) * len(self.taus or [point.tau])
        return STEP_SECONDS * steps * len(self.chains(point)) * (TUNING_ROUNDS + FEWEST_ROUNDS)

    def sampler(self, point: Point) -> Sampler:
        from flux.sampler import Sampler

        return Sampler(point, self.options.multicanonical, self.taus, len(self.chains(point)) // 2)

    def restored(self, settings: Settings) -> Self:
        return changed(self, taus=tuple(settings.get("tau", ())))

    def measured_at(self, point: Point, history: History) -> History:
        return weighted.whole_history(history, self._index(point)) if "weight" in history.data else history

    def analyse(self, point: Point, history: History) -> Outcome:
        if "weight" in history.data:
            raw = weighted.warm(history, self._index(point))
            warm = weighted.plain(raw, self._index(point))
        else:
            warm = history.warmed_up()
        estimates = checked_estimates(point, warm)
        outcome = outcome_of(point, self.measured_at(point, history), {0: estimates}, None)
        outcome.columns["warm_up"] = history.bin * (history.length - warm.length)
        outcome.columns["replicas"] = round(history["replicas"][0, -1])
        outcome.tables["slices"] = _slice(point, history)
        if weighted.crosses(history):
            outcome.columns["round_trips"] = weighted.round_trips(raw)
            outcome.phases, outcome.tables["phases"] = phases.apart(point, raw, self._index(point))
            if not self._index(point):
                outcome.tables |= transition.tables(point, self.taus or [point.tau], raw)
        return outcome

    def _index(self, point: Point) -> int:
        return self.taus.index(point.tau) if self.taus else 0


def last_configuration(point: Point, history: History) -> Configuration | None:
    """Where the first chain stands, with monomers drawn for it."""
    state = history.last_state()
    if not state:
        return None
    legs = state[private("legs", 0)]
    return Configuration.draw(point, np.asarray(legs), np.random.default_rng(state["seeds"]))


def _slice(point: Point, history: History) -> Rows:
    if point.lattice.dimension < 2 or not can_draw(point):
        return []
    configuration = last_configuration(point, history)
    return configuration.slice(SLICE_EXTENT) if configuration else []
