"""The expansion in τ of `reference.small_tau`, as a method: ⟨O⟩ = Σ_k O_k τ^k through fourth order.

The fifth order goes into the error.
"""

from __future__ import annotations

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.algorithm import Algorithm
from reference import Point, rounding, small_tau
from reference.exact import keeps_enough_digits
from reference.observables import PEAKED, Key
from reference.statuses import Status

# Covers the quadrature in the single site's cumulants, and their rounding where nothing cancels.
LEAST_ERROR = 1e-10


class SmallTau(Algorithm):
    name = "series"

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        terms = small_tau.terms(point)
        # With μ on the links, the leading effect of μ is a line that winds round t. It has no trace below order N_t.
        forward = point.forward_weight if point.link_asymmetry > 1 else 0.0
        length = max([*point.lattice.extents[-1:], small_tau.HIGHEST_ORDER])
        winding = forward**length * max(1, abs(point.model.link_charge))
        values = {key: sum(term[key] for term in terms[:-1]) for key in terms[0]}
        noise = rounding.errors(point.one_site, values)
        # All observables have the same singularities, though each shows them at other orders.
        slowest = min(max(forward, *(_decay(terms, key) for key in values)), 1)
        estimates = {}
        for key, value in values.items():
            result = Estimate(value, max(LEAST_ERROR * max(1, abs(value)), noise[key]))
            decay = max(_decay(terms, key), _decay(terms, Key("energy")), forward)
            third, fourth, fifth = (abs(term[key]) for term in terms[3:])
            # A line counts once for each of its links in a mean, and once for each pair of them in a variance.
            lines = winding * length if key.observable in PEAKED else winding
            # The fifth term may be small by accident, so the fourth predicts it too. Where links carry flux one way
            # only, both vanish, and the term after a baryon's third order is the sixth.
            # A term of order k weighs k in a mean, and k(k − 1) in a variance.
            sixth = max((6 * 5 / (3 * 2) if key.observable in PEAKED else 6 / 3) * decay**3, slowest**3) * third
            omitted = max(fifth, decay * fourth, sixth, lines)
            estimates[key] = truncated(result, omitted, decay) if omitted > result.error else result
        outcome = Outcome(estimates)
        if not keeps_enough_digits(point.one_site):
            outcome.flag(Status.UNCONVERGED, rounding.TOO_FEW_DIGITS)
        return outcome


def _decay(terms: list[dict[Key, float]], key: Key) -> float:
    """The ratio of successive terms, from pairs of orders, since even and odd ones differ."""
    earlier, later = (abs(terms[order][key]) + abs(terms[order + 1][key]) for order in (2, 4))
    return (later / earlier) ** 0.5 if later > LEAST_ERROR and earlier else 0.0
