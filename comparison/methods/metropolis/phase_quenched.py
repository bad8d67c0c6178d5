"""The phase-quenched theory itself, whose weight is the modulus |w|. `comparison.severity` integrates its means:

∂ ln Z_pq/∂μ = V ⟨Re density⟩_pq,        τ ∂ ln Z_pq/∂τ = ⟨Re of the links' -S⟩_pq,        Z/Z_pq = ⟨w/|w|⟩_pq.

It stores the real parts of `polyakov`, `link_action`, `energy`, `density` and `phase`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import lost_phase
from comparison.methods.metropolis import Metropolis
from reference import Point
from reference.events import MISSED
from reference.models.observables import linear_density
from reference.observables import Key, vanishes

if TYPE_CHECKING:
    from comparison.methods.metropolis.totals import Totals

LINK_ACTION, PHASE = Key("link_action"), Key("phase")


class PhaseQuenched(Metropolis):
    name = "phase_quenched"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        density = linear_density(point, totals.loops, totals.conjugates)
        sums = {"polyakov": totals.loops, "link_action": totals.links, "energy": -totals.derivatives.by_lambda}
        sums["density"] = totals.derivatives.by_mu if density is None else density
        return {name: own / point.lattice.volume for name, own in sums.items()} | {"phase": np.exp(1j * totals.angle)}

    def analyse(self, point: Point, history: History) -> Outcome:
        warm = history.warmed_up(["link_action", "energy"])
        means = warm.means(warm.data)
        found = {key: estimate_of(mean, warm, key == PHASE or vanishes(point, key)) for key, mean in means.items()}
        phase, found[Key("energy")] = found.pop(PHASE), found.pop(LINK_ACTION)
        # The links' events are among those of the energy.
        found = self.allowing_for_unseen(point, warm, found)
        links = found.pop(Key("energy"))
        # One configuration moves the sum of the phases by at most 2.
        unseen = 2 * MISSED / (warm.measurements * self.configurations(point))
        phase = replace(phase, error=math.hypot(phase.error, unseen))
        found |= {PHASE: phase.overruled_by(lost_phase(phase)), LINK_ACTION: links}
        # Chains that stay in different phases show most plainly there.
        return Outcome({key: own.resting_on(links, "in the links' action") for key, own in found.items()})
