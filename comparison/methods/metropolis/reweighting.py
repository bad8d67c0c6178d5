"""Sample with Re S, and put the phase exp(-i Im S) into the observables: ⟨O⟩ = ⟨O e^{iθ}⟩ / ⟨e^{iθ}⟩."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import lost_phase
from comparison.methods.base import Method, Simulation
from reference import Point
from reference.observables import MOMENTS, Key, from_means, moments_of, vanishes
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.methods.metropolis.sampler import Totals


class Reweighting(Method):
    name = "reweighting"

    def simulation(self, point: Point) -> Simulation:
        def build() -> Sampler:
            from comparison.methods.metropolis.sampler import Sampler

            return Sampler(point, 2 * [(point.eta, point.eta_bar)], partial(_measure, point))

        return Simulation(self.name, point, self.settings(), build)

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["real_energy"])
        means = history.means([*MOMENTS, "phase", "real_energy"])
        phase, sampled = means.pop(Key("phase")), estimate_of(means.pop(Key("real_energy")), history, True)
        average = estimate_of(phase, history, constant_is_exact=True)
        estimates, fault = {}, lost_phase(average)
        for key, quantity in from_means(point, {key: mean / phase for key, mean in means.items()}).items():
            result = estimate_of(quantity, history, vanishes(point, key))
            estimates[key] = result.overruled_by(fault).resting_on(sampled, "in the sampled energy")
        return Outcome(
            with_faults_of_parts(estimates), {"average_phase": average.value, "average_phase_error": average.error}
        )


def _measure(point: Point, totals: Totals) -> dict[str, np.ndarray]:
    volume, phase = point.lattice.volume, np.exp(1j * totals.angle.real)
    loop, energy = totals.loops / volume, -(totals.bonds + totals.field) / volume
    values = {
        "polyakov": loop,
        "polyakov_conj": loop.conj(),
        "energy": energy,
        "polyakov_squared": loop**2,
        "energy_squared": energy**2 + totals.bend / volume**2,
        "density": totals.density / volume,
    }
    return {name: values[name] * phase for name in moments_of(point.model)} | {"phase": phase, "real_energy": energy}
