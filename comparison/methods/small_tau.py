"""The expansion in τ of `reference.small_tau`, as a method: ⟨O⟩ = Σ_k O_k τ^k through fourth order.

Like `exact`, it runs as a simulation of one measurement, which has the terms of each observable.

The error is an estimate of the omitted terms, of which only the fifth is known. It is a geometric
series, whose first term and whose ratio, the "decay", are each the largest of several guesses. Those guesses are rules
of thumb, not bounds.
"""

from __future__ import annotations

from functools import partial

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.truncation import truncated
from comparison.methods.algorithm import Algorithm
from comparison.methods.exact import Computation
from reference import Point, rounding, small_tau
from reference.exact import keeps_enough_digits
from reference.observables import Key, keys_at
from reference.statuses import Status

# No error is smaller than this. It covers the quadrature that gives a single site's cumulants, and ordinary rounding.
LEAST_ERROR = 1e-10


class SmallTau(Algorithm):
    name = "series"
    rounds = 1
    takes_complex = True

    def sampler(self, point: Point) -> Computation:
        return Computation(partial(terms_by_name, point))

    def analyse(self, point: Point, history: History) -> Outcome:
        series = {key: list(history[str(key)][0, 0]) for key in keys_at(point) if str(key) in history.data}
        # The last term is of fifth order, and goes only into the error.
        values = {key: sum(series[key][:-1]) for key in series}
        # The real and the imaginary part of a term may each be small by accident, so both take the term's modulus.
        orders = [dict(zip(series, terms, strict=True)) for terms in zip(*series.values(), strict=True)]
        sizes = {key: [rounding.modulus(order, key) for order in orders] for key in series}
        rounding_errors = rounding.errors(point.one_site, values)
        # With μ on the links, the leading effect of μ is a line of flux that winds round the last axis, t. It has the
        # weight `forward` for each of its N_t links. No order below N_t shows it, so `winding` estimates it.
        forward = point.forward_weight if len(set(point.link_couplings[-2:])) > 1 else 0.0
        # Lines of fewer than 5 links are in the value already. The slice is [N_t], or empty for a single site.
        length = max([*point.lattice.extents[-1:], small_tau.HIGHEST_ORDER])
        if point.model.has_linear_links and not point.uncoupled:
            # In a weak field a linear link carries only closed lines, so all known terms may vanish. A line may then
            # wind round any axis. With real loops its two directions add up on each link.
            forward = max(point.forward_weight, *map(abs, point.link_couplings))
            forward *= 2 if point.model.group.has_real_loops else 1
            length = max(min(point.lattice.extents), small_tau.HIGHEST_ORDER)
        # Each link of the line counts once in the energy, and `link_charge` times in the density. All observables take
        # the larger of those two factors.
        winding = forward**length * max(1, abs(point.model.link_charge))
        # All observables have the same singularities in τ, though each shows them at other orders. So the slowest decay
        # of any series guesses the sixth term of them all. It is capped at 1, and is not used to sum the omitted terms,
        # since it may be large merely because the second and third terms of one series happen to be small.
        slowest = min(max(forward, *map(_decay, sizes.values())), 1)
        outcome = Outcome({})
        for key, value in values.items():
            # This rate sums the omitted terms, and gives the status `truncation` if it is near 1. An observable's own
            # terms may fall fast by accident. So they are taken to fall no faster than those of the energy, which
            # follow the terms of ln Z, and no faster than a winding line's weight falls with each link.
            decay = max(_decay(sizes[key]), _decay(sizes[Key("energy")]), forward)
            third, fourth, fifth = sizes[key][3:]
            # A term of order k in ln Z counts k times in a mean, and k(k - 1) times in a variance, which is what the
            # `peaked` observables are. From order 3 to order 6, that factor has the `growth` 6/3 or 30/6. Likewise a
            # winding line counts about `length` times more in a variance than in a mean.
            growth, line_count = (5, length) if key.real.observable in point.model.peaked else (2, 1)
            # The fourth and fifth terms can both vanish. At κ = 0 and a large μ on the links of a ring, only the
            # factors τ₊t L_x L*_{x+t} count. A site's integral over SU(3) then needs them three at a time, as in a
            # baryon, so only the orders 3, 6, 9, … remain. The sixth term is therefore guessed from the third.
            sixth = max(growth * decay**3, slowest**3) * third
            # The fifth term may be small by accident, so it is also guessed from the fourth.
            omitted = max(fifth, decay * fourth, sixth, line_count * winding)
            rounded = Estimate(value, max(LEAST_ERROR * max(1, rounding.modulus(values, key)), rounding_errors[key]))
            outcome.estimates[key] = truncated(rounded, omitted, decay) if omitted > rounded.error else rounded
        if not keeps_enough_digits(point.one_site):
            outcome.flag(Status.UNCONVERGED, rounding.TOO_FEW_DIGITS)
        return outcome


def terms_by_name(point: Point) -> dict[str, list[float]]:
    """The terms of each observable at this `point`, from order 0 up."""
    by_order = small_tau.terms(point)
    return {str(key): [terms[key] for terms in by_order] for key in by_order[0]}


def _decay(sizes: list[float]) -> float:
    """The ratio of successive terms' `sizes`. It compares orders 4 and 5 with 2 and 3, as even and odd orders differ.

    Those pairs are two orders apart, hence the square root. It is 0 if the later pair is no more than rounding, or if
    the earlier pair vanishes.
    """
    earlier, later = sum(sizes[2:4]), sum(sizes[4:])
    return (later / earlier) ** 0.5 if later > LEAST_ERROR and earlier else 0.0
