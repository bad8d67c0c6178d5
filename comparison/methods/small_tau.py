"""The expansion in τ of `reference.small_tau`, as a method: ⟨O⟩ = Σ_k O_k τ^k through fourth order.

It needs no samples. The error is an estimate of the omitted terms, of which only the fifth is known.
"""

from __future__ import annotations

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.algorithm import Algorithm
from reference import Point, rounding, small_tau
from reference.exact import keeps_enough_digits
from reference.observables import Key
from reference.statuses import Status

# No error is smaller than this. It covers the quadrature that gives a single site's cumulants, and ordinary rounding.
LEAST_ERROR = 1e-10


class SmallTau(Algorithm):
    name = "series"

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        by_order = small_tau.terms(point)
        series = {key: [terms[key] for terms in by_order] for key in by_order[0]}
        # The last term is of fifth order, and goes only into the error.
        values = {key: sum(series[key][:-1]) for key in series}
        rounding_errors = rounding.errors(point.one_site, values)
        # With μ on the links, the leading effect of μ is a line of flux that winds round t, with the weight `forward`
        # for each of its N_t links. No order below N_t shows such a line, so `winding` estimates it for the error. Its
        # `length` counts as at least 5, which is the first order that the value leaves out.
        forward = point.forward_weight if point.link_asymmetry > 1 else 0.0
        length = max([*point.lattice.extents[-1:], small_tau.HIGHEST_ORDER])
        winding = forward**length * max(1, abs(point.model.link_charge))
        # All observables have the same singularities in τ, though each shows them at other orders. So the slowest decay
        # of any series is a warning for them all.
        slowest = min(max(forward, *map(_decay, series.values())), 1)
        outcome = Outcome({})
        for key, value in values.items():
            decay = max(_decay(series[key]), _decay(series[Key("energy")]), forward)
            third, fourth, fifth = map(abs, series[key][3:])
            # A term of order k in ln Z counts k times in a mean, and k(k - 1) times in a variance, which is what the
            # `peaked` observables are. From order 3 to order 6, that factor has the `growth` 6/3 or 30/6. Likewise a
            # winding line counts about `length` times more in a variance than in a mean.
            growth, line_count = (5, length) if key.observable in point.model.peaked else (2, 1)
            # The fifth term may be small by accident, so the fourth predicts it too. Where links carry flux one way
            # only, both vanish, and the term after a baryon's third order is the sixth.
            sixth = max(growth * decay**3, slowest**3) * third
            omitted = max(fifth, decay * fourth, sixth, line_count * winding)
            rounded = Estimate(value, max(LEAST_ERROR * max(1, abs(value)), rounding_errors[key]))
            outcome.estimates[key] = truncated(rounded, omitted, decay) if omitted > rounded.error else rounded
        if not keeps_enough_digits(point.one_site):
            outcome.flag(Status.UNCONVERGED, rounding.TOO_FEW_DIGITS)
        return outcome


def _decay(terms: list[float]) -> float:
    """The ratio of successive terms. It compares orders 4 and 5 with 2 and 3, since even and odd orders differ."""
    earlier, later = sum(map(abs, terms[2:4])), sum(map(abs, terms[4:]))
    return (later / earlier) ** 0.5 if later > LEAST_ERROR and earlier else 0.0
