"""The expansion in μ about 0 through fourth order. The fifth and sixth go into the error.

Relative to μ = 0 a configuration weighs ρ(μ) = exp[(h(μ) - h(0)) Σ L + (h(-μ) - h(0)) Σ L*]. The simulation
measures the Taylor coefficients of ρ, L ρ and the links' -S times ρ, and the analysis divides the series
(as in Allton et al., hep-lat/0204010). It stores them, for μ⁰ to μ⁶, as `weight`, `loop` and `bonds`.

Here a power series is an array of its coefficients. Those that were measured are of the class `Linear`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import factorial, hyp1f1

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.metropolis.method import CONJUGATE, DENSITY, ENERGY, POLYAKOV, Expansion
from comparison.methods.metropolis.totals import Totals
from reference import Point
from reference.observables import Key, vanishes

# The value keeps the five terms through μ⁴, as is usual in QCD. Two more orders are measured for the error, since an
# observable that is even or odd in μ has only one of them.
KEPT, ORDERS = 5, np.arange(7)
# A series times these is the series at -μ.
SIGNS = (-1) ** ORDERS
# This limit on an exponent keeps the squares of all terms within the range of floats.
LARGEST_EXPONENT = 100


class Taylor(Expansion):
    name = "taylor"

    def measure(self, point: Point, totals: Totals) -> dict[str, np.ndarray]:
        loops = totals.loops
        # These are the Taylor coefficients of E = ln ρ. The first is never used, since E vanishes at μ = 0.
        exponent = [h * (loops + sign * loops.conj()) for h, sign in zip(_fugacity(point), SIGNS, strict=True)]
        # If ρ = exp(E), then ρ′ = E′ρ, which gives each order of ρ from the lower ones.
        orders = [totals.library.ones_like(loops)]
        for n in ORDERS[1:]:
            orders.append(sum(k * exponent[k] * orders[n - k] for k in range(1, n + 1)) / n)
        weight = totals.library.stack(orders, axis=-1)
        sums = {"loop": loops, "bonds": totals.links}
        return {"weight": weight} | {name: weight * sums[name][..., None] / point.lattice.volume for name in sums}

    def analyse(self, point: Point, history: History) -> Outcome:
        warm = history.warmed_up(["bonds", "loop"])
        loop = _reweighted(warm, "loop")
        # μ → -μ exchanges L and L*. So the density is twice the odd part of ⟨L⟩ ∂h/∂μ, and the quarks' -S twice the
        # even part of ⟨L⟩ h.
        series = {
            POLYAKOV: loop,
            CONJUGATE: SIGNS * loop,
            DENSITY: (1 - SIGNS) * _product(loop, _fugacity(point, derivative=1)),
            ENERGY: -_reweighted(warm, "bonds") - (1 + SIGNS) * _product(loop, _fugacity(point)),
        }
        estimates = {key: _summed(point, key, series[key], warm) for key in series}
        # The energy and the density have only every other order. So each has one omitted term to go by, which may be
        # small by accident. But they contain h⟨L⟩ and h̄⟨L*⟩. So they take at least the truncation error of those two
        # terms, and any fault of the loops.
        polyakov, conjugate = estimates[POLYAKOV], estimates[CONJUGATE]
        omitted = point.h * polyakov.systematic + point.h_bar * conjugate.systematic
        # The density has those terms times the quarks' charges.
        for key, factor in ((ENERGY, 1), (DENSITY, _largest_charge(point))):
            estimate = estimates[key].resting_on(polyakov, "in polyakov").resting_on(conjugate, "in polyakov_conj")
            estimates[key] = _lacking(estimate, factor * omitted)
        return Outcome(self.allowing_for_unseen(point, warm, estimates))


def _reweighted(warm: History, name: str) -> np.ndarray:
    """The series of ⟨Oρ⟩/⟨ρ⟩, where ⟨Oρ⟩ is stored under this name.

    Long division turns the numerator into the quotient in place, order by order. The series of ⟨ρ⟩ starts with 1.
    """
    quotient, weight = (np.array(list(warm.means([stored]).values())) for stored in (name, "weight"))
    for n in ORDERS[1:]:
        quotient[n] -= quotient[:n] @ weight[n:0:-1]
    return quotient


def _summed(point: Point, key: Key, coefficients: np.ndarray, warm: History) -> Estimate:
    """The sum of the kept terms. What is left out is estimated twice: by powers of μ, and by powers of the fugacity."""
    in_mu = coefficients * point.mu**ORDERS
    kept = in_mu[:KEPT].sum()
    statistical = estimate_of(kept, warm, vanishes(point, key))

    def size(term: Linear) -> float:
        """A term that is lost in its noise may be as large as that noise."""
        return math.hypot(term.value, estimate_of(term, warm, constant_is_exact=True).error)

    def with_rest_of(terms: np.ndarray) -> Estimate:
        """The estimate `kept`, with its likely distance from the sum of a series that starts with these terms."""
        last_two, next_two = sum(map(size, terms[KEPT - 2 : KEPT])), sum(map(size, terms[KEPT:]))
        # Terms that are exactly 0, as at μ = 0, give no ratio.
        if not (last_two and next_two):
            return statistical
        # A regrouped series has its own sum of five terms. Its distance from `kept` counts as omitted too.
        return truncated(statistical, next_two + size(terms[:KEPT].sum() - kept), next_two / last_two)

    charge = _largest_charge(point)
    # The fugacity of the most highly charged quark goes as exp(y).
    y = charge * point.mu
    by_mu, by_fugacity = with_rest_of(in_mu), with_rest_of(_regrouped(coefficients / charge**ORDERS, y))
    if not by_mu.is_ok:
        return by_fugacity if by_fugacity.is_ok else by_mu
    # The powers of μ can fall while they hide a baryon, whose weight is exp(b) with b = 3|y| in SU(3). Its part is
    # estimated in two ways. Both err on the large side, so the smaller is used. One is the error by the fugacity. The
    # other scales up the two omitted terms that were measured, by the factor
    # (Σ_{k ≥ 5} bᵏ/k!)/(b⁵/5! + b⁶/6!) = ₁F₁(1; 6; b)/(1 + b/6).
    b = min(len(point.model.group.centre) * abs(y), LARGEST_EXPONENT)
    of_baryon = by_mu.systematic * hyp1f1(1, KEPT + 1, b) / (1 + b / (KEPT + 1))
    return _lacking(by_mu, min(by_fugacity.systematic, of_baryon))


def _regrouped(coefficients: np.ndarray, y: float) -> np.ndarray:
    """The terms of a power series in y, regrouped as multiples of 1, sinh y, x, x sinh y, x², …, with x = cosh y - 1.

    A power n of the fugacity exp(y) gives the terms (ny)ᵏ/k!, which grow until k = ny, and may still be hidden at sixth
    order. After regrouping, that power ends with the term xⁿ.
    """
    exponential = 1 / factorial(ORDERS)
    one, sinh = ORDERS == 0, exponential * (SIGNS < 0)
    # Row k is the power series of the kth of those functions. It is row k - 2 times x = exp(y) - sinh y - 1.
    basis = [one, sinh]
    for k in ORDERS[2:]:
        basis.append(_product(basis[k - 2], exponential - sinh - one))
    values = (math.cosh(y) - 1) ** (ORDERS // 2) * math.sinh(y) ** (ORDERS % 2)
    return coefficients @ np.linalg.inv(basis) * values


def _lacking(estimate: Estimate, omitted: float) -> Estimate:
    """The estimate, with at least so much in its error for the omitted terms."""
    if not omitted > estimate.systematic:
        return estimate
    error = math.sqrt(estimate.error**2 - estimate.systematic**2 + omitted**2)
    return replace(estimate, error=error, systematic=omitted)


def _largest_charge(point: Point) -> float:
    """The largest |charge| of any quark, or 1 if all quarks are neutral."""
    return max(abs(quark.charge) for quark in point.model.quarks) or 1


def _fugacity(point: Point, derivative: int = 0) -> list[float]:
    """The series of h(μ), summed over the quarks, or of that derivative of it."""
    quarks = replace(point, mu=0).species[0::2]
    return [sum(quark.h * quark.charge ** (n + derivative) for quark in quarks) / factorial(n) for n in ORDERS]


def _product(a: Any, b: Any) -> np.ndarray:
    """The product of two power series, through the highest of ORDERS."""
    return np.convolve(a, b)[ORDERS]
