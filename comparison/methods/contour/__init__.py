"""Reweighting on a deformed contour, φ → φ + i s(φ). By Cauchy's theorem, for any smooth periodic s,

    Z = ∫ dφ det(1 + i ∂s/∂φ) Haar(φ + is) exp(-S(φ + is)),

and likewise with an observable at φ + is. So s changes the average phase and the error, and never the value.
A real weight that changes sign is left on the real angles, since its Z_pq is stationary there.

Read in this order:
    deformation     the shift s at one site
    tables          which sites' shifts depend on which
    theory          the modulus of the weight on the contour, and its updates
    kernels         the compiled code
    training        how the contour is learned
    sampler         the stages of a run, whose lengths are in `schedule`
"""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.weights import DENOMINATOR_SIGNAL
from comparison.methods.clock import free
from comparison.methods.contour.schedule import BATCH_SITES, CONFIGURATIONS, MOVING_ROUNDS, WARMING_ROUNDS
from comparison.methods.metropolis.reweighting import ImprovedReweighting
from reference import Point
from reference.sampling import Sampler, State


class Contour(ImprovedReweighting):
    """It is analysed as `reweighting` is, and also gives ln of the average phase on the "flat", undeformed contour."""

    name = "contour"
    tuning_rounds = WARMING_ROUNDS + MOVING_ROUNDS
    update_seconds = 2e-7
    vector_sites = BATCH_SITES
    trains = True

    def refusal(self, point: Point) -> str | None:
        if point.model.group.continuous:
            return None
        return f"contour does not apply to the model {point.model}, since a discrete group has no contour to deform"

    def count(self, point: Point) -> int:
        return CONFIGURATIONS

    def train(self, point: Point, seed: np.random.SeedSequence) -> State:
        with free():
            from comparison.methods.contour.sampler import first_state
            from comparison.methods.contour.training import learned_coefficients

        random = np.random.default_rng(seed)
        # The chains start from the same seed. The training takes the random numbers that follow theirs.
        first_state(point, self.walkers(point), random)
        return {"coefficients": learned_coefficients(point, random)}

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.contour.sampler import ContourSampler

        return ContourSampler(point, self.trained["coefficients"], self.measure, self.walkers(point))

    def analyse(self, point: Point, history: History) -> Outcome:
        outcome = super().analyse(point, history)
        columns = outcome.columns
        phase = columns["average_phase"]
        # The logarithm needs an average phase that stands clear of its noise.
        if phase > DENOMINATOR_SIGNAL * columns["average_phase_error"]:
            relative_error = columns["average_phase_error"] / phase
            # `gain` is how much the contour raised ln of the average phase. All chains store the same value, and
            # it is complete in the last sample.
            columns["flat_log_phase"] = math.log(phase) - history["gain"][0, -1]
            columns["flat_log_phase_error"] = math.hypot(relative_error, history["gain_error"][0, -1])
        return outcome
