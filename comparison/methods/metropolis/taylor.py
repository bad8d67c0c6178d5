"""The expansion in μ about 0 through fourth order. The fifth and sixth go into the error.

Relative to μ = 0 a configuration weighs ρ(μ) = exp[κ (e^μ - 1) Σ L + κ (e^-μ - 1) Σ L*]. The simulation
measures the Taylor coefficients of ρ, L ρ and the links' energy times ρ; the analysis divides the series.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from comparison.analysis.chains import estimate_of, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.base import Method, Simulation
from comparison.methods.metropolis import nonlinear_refusal
from reference import Point
from reference.observables import Key, vanishes
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.methods.metropolis.sampler import Totals

# Fourth order is the usual one in QCD. Even and odd observables each need one more term for their error.
LAST_KEPT, LAST_ORDER = 4, 6
EXPONENTIAL = [1 / math.factorial(order) for order in range(LAST_ORDER + 1)]


class Taylor(Method):
    name = "taylor"

    def refusal(self, point: Point) -> str | None:
        return nonlinear_refusal(self.name, point)

    def simulation(self, point: Point) -> Simulation:
        origin = replace(point, mu=0)

        def build() -> Sampler:
            from comparison.methods.metropolis.sampler import Sampler

            return Sampler(origin, 2 * [(origin.kappa, origin.kappa)], partial(_measure, origin))

        return Simulation(self.name, origin, self.settings(), build)

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["bonds", "loop"])
        weight, loop, bonds = (list(history.means([name]).values()) for name in ("weight", "loop", "bonds"))
        polyakov = _quotient(loop, weight)
        # μ → -μ exchanges L and L*, so the field term's odd part is the density and its even part is energy.
        field = [point.kappa * term for term in _product(polyakov, EXPONENTIAL)]
        coefficients = {
            "polyakov": polyakov,
            "polyakov_conj": [(-1) ** order * term for order, term in enumerate(polyakov)],
            "density": [2 * (order % 2) * term for order, term in enumerate(field)],
            "energy": [
                -1 * link - 2 * (1 - order % 2) * field[order] for order, link in enumerate(_quotient(bonds, weight))
            ],
        }
        estimates = {Key(name): _summed(point, Key(name), terms, history) for name, terms in coefficients.items()}
        return Outcome(with_faults_of_parts(estimates))


def _summed(point: Point, key: Key, coefficients: list[Linear], history: History) -> Estimate:
    terms = [point.mu**order * coefficient for order, coefficient in enumerate(coefficients)]
    result = estimate_of(reduce(add, terms[: LAST_KEPT + 1]), history, vanishes(point, key))
    # A term lost in its noise may be as large as that noise.
    sizes = [math.hypot(term.value, estimate_of(term, history, True).error) for term in terms[LAST_KEPT - 1 :]]
    last_kept, omitted = sum(sizes[:2]), sum(sizes[2:])
    return truncated(result, omitted, omitted / last_kept) if omitted and last_kept else result


def _measure(origin: Point, totals: Totals) -> dict[str, np.ndarray]:
    loops, bonds = totals.loops, totals.bonds
    exponent = [
        origin.kappa * factor * (loops + (-1) ** order * loops.conj()) for order, factor in enumerate(EXPONENTIAL)
    ]
    weight = [np.ones_like(loops)]
    for order in range(1, LAST_ORDER + 1):
        weight.append(np.sum([k * exponent[k] * weight[order - k] for k in range(1, order + 1)], axis=0) / order)
    stacked, volume = np.stack(weight, axis=-1), origin.lattice.volume
    return {
        "weight": stacked,
        "loop": stacked * loops[..., None] / volume,
        "bonds": stacked * bonds[..., None] / volume,
    }


def _product(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    return [reduce(add, (a[k] * b[order - k] for k in range(order + 1))) for order in range(len(a))]


def _quotient(numerator: list[Linear], denominator: list[Linear]) -> list[Linear]:
    """Of two power series, the second starting with 1."""
    result: list[Linear] = []
    for order, term in enumerate(numerator):
        result.append(reduce(add, (-1 * result[k] * denominator[order - k] for k in range(order)), term))
    return result
