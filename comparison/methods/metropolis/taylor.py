"""The expansion in μ about 0 through fourth order. The fifth and sixth go into the error.

Relative to μ = 0 a configuration weighs ρ(μ) = exp[(h(μ) - h(0)) Σ L + (h(-μ) - h(0)) Σ L*]. The simulation
measures the Taylor coefficients of ρ, L ρ and the links' energy times ρ; the analysis divides the series
(as in Allton et al., hep-lat/0204010).

It stores those, for μ⁰ to μ⁶, as `weight`, `loop` and `bonds`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.metropolis import Expansion
from reference import Point
from reference.observables import Key, vanishes

if TYPE_CHECKING:
    from comparison.methods.metropolis.totals import Totals

# Fourth order is the usual one in QCD. Even and odd observables each need one more term for their error.
LAST_KEPT, LAST_ORDER = 4, 6
# It keeps the squares of all terms within the range of floats.
LARGEST_EXPONENT = 100
# Their first terms as power series in cosh μ - 1.
MU_SQUARED, MU_OVER_SINH = [0, 2, -1 / 3, 4 / 45], [1, -1 / 3, 2 / 15]


class Taylor(Expansion):
    name = "taylor"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        loops, volume = totals.loops, point.lattice.volume
        exponent = [term * (loops + (-1) ** order * loops.conj()) for order, term in enumerate(_fugacity(point))]
        weight = [np.ones_like(loops)]
        for order in range(1, LAST_ORDER + 1):
            weight.append(np.sum([k * exponent[k] * weight[order - k] for k in range(1, order + 1)], axis=0) / order)
        stacked = np.stack(weight, axis=-1)
        sums = {"loop": loops, "bonds": totals.links}
        return {"weight": stacked} | {name: stacked * total[..., None] / volume for name, total in sums.items()}

    def analyse(self, point: Point, history: History) -> Outcome:
        history = history.warmed_up(["bonds", "loop"])
        weight, loop, bonds = (list(history.means([name]).values()) for name in ("weight", "loop", "bonds"))
        polyakov = _quotient(loop, weight)
        # μ → -μ exchanges L and L*. So the density is twice the odd part of ⟨L⟩ ∂h/∂μ, and the quarks' -S twice the
        # even part of ⟨L⟩ h.
        charge, quarks = (_product(polyakov, _fugacity(point, derivative)) for derivative in (1, 0))
        links = _quotient(bonds, weight)
        coefficients = {
            "polyakov": polyakov,
            "polyakov_conj": [(-1) ** order * term for order, term in enumerate(polyakov)],
            "density": [(1 - (-1) ** order) * term for order, term in enumerate(charge)],
            "energy": [-links[order] - (1 + (-1) ** order) * term for order, term in enumerate(quarks)],
        }
        estimates = {Key(name): _summed(point, Key(name), terms, history) for name, terms in coefficients.items()}
        for key, factor in ((Key("energy"), 1), (Key("density"), _largest_charge(point))):
            estimates[key] = _with_loops(point, estimates[key], estimates, factor)
        return Outcome(self.allowing_for_unseen(point, history, estimates))


def _with_loops(point: Point, result: Estimate, estimates: Estimates, factor: float) -> Estimate:
    """For a value that holds the factor times h⟨L⟩ and h̄⟨L*⟩. It has their faults, and lacks what they lack.

    Its own series has only every other order, so it has one omitted term to go by, and that may be small by accident.
    """
    loop, conjugate = estimates[Key("polyakov")], estimates[Key("polyakov_conj")]
    result = result.resting_on(loop, "in polyakov").resting_on(conjugate, "in polyakov_conj")
    omitted = factor * (point.h * loop.systematic + point.h_bar * conjugate.systematic)
    return _lacking(result, omitted)


def _lacking(result: Estimate, omitted: float) -> Estimate:
    """With at least so much left out."""
    if not omitted > result.systematic:
        return result
    return replace(result, error=math.sqrt(result.error**2 - result.systematic**2 + omitted**2), systematic=omitted)


def _summed(point: Point, key: Key, coefficients: list[Linear], history: History) -> Estimate:
    """What is left out is estimated twice: by powers of μ and by powers of the fugacity."""
    terms = [point.mu**order * coefficient for order, coefficient in enumerate(coefficients)]
    kept = reduce(add, terms[: LAST_KEPT + 1])
    result = estimate_of(kept, history, vanishes(point, key))
    by_mu, by_fugacity = (_cut(result, kept, series, history) for series in (terms, _regrouped(point, coefficients)))
    if not by_mu.is_ok:
        return by_fugacity if by_fugacity.is_ok else by_mu
    # The powers of μ can fall while they hide a baryon. Its part is known two ways, and both err on the large side.
    return _lacking(by_mu, min(by_fugacity.systematic, by_mu.systematic * _baryon_tail(point)))


def _baryon_tail(point: Point) -> float:
    """All the terms of exp(3cμ) that are left out, over the two that are measured. c is the largest charge."""
    y = min(len(point.model.group.centre) * _largest_charge(point) * abs(point.mu), LARGEST_EXPONENT)
    terms = np.cumprod(y / np.arange(LAST_KEPT + 2, 3 * LARGEST_EXPONENT))
    return (1 + terms.sum()) / (1 + terms[0])


def _largest_charge(point: Point) -> float:
    return max(abs(quark.charge) for quark in point.model.quarks) or 1


def _cut(result: Estimate, kept: Linear, terms: list[Linear], history: History) -> Estimate:
    """With the error of giving `kept` for the sum of a series that starts with these terms."""

    def size(term: Linear) -> float:
        """A term lost in its noise may be as large as that noise."""
        return math.hypot(term.value, estimate_of(term, history, True).error)

    last_kept, omitted = (sum(map(size, terms[order : order + 2])) for order in (LAST_KEPT - 1, LAST_KEPT + 1))
    if not (omitted and last_kept):
        return result
    return truncated(result, omitted + size(reduce(add, terms[: LAST_KEPT + 1]) - kept), omitted / last_kept)


def _regrouped(point: Point, coefficients: list[Linear]) -> list[Linear]:
    """The same series in x = cosh cμ - 1, with a factor sinh cμ for its odd part. c is the largest charge.

    A power n of the fugacity gives the terms (ncμ)^k/k!, which grow until k = ncμ, and may still be hidden at sixth
    order. In x that power ends with the term xⁿ.
    """
    charge = _largest_charge(point)
    exponent = np.clip(charge * point.mu, -LARGEST_EXPONENT, LARGEST_EXPONENT)
    x, sinh = math.cosh(exponent) - 1, math.sinh(exponent)
    terms: dict[int, Linear] = {}
    for parity, factor, power in ((0, 1, [1.0, 0.0, 0.0, 0.0]), (1, sinh, MU_OVER_SINH)):
        for order in range(parity, LAST_ORDER + 1, 2):
            for degree, share in enumerate(power):
                term = factor * share * x**degree / charge**order * coefficients[order]
                terms[2 * degree + parity] = term + terms.get(2 * degree + parity, 0)
            power = _product(power, MU_SQUARED)
    return [terms[order] for order in range(LAST_ORDER + 1)]


def _fugacity(point: Point, derivative: int = 0) -> list[float]:
    """The Taylor coefficients of h(μ), or of that derivative of it."""
    quarks = replace(point, mu=0).species[0::2]
    orders = range(LAST_ORDER + 1)
    return [sum(own.h * own.charge ** (n + derivative) for own in quarks) / math.factorial(n) for n in orders]


def _product(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    return [reduce(add, (a[k] * b[order - k] for k in range(order + 1))) for order in range(len(a))]


def _quotient(numerator: list[Linear], denominator: list[Linear]) -> list[Linear]:
    """Of two power series, the second starting with 1."""
    result: list[Linear] = []
    for order, term in enumerate(numerator):
        result.append(reduce(add, (-1 * result[k] * denominator[order - k] for k in range(order)), term))
    return result
