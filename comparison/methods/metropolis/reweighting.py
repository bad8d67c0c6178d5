"""Sample the phase-quenched theory, and put the phase into the observables (Ferrenberg and Swendsen, PRL 61, 2635):

    ⟨O⟩ = ⟨O e^{iθ}⟩_pq / ⟨e^{iθ}⟩_pq,        θ = -Im S.

It stores cos θ as `phase`, Re S/V as `real_energy`, and the bulk observables times the phase. At complex couplings
it stores the imaginary parts too, and the average phase that it reports is the modulus of the complex mean.
"""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts, without_rounding
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import SHORTEST_CHAIN, Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.weights import lost_phase
from comparison.methods.algorithm import FEWEST_ROUNDS
from comparison.methods.metropolis.method import ENERGY, FIRST_MOMENTS, PHASE, Metropolis
from comparison.methods.metropolis.totals import Totals
from comparison.methods.simulation import Simulation
from reference import Point
from reference.action import Derivatives, moments_from
from reference.observables import (
    IMAGINARY,
    MOMENTS,
    Key,
    as_complex,
    as_real,
    from_means,
    moments_of,
    vanishes,
    with_imaginary,
)
from reference.statuses import Status


class Reweighting(Metropolis):
    name = "reweighting"
    takes_links = takes_complex = True

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        volume = point.lattice.volume
        derivatives = Derivatives(*(total / volume for total in totals.derivatives))
        values = moments_from(volume, totals.loops / volume, totals.conjugates / volume, derivatives)
        values["plaquette"] = totals.plaquette
        phase = totals.library.exp(1j * totals.angle)
        weighted = {name: values[name] * phase for name in moments_of(point.model)}
        measured = weighted | {"phase": phase, "real_energy": values["energy"]}
        return measured | {name + IMAGINARY: measured[name].imag for name in measured if point.is_complex}

    def analyse(self, point: Point, history: History) -> Outcome:
        warm = history.warmed_up(with_imaginary(point, ["real_energy"]))
        means = as_complex(point, warm.means(name + part for name in (*MOMENTS, "phase") for part in ("", IMAGINARY)))
        phase = means.pop(PHASE)
        # At complex couplings this is the part of the phase along the direction of its mean.
        along = (phase * np.exp(-1j * np.angle(phase.value))).real if point.is_complex else phase
        average = estimate_of(along, warm, constant_is_exact=True)
        ratios = without_rounding(point, as_real(point, {key: mean / phase for key, mean in means.items()}))
        observables = without_rounding(point, from_means(point, ratios))
        estimates = {key: estimate_of(mean, warm, vanishes(point, key)) for key, mean in (ratios | observables).items()}
        estimates = with_faults_of_parts(self.allowing_for_unseen(point, warm, estimates, average.value), point)
        # The noise of the phase can hide that the chains have not mixed. The energy without the phase still shows it.
        real_energy = estimate_of(Linear.mean(warm["real_energy"]), warm, constant_is_exact=True)
        # This allows for rare events in the real energy. The other estimates go along, as the call needs `polyakov`.
        real_energy = self.allowing_for_unseen(point, warm, estimates | {ENERGY: real_energy})[ENERGY]
        checked = {
            key: estimates[key].overruled_by(lost_phase(average)).resting_on(real_energy, "in the sampled energy")
            for key in observables
        }
        return Outcome(checked, {"average_phase": average.value, "average_phase_error": average.error})


class ImprovedReweighting(Reweighting):
    """A method that eases the phase first. Where the weight is real it is `Reweighting`, and shares its samples.

    Its chains learn something together in the first `tuning_rounds`, so they stay on one worker.
    """

    revision = 1
    takes_links = takes_complex = False

    @property
    def _plain(self) -> Reweighting:
        return Reweighting().configured(self.options)

    def costs(self, point: Point) -> tuple[float, ...]:
        return ()

    def least_seconds(self, point: Point) -> float:
        return self._plain.least_seconds(point) if point.has_real_weight else super().least_seconds(point)

    def simulation(self, point: Point) -> Simulation | None:
        return self._plain.simulation(point) if point.has_real_weight else super().simulation(point)

    def outcome(self, point: Point, history: History) -> Outcome:
        if point.has_real_weight:
            return self._plain.outcome(point, history)
        # Each stored sample is the mean of `bin` rounds.
        rounds = history.length * history.bin
        # A round is one measurement from each chain. An error needs SHORTEST_CHAIN of them after the tuning.
        if rounds < self.tuning_rounds + SHORTEST_CHAIN:
            note = f"{self.name} needs {self.tuning_rounds} rounds before it measures, and has made {rounds}"
            return without_values(Status.SHORT, note, (self.tuning_rounds + FEWEST_ROUNDS) / max(rounds, 1))
        return super().outcome(point, history)


def without_values(status: Status, note: str, shortfall: float = math.inf) -> Outcome:
    """An outcome that has no value for any observable.

    Args:
        status: Every observable gets this status.
        note: It says why there is no value.
        shortfall: How many times as many samples would give one.
    """
    fault = Estimate(math.nan, math.nan).flagged(status, note, shortfall)
    return Outcome(dict.fromkeys(map(Key, FIRST_MOMENTS), fault))
