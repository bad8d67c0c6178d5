"""Sample with Re S, and put the phase exp(-i Im S) into the observables: ⟨O⟩ = ⟨O e^{iθ}⟩ / ⟨e^{iθ}⟩."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods.base import Method, Simulation
from reference import Point
from reference.notation import with_error
from reference.observables import MOMENTS, Key, from_means, vanishes
from reference.sampling import Sampler

# Below this many errors, the ratio is too far from linear in the average phase for its error to hold.
PHASE_SIGNAL = 10


class Reweighting(Method):
    name = "reweighting"

    def simulation(self, point: Point) -> Simulation:
        def build() -> Sampler:
            from comparison.methods.metropolis.sampler import Sampler

            return Sampler(point, 2 * [(point.eta + point.eta_bar) / 2], partial(_measure, point))

        return Simulation(self.name, point, self.settings(), build)

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["real_energy"])
        means = history.means([*MOMENTS, "phase", "real_energy"])
        phase, sampled = means.pop(Key("phase")), estimate_of(means.pop(Key("real_energy")), history, True)
        average = estimate_of(phase, history, constant_is_exact=True)
        estimates = {}
        for key, quantity in from_means(point, {key: mean / phase for key, mean in means.items()}).items():
            result = estimate_of(quantity, history, vanishes(point, key))
            if not average.value > PHASE_SIGNAL * average.error:
                note = f"the average phase, {with_error(average.value, average.error)}, is lost in the noise"
                # A phase that cannot be told from zero may be exponentially small.
                seen = average.value > 3 * average.error
                shortfall = (PHASE_SIGNAL * average.error / average.value) ** 2 if seen else math.inf
                result = replace(result, status="sign_problem", note=note, shortfall=shortfall)
            estimates[key] = result.resting_on(sampled, "in the sampled energy")
        return Outcome(
            with_faults_of_parts(estimates), {"average_phase": average.value, "average_phase_error": average.error}
        )


def _measure(point: Point, loops: np.ndarray, bonds: np.ndarray) -> dict[str, np.ndarray]:
    action = -bonds - point.eta * loops - point.eta_bar * loops.conj()
    phase = np.exp(-1j * action.imag)
    loop, energy = loops / point.lattice.volume, action / point.lattice.volume
    values = dict(zip(MOMENTS, (loop, loop.conj(), energy, loop**2, energy**2), strict=True))
    return {name: value * phase for name, value in values.items()} | {"phase": phase, "real_energy": energy}
