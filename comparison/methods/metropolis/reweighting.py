"""Sample the phase-quenched theory, and put the phase into the observables (Ferrenberg and Swendsen, PRL 61, 2635):

⟨O⟩ = ⟨O e^{iθ}⟩_pq / ⟨e^{iθ}⟩_pq,        θ = -Im S.

It stores cos θ as `phase`, Re S/V as `real_energy`, and the bulk observables times the phase.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import SHORTEST_CHAIN, Estimate
from comparison.analysis.weights import lost_phase
from comparison.methods.algorithm import FEWEST_ROUNDS
from comparison.methods.metropolis import Metropolis
from comparison.methods.simulation import Simulation
from reference import Point
from reference.action import Derivatives, moments_from
from reference.observables import MOMENTS, Key, from_means, moments_of, vanishes
from reference.statuses import Status

if TYPE_CHECKING:
    from comparison.methods.metropolis.totals import Totals


class Reweighting(Metropolis):
    name = "reweighting"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        volume, phase = point.lattice.volume, np.exp(1j * totals.angle)
        derivatives = Derivatives(*(part / volume for part in totals.derivatives))
        values = moments_from(volume, totals.loops / volume, totals.conjugates / volume, derivatives)
        weighted = {name: values[name] * phase for name in moments_of(point.model)}
        return weighted | {"phase": phase, "real_energy": values["energy"]}

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["real_energy"])
        means = history.means([*MOMENTS, "phase", "real_energy"])
        phase, energy = means.pop(Key("phase")), means.pop(Key("real_energy"))
        average = estimate_of(phase, history, constant_is_exact=True)
        ratios = {key: mean / phase for key, mean in means.items()}
        quantities = ratios | from_means(point, ratios)
        found = {key: estimate_of(quantity, history, vanishes(point, key)) for key, quantity in quantities.items()}
        found = self.allowing_for_unseen(point, history, found, average.value)
        sampled = {Key("polyakov"): found[Key("polyakov")], Key("energy"): estimate_of(energy, history, True)}
        sampled_energy = self.allowing_for_unseen(point, history, sampled)[Key("energy")]
        found = with_faults_of_parts(found)
        estimates = {
            key: found[key].overruled_by(lost_phase(average)).resting_on(sampled_energy, "in the sampled energy")
            for key in from_means(point, ratios)
        }
        return Outcome(estimates, {"average_phase": average.value, "average_phase_error": average.error})


class ImprovedReweighting(Reweighting):
    """A method that eases the sign problem first. Where there is none it is `Reweighting`, and shares its samples.

    Its chains learn something together, in the first `tuning_rounds`, so they stay on one worker.
    """

    revision, tuning_rounds = 1, 0

    def simulation(self, point: Point) -> Simulation | None:
        return Reweighting().simulation(point) if point.is_real else super().simulation(point)

    def outcome(self, point: Point, history: History) -> Outcome:
        if point.is_real:
            return Reweighting().outcome(point, history)
        if (rounds := history.length * history.bin) < self.tuning_rounds + SHORTEST_CHAIN:
            note = f"{self.name} needs {self.tuning_rounds} rounds before it measures, and has made {rounds}"
            return self.without_values(Status.SHORT, note, (self.tuning_rounds + FEWEST_ROUNDS) / max(rounds, 1))
        return super().outcome(point, history)

    def without_values(self, status: Status, note: str, shortfall: float = math.inf) -> Outcome:
        fault = Estimate(math.nan, math.nan).flagged(status, note, shortfall)
        return Outcome({Key(name): fault for name in ("polyakov", "polyakov_conj", "density", "energy")})

    def round_seconds(self, point: Point) -> float:
        """On a fast processor."""
        raise NotImplementedError

    def least_seconds(self, point: Point) -> float:
        if point.is_real:
            return Reweighting().least_seconds(point)
        return self.round_seconds(point) * (self.tuning_rounds + FEWEST_ROUNDS)

    def costs(self, point: Point) -> tuple[float, ...]:
        return ()
