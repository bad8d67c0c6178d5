"""Sample at μ = iθ, where the action is real, fit in θ and continue to real μ (de Forcrand and Philipsen,
hep-lat/0205016).

Z depends on μ only through cosh μ. So a part of an observable that is even in μ is fitted by a polynomial in
1 - cosh μ, and a part that is odd by sinh μ times one. The next term, and the ratios of the terms, give the
truncation error.

Two chains run at each angle. They store Re and Im of Σ L/V as `even` and `odd`, and the links' -S/V as `bonds`.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.metropolis import STARTS
from comparison.methods.metropolis.method import CONJUGATE, ENERGY, POLYAKOV, Expansion
from comparison.methods.metropolis.totals import Totals
from reference import Point
from reference.observables import Key, from_means, vanishes

# The values of θ stop short of π/3, where the Roberge-Weiss transition lies.
ANGLES = np.array([0.0, 0.3, 0.5, 0.65, 0.8, 0.9])
# Of the fits with this many terms, the one with the smallest error is used.
TERMS = 2, 3
# Noise alone seldom makes a term larger than this many errors.
NOISE_LEVEL = 2
# The omitted terms are summed as a geometric series with at most this ratio. Terms that fall more slowly soon change
# their signs, since the singularities lie at complex μ.
SLOWEST_DECAY = 0.5
# These are the stored measurements. Each is fitted and continued on its own.
PARTS = "even", "odd", "bonds"


class ImaginaryMu(Expansion):
    name = "imaginary_mu"

    def refusal(self, point: Point) -> str | None:
        if any(quark.charge not in (-1, 0, 1) for quark in point.model.quarks):
            return f"{self.name} does not apply to the model {point.model}, since its fit needs charges of 0 or ±1"
        return super().refusal(point)

    def mus(self, point: Point) -> list[complex]:
        return list(1j * ANGLES.repeat(2))

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        sums = {"even": totals.loops.real, "odd": totals.loops.imag, "bonds": totals.links}
        return {part: sums[part] / point.lattice.volume for part in PARTS}

    def analyse(self, point: Point, history: History) -> Outcome:
        # Each round visits every angle. So the run is one pair of chains, which measures `even(0)`, `even(1)` and so
        # on, and a continued value is a time series like any other.
        by_angle = {
            f"{part}({index})": pair
            for part in PARTS
            for index, pair in enumerate(np.split(history[part], len(ANGLES)))
        }
        warm = replace(history, chains=STARTS, data=by_angle).warmed_up(by_angle)
        fits = [_estimates(point, warm, terms) for terms in TERMS]
        estimates = min(fits, key=lambda fit: sum(estimate.error for estimate in fit.values()))
        # Every fit uses all angles, so a fault in any sampled mean is a fault of every estimate.
        for mean in warm.means(PARTS).values():
            sampled = estimate_of(mean, warm, constant_is_exact=True)
            estimates = {key: estimates[key].resting_on(sampled, "at imaginary mu") for key in estimates}
        return Outcome(self.allowing_for_unseen(point, warm, estimates))


def _estimates(point: Point, warm: History, terms: int) -> Estimates:
    """The observables from fits with so many terms, with the truncation in their errors."""
    parts = {part: _continued(point, warm, part, terms) for part in PARTS}
    kept = _observables(point, **parts)

    def effect(key: Key, other_terms: int) -> Estimate:
        """How far the observable moves with another number of terms.

        The parts count one by one, since their next terms may cancel where their later terms do not.
        """
        # Each of these fits has the other number of terms in just one part.
        fits = [_observables(point, **parts | {part: _continued(point, warm, part, other_terms)}) for part in PARTS]
        changes = [estimate_of(fit[key] - kept[key], warm, constant_is_exact=True) for fit in fits]
        return Estimate(sum(abs(change.value) for change in changes), math.hypot(*(change.error for change in changes)))

    # The terms are assumed to fall no faster than the first two terms of the odd part do. The even part would mislead,
    # since it has a second term even where the response to the quarks is linear.
    first, first_two = (_continued(point, warm, "odd", count) for count in (1, 2))
    least_decay = _decay(abs(first.value), estimate_of(first_two - first, warm, constant_is_exact=True), limit=1)
    estimates = {}
    for key in kept:
        statistical = estimate_of(kept[key], warm, vanishes(point, key))
        last, following = effect(key, terms - 1), effect(key, terms + 1)
        geometric_tail = _significant(following) / (1 - _decay(last.value, following, SLOWEST_DECAY))
        # The next term may be small by accident, so the last one predicts it too.
        omitted = max(following.value, geometric_tail, least_decay * _significant(last))
        # A term that is lost in its noise may be as large as that noise.
        error = math.hypot(statistical.error, omitted, following.error)
        estimates[key] = replace(statistical, error=error, systematic=omitted)
    return estimates


def _significant(term: Estimate) -> float:
    """As much of the term's size as stands clear of its noise."""
    return max(0, abs(term.value) - NOISE_LEVEL * term.error)


def _decay(previous: float, term: Estimate, limit: float) -> float:
    """The significant part of a term over the size of the previous one, but at most the limit."""
    size = _significant(term)
    # This is min(size/previous, limit), written so that `previous` may be 0.
    return size / max(previous, size / limit) if size else 0


def _continued(point: Point, warm: History, part: str, terms: int) -> Linear:
    """One part at the point's real μ, from a least-squares fit of so many terms to its means at the angles."""
    design = np.vander(1 - np.cos(ANGLES), terms)
    at_real_mu = np.vander([1 - math.cosh(point.mu)], terms)[0]
    if part == "odd":
        # i Im⟨L⟩ is a multiple of i sin θ = sinh μ.
        design *= np.sin(ANGLES)[:, None]
        at_real_mu *= math.sinh(point.mu)
    return at_real_mu @ np.linalg.pinv(design) @ list(warm.means([part]).values())


def _observables(point: Point, even: Linear, odd: Linear, bonds: Linear) -> dict[Key, Linear]:
    loop, conjugate = even + odd, even - odd
    energy = -(bonds + point.h * loop + point.h_bar * conjugate)
    return from_means(point, {POLYAKOV: loop, CONJUGATE: conjugate, ENERGY: energy})
