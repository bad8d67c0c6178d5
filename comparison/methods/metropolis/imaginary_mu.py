"""Sample at μ = iθ, where the action is real, fit in θ and continue to real μ.

Z depends on μ only through cosh μ. So the parts of an observable that are even and odd in μ are fitted by
a polynomial in 1 - cosh μ, and by sinh μ times one. A fit with one more term gives the truncation error.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.base import Method, Simulation
from comparison.methods.metropolis import nonlinear_refusal
from reference import Point
from reference.observables import Key, from_means, vanishes
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.methods.metropolis.sampler import Totals

# Short of π/3, where the Roberge-Weiss transition lies.
ANGLES = np.array([0.0, 0.3, 0.5, 0.65, 0.8, 0.9])
# Of the fits with this many terms, the one with the smallest error is used.
FEWEST_TERMS, MOST_TERMS = 2, 3
NAMES = ("even", "odd", "bonds")


class ImaginaryMu(Method):
    name = "imaginary_mu"

    def refusal(self, point: Point) -> str | None:
        return nonlinear_refusal(self.name, point)

    def simulation(self, point: Point) -> Simulation:
        origin = replace(point, mu=0)

        def build() -> Sampler:
            from comparison.methods.metropolis.sampler import Sampler

            fields = [(h, h.conjugate()) for h in origin.kappa * np.exp(1j * ANGLES)]
            return Sampler(origin, fields, partial(_measure, origin))

        return Simulation(self.name, origin, self.settings(), build)

    def analyse(self, point: Point, history: History) -> Outcome:
        # Each round visits every angle, so a continued value is a time series like any other.
        rounds = replace(
            history,
            chains=history.chains[:2],
            data={
                f"{name} {index}": history[name][2 * index : 2 * index + 2]
                for name in NAMES
                for index in range(len(ANGLES))
            },
        )
        rounds = rounds.warmed_up(rounds.data)
        fits = [_continued(point, rounds, terms) for terms in range(FEWEST_TERMS, MOST_TERMS + 2)]
        candidates = [
            {key: _estimate(point, key, kept[key], longer[key], rounds) for key in kept}
            for kept, longer in itertools.pairwise(fits)
        ]
        estimates = min(candidates, key=lambda fit: sum(result.error for result in fit.values()))
        for mean in rounds.means(rounds.data).values():
            part = estimate_of(mean, rounds, constant_is_exact=True)
            estimates = {key: result.resting_on(part, "at imaginary mu") for key, result in estimates.items()}
        return Outcome(with_faults_of_parts(estimates))


def _measure(origin: Point, totals: Totals) -> dict[str, np.ndarray]:
    loops, bonds = totals.loops, totals.bonds
    return {
        name: values / origin.lattice.volume
        for name, values in zip(NAMES, (loops.real, loops.imag, bonds), strict=True)
    }


def _continued(point: Point, rounds: History, terms: int) -> dict[Key, Linear]:
    def fitted(name: str, sampled_factor: np.ndarray, factor: float) -> Linear:
        design = sampled_factor[:, None] * np.vander(1 - np.cos(ANGLES), terms)
        shares = factor * np.vander([1 - math.cosh(point.mu)], terms)[0] @ np.linalg.pinv(design)
        return Linear.mean(np.tensordot(shares, [rounds[f"{name} {index}"] for index in range(len(ANGLES))], 1))

    even, bonds = (fitted(name, np.ones(len(ANGLES)), 1) for name in ("even", "bonds"))
    # i Im⟨L⟩ is a multiple of i sin θ = sinh μ.
    odd = fitted("odd", np.sin(ANGLES), math.sinh(point.mu))
    loop, conjugate = even + odd, even - odd
    energy = -1 * (bonds + point.eta * loop + point.eta_bar * conjugate)
    return from_means(point, {Key("polyakov"): loop, Key("polyakov_conj"): conjugate, Key("energy"): energy})


def _estimate(point: Point, key: Key, kept: Linear, longer: Linear, rounds: History) -> Estimate:
    """A term lost in its noise may be as large as that noise."""
    result = estimate_of(kept, rounds, vanishes(point, key))
    next_term = estimate_of(longer - kept, rounds, constant_is_exact=True)
    return replace(
        result, error=math.hypot(result.error, next_term.value, next_term.error), systematic=abs(next_term.value)
    )
