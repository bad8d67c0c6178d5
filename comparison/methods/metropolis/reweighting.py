"""Sample the phase-quenched theory, and put the phase into the observables (Ferrenberg and Swendsen, PRL 61, 2635):

⟨O⟩ = ⟨O e^{iθ}⟩_pq / ⟨e^{iθ}⟩_pq,        θ = -Im S.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import lost_phase
from comparison.methods.metropolis import Metropolis
from reference import Point
from reference.action import Derivatives, moments_from
from reference.observables import MOMENTS, Key, from_means, moments_of, vanishes

if TYPE_CHECKING:
    from comparison.methods.metropolis.sampler import Totals


class Reweighting(Metropolis):
    name = "reweighting"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        volume, phase = point.lattice.volume, np.exp(1j * totals.angle)
        loop = totals.loops / volume
        values = moments_from(volume, loop, loop.conj(), Derivatives(*(part / volume for part in totals.derivatives)))
        weighted = {name: values[name] * phase for name in moments_of(point.model)}
        return weighted | {"phase": phase, "real_energy": values["energy"]}

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["real_energy"])
        means = history.means([*MOMENTS, "phase", "real_energy"])
        phase, sampled = means.pop(Key("phase")), estimate_of(means.pop(Key("real_energy")), history, True)
        average = estimate_of(phase, history, constant_is_exact=True)
        estimates, fault = {}, lost_phase(average)
        for key, quantity in from_means(point, {key: mean / phase for key, mean in means.items()}).items():
            result = estimate_of(quantity, history, vanishes(point, key))
            estimates[key] = result.overruled_by(fault).resting_on(sampled, "in the sampled energy")
        return Outcome(estimates, {"average_phase": average.value, "average_phase_error": average.error})
