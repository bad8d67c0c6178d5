"""Reweighting on a deformed contour, φ → φ + i s(φ). By Cauchy's theorem, for any smooth periodic s,

    Z = ∫ dφ det(1 + i ∂s/∂φ) Haar(φ + is) exp(-S(φ + is)),

and likewise with an observable at φ + is. So s changes the average phase and the error, and never the value.

Read `deformation`, `theory`, `training` and `sampler`, in that order. `tables` and `kernels` serve them.
"""

from __future__ import annotations

import math

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods.metropolis import SWEEPS
from comparison.methods.metropolis.reweighting import ImprovedReweighting
from reference import Lattice, Point
from reference.observables import Key
from reference.sampling import Sampler
from reference.statuses import Status

# The first rounds learn the contour. The next move the chains onto it, and measure what it gains.
TRAINING_ROUNDS, MOVING_ROUNDS = 16, 16
CHAINS, CONFIGURATIONS = 4, 4
# Small lattices run as several walkers, so that a step of the training sees this many sites.
BATCH_SITES = 512
# For one site, on a fast processor.
UPDATE_SECONDS = 2e-7


def walkers_on(lattice: Lattice) -> int:
    return math.ceil(BATCH_SITES / lattice.volume)


class Contour(ImprovedReweighting):
    name, tuning_rounds = "contour", TRAINING_ROUNDS + MOVING_ROUNDS

    def refusal(self, point: Point) -> str | None:
        if point.model.group.continuous:
            return None
        return f"contour does not apply to the model {point.model}, since a discrete group has no contour to deform"

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.contour.sampler import Sampler

        return Sampler(point, self.measure)

    def analyse(self, point: Point, history: History) -> Outcome:
        outcome = super().analyse(point, history)
        phase, error = outcome.columns["average_phase"], outcome.columns["average_phase_error"]
        if outcome.estimates[Key("energy")].status != Status.SIGN_PROBLEM and phase > 0:
            outcome.columns["flat_log_phase"] = math.log(phase) - history["gain"][0, -1]
            outcome.columns["flat_log_phase_error"] = math.hypot(error / phase, history["gain_error"][0, -1])
        return outcome

    def configurations(self, point: Point) -> int:
        return walkers_on(point.lattice) * CONFIGURATIONS

    def round_seconds(self, point: Point) -> float:
        return UPDATE_SECONDS * CHAINS * self.configurations(point) * SWEEPS * point.lattice.volume
