"""Sample at μ = iθ, where the action is real, fit in θ and continue to real μ (de Forcrand and Philipsen,
hep-lat/0205016).

Z depends on μ only through cosh μ. So the parts of an observable that are even and odd in μ are fitted by
a polynomial in 1 - cosh μ, and by sinh μ times one. The next term, and the ratios of the terms, give the
truncation error.

Two chains run at each angle. They store Re and Im of Σ L/V as `even` and `odd`, and the links' -S/V as `bonds`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.metropolis import Expansion
from reference import Point
from reference.observables import Key, from_means, vanishes

if TYPE_CHECKING:
    from comparison.methods.metropolis.totals import Totals

# Short of π/3, where the Roberge-Weiss transition lies.
ANGLES = np.array([0.0, 0.3, 0.5, 0.65, 0.8, 0.9])
# Of the fits with this many terms, the one with the smallest error is used.
FEWEST_TERMS, MOST_TERMS = 2, 3
# Noise alone seldom gives the next terms more than this many errors.
NOISE_LEVEL = 2
# Terms that fall more slowly soon change their signs, since the singularities lie at complex μ.
SLOWEST_DECAY = 0.5
NAMES = ("even", "odd", "bonds")


class ImaginaryMu(Expansion):
    name = "imaginary_mu"

    def refusal(self, point: Point) -> str | None:
        if any(quark.charge not in (-1, 0, 1) for quark in point.model.quarks):
            return f"{self.name} does not apply to the model {point.model}, since its fit needs charges of 0 or ±1"
        return super().refusal(point)

    def mus(self, point: Point) -> list[complex]:
        return list(1j * ANGLES)

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        sums = totals.loops.real, totals.loops.imag, totals.links
        return {name: values / point.lattice.volume for name, values in zip(NAMES, sums, strict=True)}

    def analyse(self, point: Point, history: History) -> Outcome:
        # Each round visits every angle, so a continued value is a time series like any other.
        by_angle = {f"{name} {at}": history[name][2 * at : 2 * at + 2] for name in NAMES for at in range(len(ANGLES))}
        rounds = replace(history, chains=history.chains[:2], data=by_angle).warmed_up(by_angle)
        candidates = [_estimates(point, rounds, terms) for terms in range(FEWEST_TERMS, MOST_TERMS + 1)]
        estimates = min(candidates, key=lambda fit: sum(result.error for result in fit.values()))
        for mean in rounds.means(rounds.data).values():
            part = estimate_of(mean, rounds, constant_is_exact=True)
            estimates = {key: result.resting_on(part, "at imaginary mu") for key, result in estimates.items()}
        return Outcome(self.allowing_for_unseen(point, rounds, estimates))


def _estimates(point: Point, rounds: History, terms: int) -> Estimates:
    """The parts' next terms go into the error one by one, since they may cancel where the later terms do not."""
    parts = {name: _continued(point, rounds, name, terms) for name in NAMES}
    kept = _observables(point, **parts)
    shorter, longer = (
        [_observables(point, **parts | {name: _continued(point, rounds, name, count)}) for name in NAMES]
        for count in (terms - 1, terms + 1)
    )
    estimates, least_decay = {}, _decay_of_odd_part(point, rounds)
    for key, value in kept.items():
        result = estimate_of(value, rounds, vanishes(point, key))
        last, following = (_change(value, fits, key, rounds) for fits in (shorter, longer))
        clear = _clear(following)
        decay = clear / max(last.value, clear / SLOWEST_DECAY) if clear else 0
        # The next term may be small by accident, so the last one predicts it too.
        omitted = max(following.value, clear / (1 - decay), least_decay * _clear(last))
        # A term lost in its noise may be as large as that noise.
        estimates[key] = replace(result, error=math.hypot(result.error, omitted, following.error), systematic=omitted)
    return estimates


def _decay_of_odd_part(point: Point, rounds: History) -> float:
    """Its second term over its first, up to 1. The even part has a second term even where the response is linear."""
    first, both = (_continued(point, rounds, "odd", terms) for terms in (1, 2))
    second = _clear(estimate_of(both - first, rounds, constant_is_exact=True))
    return second / max(abs(first.value), second) if second else 0.0


def _clear(term: Estimate) -> float:
    """As much of its size as stands clear of the noise."""
    return max(0.0, abs(term.value) - NOISE_LEVEL * term.error)


def _change(value: Linear, fits: list[dict[Key, Linear]], key: Key, rounds: History) -> Estimate:
    """The sum of these fits' distances from the value."""
    changes = [estimate_of(fit[key] - value, rounds, constant_is_exact=True) for fit in fits]
    return Estimate(sum(abs(change.value) for change in changes), math.hypot(*(change.error for change in changes)))


def _continued(point: Point, rounds: History, name: str, terms: int) -> Linear:
    # i Im⟨L⟩ is a multiple of i sin θ = sinh μ.
    sampled_factor, factor = (np.sin(ANGLES), math.sinh(point.mu)) if name == "odd" else (np.ones(len(ANGLES)), 1)
    design = sampled_factor[:, None] * np.vander(1 - np.cos(ANGLES), terms)
    shares = factor * np.vander([1 - math.cosh(point.mu)], terms)[0] @ np.linalg.pinv(design)
    return Linear.mean(np.tensordot(shares, [rounds[f"{name} {index}"] for index in range(len(ANGLES))], 1))


def _observables(point: Point, even: Linear, odd: Linear, bonds: Linear) -> dict[Key, Linear]:
    loop, conjugate = even + odd, even - odd
    energy = -1 * (bonds + point.h * loop + point.h_bar * conjugate)
    return from_means(point, {Key("polyakov"): loop, Key("polyakov_conj"): conjugate, Key("energy"): energy})
