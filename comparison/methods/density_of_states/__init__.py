"""The density of states ρ(X) of X = -Im S in the phase-quenched theory. With O(X) the mean of O at fixed X,

    Z/Z_pq = ∫ dX ρ(X) exp(iX),        ⟨O⟩ = ∫ dX ρ(X) O(X) exp(iX) / ∫ dX ρ(X) exp(iX).

Windows in X measure the slope of ln ρ far into its tail, as in the LLR method (Langfeld and Lucini, arXiv:1404.7187).
No measurement is precise enough for the cancellation in these integrals, so ln ρ and O(X) are fitted by polynomials.
That is an assumption. The error includes the last term's effect, and a fit that fails gives `truncation`.

Read `sampler`, `fits` and `integral`, in that order.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, SHORTEST_CHAIN, Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.base import FEWEST_ROUNDS
from comparison.methods.density_of_states import fits, integral
from comparison.methods.metropolis import SWEEPS, UPDATE_SECONDS
from comparison.methods.metropolis.reweighting import Reweighting
from reference import Lattice, Point
from reference.observables import Key, from_means, vanishes
from reference.sampling import Sampler
from reference.statuses import Status

CHAINS, WINDOWS = 4, 12
# The first rounds measure the width of ρ. The next find the tilt that holds each window's mean at its centre.
FREE_ROUNDS, TILTING_ROUNDS = 6, 10
# The fit before the last is integrated to this share of the range, so that the cut's effect is in the error too.
SHORTER_RANGE = 0.9
PHASE = Key("phase")


def configurations_on(lattice: Lattice) -> int:
    """Of a window, in one round. A measurement has hundreds of numbers, so a round is long."""
    return min(max(2**13 // lattice.volume, 4), 16)


class DensityOfStates(Reweighting):
    """Where the action is real, ρ is a single point, and this is plain sampling."""

    name, revision = "density_of_states", 1

    def refusal(self, point: Point) -> str | None:
        if point.is_real or integral.spacing(point) is not None:
            return None
        return f"{self.name} does not apply to the model {point.model}, since its values of Im S are unevenly spaced"

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.density_of_states.sampler import Sampler

        return super().sampler(point) if point.is_real else Sampler(point)

    def analyse(self, point: Point, history: History) -> Outcome:
        if point.is_real:
            return Reweighting().analyse(point, history)
        warm = history.warmed_up(["energy_re", "slope"])
        if warm.length < SHORTEST_CHAIN:
            return _without_values(Status.SHORT, "the windows have too few samples", SEVERAL_TIMES)
        if not (pair := fits.last_two(point, warm)):
            return _without_values(Status.TRUNCATION, "no polynomial fits the density of states")
        before, last = map(integral.means, pair, (SHORTER_RANGE, 1))
        if not (before and last) or (phase := estimate_of(last[PHASE], warm)).error > 1:
            return _without_values(Status.SIGN_PROBLEM, "the fits do not determine the average phase")
        found = _estimates(point, warm, from_means(point, last), from_means(point, before))
        error = math.exp(phase.value) * math.hypot(phase.error, phase.value - before[PHASE].value)
        columns = {"average_phase": math.exp(phase.value), "average_phase_error": error}
        return Outcome(self.allowing_for_unseen(point, warm, found), columns)

    def configurations(self, point: Point) -> int:
        return configurations_on(point.lattice)

    def as_stored(self, settings: str) -> Self:
        return self

    def costs(self, point: Point) -> tuple[float, ...]:
        """The chains share their windows, so they stay on one worker."""
        return ()

    def least_seconds(self, point: Point) -> float:
        updates = CHAINS * WINDOWS * self.configurations(point) * SWEEPS * point.lattice.volume
        return UPDATE_SECONDS * updates * (FREE_ROUNDS + TILTING_ROUNDS + FEWEST_ROUNDS)


def _estimates(point: Point, warm: History, last: dict[Key, Linear], before: dict[Key, Linear]) -> Estimates:
    found = {}
    for key, mean in last.items():
        own, shift = estimate_of(mean, warm, vanishes(point, key)), abs(mean.value - before[key].value)
        found[key] = replace(own, error=math.hypot(own.error, shift))
    return found


def _without_values(status: Status, note: str, shortfall: float = math.inf) -> Outcome:
    fault = Estimate(np.nan, np.nan).flagged(status, note, shortfall)
    return Outcome({Key(name): fault for name in fits.MEASURED})
