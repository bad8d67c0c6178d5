"""The density of states ρ(X) of X = -Im S in the phase-quenched theory. With O(X) the mean of O at fixed X,

    Z/Z_pq = ∫ dX ρ(X) exp(iX),        ⟨O⟩ = ∫ dX ρ(X) O(X) exp(iX) / ∫ dX ρ(X) exp(iX).

Windows in X measure the slope of ln ρ far into its tail, as in the LLR method (Langfeld and Lucini, arXiv:1404.7187).
No measurement is precise enough for the cancellation in these integrals, so ln ρ and O(X) are fitted by polynomials.
That is an assumption. The error includes the last term's effect, and a fit that fails gives `truncation`.

Read in this order:
    sampler     the windows, whose number and stages are in `schedule`
    fits        the polynomials, and the tests that they must pass
    integral    the oscillating integrals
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
from comparison.methods.density_of_states.fits import first_that_passes, is_smooth, spacing
from comparison.methods.density_of_states.integral import LARGEST_RANGE, means
from comparison.methods.density_of_states.schedule import FREE_ROUNDS, TILTING_ROUNDS, WINDOWS
from comparison.methods.metropolis.method import PHASE
from comparison.methods.metropolis.reweighting import ImprovedReweighting, without_values
from reference import Point
from reference.events import MISSED
from reference.observables import from_means, vanishes
from reference.sampling import Sampler
from reference.statuses import Status

# Two fits are compared for the error, and the "shorter" one has one term fewer. It is integrated only to this share of
# the range in X, so that their difference also shows the effect of cutting the integral off.
SHORTER_RANGE = 0.9


class DensityOfStates(ImprovedReweighting):
    name = "density_of_states"
    tuning_rounds = FREE_ROUNDS + TILTING_ROUNDS
    update_seconds = WINDOWS * ImprovedReweighting.update_seconds
    runs_on_gpu = False

    def refusal(self, point: Point) -> str | None:
        if point.is_real:
            return None
        # A change of sign is a jump of π in Im S, which no smooth density describes.
        if point.links_change_sign or point.has_real_weight:
            return f"{self.name} does not apply at {point}, since its weight has a sign that is no smooth phase"
        if math.isnan(spacing(point)):
            return f"{self.name} does not apply to the model {point.model}, since Im S takes unevenly spaced values"
        return None

    def configurations(self, point: Point) -> int:
        """The configurations of one window in a round. A measurement stores hundreds of numbers, so a round is long.

        It has about 2¹³ sites in all, but from 4 to 16 configurations.
        """
        return min(max(2**13 // point.lattice.volume, 4), 16)

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.density_of_states.sampler import WindowSampler

        return WindowSampler(point, self.configurations(point))

    def analyse(self, point: Point, history: History) -> Outcome:
        # `sampler` defines the stored names. Their last axis is the window.
        warm = history.warmed_up(["energy_re", "slope"])
        # This is the largest X that the windows cover. It is the same in every chain and sample.
        x_range = warm["range"][0, 0]
        # Chains that have not mixed fit no polynomial either, and that would hide the cause.
        energy = estimate_of(Linear.mean(warm["energy_re"].mean(axis=2)), warm)
        if not energy.is_ok:
            return without_values(energy.status, f"in the sampled energy, {energy.note}", energy.shortfall)
        if x_range > LARGEST_RANGE:
            return without_values(
                Status.SIGN_PROBLEM, "the average phase is so small that the integral over Im S would take too long"
            )
        if not is_smooth(point, warm):
            return without_values(Status.TRUNCATION, "Im S takes too few values for a smooth density of states")
        fits = first_that_passes(point, warm)
        if not fits:
            return without_values(Status.TRUNCATION, "no polynomial fits the density of states")
        shorter, longer = map(means, fits, (SHORTER_RANGE, 1))
        # `means` is empty if a fit gives no positive average phase. Its entry PHASE is the logarithm of that phase.
        log_phase = _estimate(longer[PHASE], shorter[PHASE], warm) if shorter and longer else None
        if not log_phase or log_phase.error > 1:
            return without_values(Status.SIGN_PROBLEM, "the fits do not give the average phase within a factor e")
        phase = math.exp(log_phase.value)
        shorter, longer = from_means(point, shorter), from_means(point, longer)
        estimates = {key: _estimate(longer[key], shorter[key], warm, vanishes(point, key)) for key in longer}
        estimates = self.allowing_for_unseen(point, warm, estimates, largest_angle=SHORTER_RANGE * x_range)
        hidden = unseen.Prediction(_hidden_by_winding(point, warm, phase))
        estimates = unseen.allowing_for(point, estimates, dict.fromkeys(estimates, hidden))
        return Outcome(estimates, {"average_phase": phase, "average_phase_error": phase * log_phase.error})


def _estimate(longer: Linear, shorter: Linear, warm: History, constant_is_exact: bool = False) -> Estimate:
    """The value from the longer fit, with its distance from that of the shorter fit in the error."""
    statistical = estimate_of(longer, warm, constant_is_exact)
    return replace(statistical, error=math.hypot(statistical.error, longer.value - shorter.value))


def _hidden_by_winding(point: Point, warm: History, phase: float) -> float:
    """With μ on the links, how far any mean may be off because the fits miss the lines of flux that wind round t.

    Z depends on that μ only through such lines. Z is the Fourier component of ρ(X) at the frequency 1, so they are a
    faint ripple of period 2π in ρ, which a polynomial fit smooths away. The fits' tests see the ripple only if its part
    of the average phase stands out of the noise of ⟨cos X⟩. Each line changes N_t of the V sites, each by up to the
    largest loop.
    """
    if point.link_asymmetry == 1:
        return 0
    extent = point.lattice.extents[-1]
    line_weight = point.forward_weight**extent
    # The number of lines is at most Bose's occupation number, which has no bound once a line's weight reaches 1.
    lines = line_weight / (1 - line_weight) if line_weight < 1 else math.inf
    # The average phase may have underflowed to 0. Otherwise the noise in the innermost window gives a second bound:
    # a ripple that the tests miss is below about MISSED errors of ⟨cos X⟩, and counts relative to the average phase.
    if phase:
        noise = estimate_of(Linear.mean(warm["cosine"][..., 0]), warm).error
        lines = min(lines, MISSED * noise / phase)
    return lines * point.model.group.largest_loop * extent / point.lattice.volume
