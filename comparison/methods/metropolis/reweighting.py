"""Sample the phase-quenched theory, and put the phase into the observables (Ferrenberg and Swendsen, PRL 61, 2635):

⟨O⟩ = ⟨O e^{iθ}⟩_pq / ⟨e^{iθ}⟩_pq,        θ = -Im S.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import lost_phase
from comparison.methods.metropolis import Metropolis
from reference import Point
from reference.action import Derivatives, moments_from
from reference.observables import MOMENTS, Key, from_means, moments_of, vanishes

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
