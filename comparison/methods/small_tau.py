"""The expansion in τ of `reference.small_tau`, as a method: ⟨O⟩ = Σ_k O_k τ^k through fourth order.

The fifth order goes into the error.
"""

from __future__ import annotations

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.base import Method
from reference import Point, small_tau
from reference.observables import Key

# Covers the quadrature and the rounding in the single site's cumulants.
LEAST_ERROR = 1e-10


class SmallTau(Method):
    name = "series"

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        terms = small_tau.terms(point)
        # With μ on the links, the leading effect of μ is a line that winds round t. It has no trace below order N_t.
        forward = point.forward_weight if point.link_asymmetry > 1 else 0.0
        winding = forward ** max([*point.lattice.extents[-1:], small_tau.HIGHEST_ORDER])
        estimates = {}
        for key in terms[0]:
            value = sum(term[key] for term in terms[:-1])
            result = Estimate(value, LEAST_ERROR * max(1, abs(value)))
            decay = max(_decay(terms, key), _decay(terms, Key("energy")), forward)
            # The fifth term may be small by accident, so the fourth predicts it too.
            omitted = max(abs(terms[-1][key]), decay * abs(terms[-2][key]), winding)
            estimates[key] = truncated(result, omitted, decay) if omitted > result.error else result
        return Outcome(estimates)


def _decay(terms: list[dict[Key, float]], key: Key) -> float:
    """The ratio of successive terms, from pairs of orders, since even and odd ones differ."""
    earlier, later = (abs(terms[order][key]) + abs(terms[order + 1][key]) for order in (2, 4))
    return (later / earlier) ** 0.5 if later > LEAST_ERROR and earlier else 0.0
