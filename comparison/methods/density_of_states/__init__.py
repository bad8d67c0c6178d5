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

from comparison.analysis import unseen
from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.density_of_states import fits, integral
from comparison.methods.metropolis import SWEEPS, UPDATE_SECONDS
from comparison.methods.metropolis.reweighting import ImprovedReweighting
from reference import Lattice, Point
from reference.events import MISSED
from reference.observables import Key, from_means, vanishes
from reference.sampling import Sampler
from reference.statuses import Status

CHAINS, WINDOWS = 4, 12
# The last free round measures the width of ρ. The next find the tilt that holds each window's mean at its centre.
FREE_ROUNDS, TILTING_ROUNDS = 6, 10
# The fit before the last is integrated to this share of the range, so that the cut's effect is in the error too.
SHORTER_RANGE = 0.9
PHASE = Key("phase")


def configurations_on(lattice: Lattice) -> int:
    """Of a window, in one round. A measurement has hundreds of numbers, so a round is long."""
    return min(max(2**13 // lattice.volume, 4), 16)


class DensityOfStates(ImprovedReweighting):
    name, tuning_rounds = "density_of_states", FREE_ROUNDS + TILTING_ROUNDS

    def refusal(self, point: Point) -> str | None:
        if point.is_real or integral.spacing(point) is not None:
            return None
        return f"{self.name} does not apply to the model {point.model}, since its values of Im S are unevenly spaced"

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.density_of_states.sampler import Sampler

        return Sampler(point)

    def analyse(self, point: Point, history: History) -> Outcome:
        warm = history.warmed_up(["energy_re", "slope"])
        # Chains that have not mixed fit no polynomial either, and that would hide the cause.
        if not (sampled := estimate_of(Linear.mean(warm["energy_re"].mean(axis=2)), warm)).is_ok:
            return self.without_values(sampled.status, f"in the sampled energy, {sampled.note}", sampled.shortfall)
        if (reach := warm["range"][0, 0]) > integral.LARGEST_RANGE:
            return self.without_values(Status.SIGN_PROBLEM, "the average phase is too small even for its integral")
        if not fits.is_smooth(point, warm):
            return self.without_values(Status.TRUNCATION, "Im S takes too few values for a smooth density of states")
        if not (pair := fits.last_two(point, warm)):
            return self.without_values(Status.TRUNCATION, "no polynomial fits the density of states")
        before, last = map(integral.means, pair, (SHORTER_RANGE, 1))
        if not (before and last) or (phase := _estimate(last[PHASE], before[PHASE], warm)).error > 1:
            return self.without_values(Status.SIGN_PROBLEM, "the fits do not give the average phase within a factor e")
        before, last = from_means(point, before), from_means(point, last)
        found = {key: _estimate(last[key], before[key], warm, vanishes(point, key)) for key in last}
        columns = {"average_phase": math.exp(phase.value), "average_phase_error": math.exp(phase.value) * phase.error}
        found = self.allowing_for_unseen(point, warm, found, largest_angle=SHORTER_RANGE * reach)
        hidden = unseen.Prediction(_hidden_by_winding(point, warm, columns["average_phase"]))
        return Outcome(unseen.allowing_for(point, found, dict.fromkeys(found, hidden)), columns)

    def configurations(self, point: Point) -> int:
        return configurations_on(point.lattice)

    def round_seconds(self, point: Point) -> float:
        return UPDATE_SECONDS * CHAINS * WINDOWS * self.configurations(point) * SWEEPS * point.lattice.volume


def _hidden_by_winding(point: Point, warm: History, phase: float) -> float:
    """With μ on the links, what any mean may lack of the lines of flux that wind round t.

    They are a ripple in ρ, which no polynomial has. The fits' tests see it only if its part of the average phase
    stands out of the noise of ⟨cos X⟩. Each line changes N_t of the V sites.
    """
    if not point.link_asymmetry > 1:
        return 0.0
    extent, noise = point.lattice.extents[-1], estimate_of(Linear.mean(warm["cosine"][..., 0]), warm).error
    weight = point.forward_weight**extent
    # Bose's occupation, which has no bound past the onset.
    lines = min(weight / (1 - weight) if weight < 1 else math.inf, MISSED * noise / phase if phase else math.inf)
    return lines * point.model.group.largest_loop * extent / point.lattice.volume


def _estimate(last: Linear, before: Linear, warm: History, constant_is_exact: bool = False) -> Estimate:
    """From the last fit, with its distance from the one before in the error."""
    own = estimate_of(last, warm, constant_is_exact)
    return replace(own, error=math.hypot(own.error, last.value - before.value))
