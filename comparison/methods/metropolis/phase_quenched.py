"""The phase-quenched theory itself, whose weight is the modulus |w|. `comparison.severity` integrates its means:

    ∂ ln Z_pq/∂μ = V ⟨Re density⟩_pq,        τ ∂ ln Z_pq/∂τ = V ⟨Re link_action⟩_pq,        Z/Z_pq = ⟨w/|w|⟩_pq.

`link_action` is τ ∂(-S)/∂τ over V: the sum of the links' terms s, or of s/(1 + s) if the links are linear.
It stores the real parts of `polyakov`, `link_action`, `energy`, `density` and `phase`. At complex couplings the
average phase is complex, so it stores `phase_imag` too, and gives the modulus.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import lost_phase
from comparison.methods.metropolis.method import ENERGY, PHASE, Metropolis
from comparison.methods.metropolis.totals import Totals
from reference import Point
from reference.events import MISSED
from reference.models.observables import linear_density
from reference.observables import Key, vanishes

LINK_ACTION = Key("link_action")


class PhaseQuenched(Metropolis):
    name = "phase_quenched"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        # This is None unless the model is linear. The density is then the summed derivative of -S by μ.
        density = linear_density(point, totals.loops, totals.conjugates)
        sums = {
            "polyakov": totals.loops,
            "link_action": totals.links,
            "energy": -totals.derivatives.by_lambda,
            "density": totals.derivatives.by_mu if density is None else density,
        }
        phase = totals.library.exp(1j * totals.angle)
        phases = {"phase": phase, "phase_imag": phase.imag} if point.is_complex else {"phase": phase}
        return {name: sums[name] / point.lattice.volume for name in sums} | phases

    def analyse(self, point: Point, history: History) -> Outcome:
        warm = history.warmed_up(["link_action", "energy"])
        means = warm.means(warm.data)
        if point.is_complex:
            means[PHASE] = (means[PHASE] ** 2 + means.pop(PHASE.imag) ** 2) ** 0.5
        # A series that never changes is taken as exact only for the phase, which is 1 if the action is real, and for a
        # mean that symmetry sets to 0.
        estimates = {key: estimate_of(mean, warm, key == PHASE or vanishes(point, key)) for key, mean in means.items()}
        phase = estimates.pop(PHASE)
        # `allowing_for_unseen` knows no rare events of the links' action. They are among those of the energy, so the
        # links' action goes in under the energy's key. The energy itself served only to find the warm-up.
        estimates[ENERGY] = estimates.pop(LINK_ACTION)
        # At complex couplings only the phase is used.
        if not point.is_complex:
            estimates = self.allowing_for_unseen(point, warm, estimates)
        links = estimates.pop(ENERGY)
        # The run may lack MISSED rare configurations by chance. Each would move the sum of w/|w| by at most 2.
        unseen = 2 * MISSED / (warm.measurements * self.configurations(point))
        phase = replace(phase, error=math.hypot(phase.error, unseen))
        estimates |= {PHASE: phase.overruled_by(lost_phase(phase)), LINK_ACTION: links}
        # If some chains stay ordered and others disordered, the links' action shows it best. So all take its faults.
        return Outcome({key: estimates[key].resting_on(links, "in the links' action") for key in estimates})
