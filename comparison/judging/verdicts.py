"""Whether a method's estimates at one point agree with the truth."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from comparison.analysis.statistics.difference import Difference, largest_difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice
from comparison.judging.advice import Fault
from comparison.judging.conventions import convention_hint
from reference import Point
from reference.notation import with_error
from reference.observables import BOUNDED, Key

# The chances, over all observables at a point together, below which a difference is significant or suspect.
SIGNIFICANT, SUSPECT = 1e-4, 1e-3
# A bound on a difference holds with this confidence: three errors, if they are well known.
CONFIDENCE = 0.9973
# A reason speaks of the range only where that shows a miss this much more clearly than the whole error does.
CLEARER = 1.25


class Verdict(NamedTuple):
    """`cause` is one of `reference.causes.CAUSES`, and empty for `agrees`. `worst` has the largest trusted pull.

    `bound` limits the differences in the observables that `bounded` lists. For those in `loose`, their own bound
    is larger than their true value.
    """

    verdict: str
    reason: str
    cause: str = ""
    bound: float = math.nan
    worst: str = ""
    pull: float = math.nan
    p_value: float = math.nan
    bounded: str = ""
    loose: str = ""


def fault(estimates: Mapping[Key, Estimate], tolerated: tuple[str, ...] = ()) -> Fault | None:
    """What is wrong with the estimates that a verdict rests on. Of several faults, the hardest to mend."""
    faulty = [key for key in _deciding(estimates) if estimates[key].status not in ("ok", *tolerated)]
    worst = max(faulty, key=lambda key: estimates[key].shortfall, default=None)
    return worst and advice.on_status(worst, estimates[worst])


def judge(
    point: Point, estimates: Mapping[Key, Estimate], truth: Mapping[Key, Estimate], truth_name: str, tolerance: float
) -> Verdict:
    """The verdict on a method's `estimates` at one point, by the rules in docs/reports.md.

    Args:
        point: Where they were made. Its volume helps to recognise another convention.
        estimates: The method's values, of any subset of the observables.
        truth: The values to hold them against.
        truth_name: What the reason calls those.
        tolerance: The largest difference that `agrees` may leave open.
    """
    # A spike makes an error unreliable, but unlike poor mixing it cannot shift the other observables.
    own_fault = fault(estimates, tolerated=("spiky",))
    if true_fault := fault(truth):
        return Verdict("inconclusive", *advice.on_truth(truth_name, true_fault, own_fault))
    if own_fault:
        return Verdict("inconclusive", *own_fault.told())

    compared = {
        key: Difference.clearest(value, truth[key])
        for key, value in estimates.items()
        if key in truth and truth[key].status == "ok"
    }
    trusted = {key: difference for key, difference in compared.items() if estimates[key].status == "ok"}
    deciding = [key for key in _deciding(estimates) if key in compared]
    if not trusted or not deciding:
        if own_fault := fault(estimates):
            return Verdict("inconclusive", *own_fault.told())
        if true_fault := fault({key: truth[key] for key in estimates if key in truth}):
            return Verdict("inconclusive", *advice.on_truth(truth_name, true_fault, None))
        return Verdict("inconclusive", f"{truth_name} gives none of these observables", "no_truth")

    def chance(key: Key, allowance: float = 0) -> float:
        """Bonferroni's bound holds however the observables are correlated."""
        return min(1.0, len(compared) * compared[key].chance(allowance))

    def pull(key: Key) -> float:
        return Difference.of(estimates[key], truth[key]).pull

    def by_range(key: Key) -> bool:
        return abs(compared[key].pull) > CLEARER * abs(pull(key))

    def described(key: Key) -> str:
        own, apart = estimates[key], f"{abs(compared[key].pull):.1f} errors"
        mine, true = (with_error(side[key].value, side[key].error) for side in (estimates, truth))
        if not by_range(key):
            return f"{key} is {mine} against {true} from {truth_name}, {abs(pull(key)):.1f} errors apart"
        low, high = (with_error(own.value + end.offset, end.error) for end in own.range)
        return (
            f"{key} is {mine} against {true} from {truth_name}, and every order that the bias may have misses, by "
            f"{apart} or more: the limits run from {low} to {high}"
        )

    scale = {key: 1 if key.observable in BOUNDED else max(1, abs(truth[key].value)) for key in deciding}
    width = {key: largest_difference(estimates[key], truth[key], CONFIDENCE) / scale[key] for key in deciding}
    # A value that vanishes by symmetry is smaller than any bound, which says nothing against the bound.
    loose = [key for key in deciding if width[key] * scale[key] > abs(truth[key].value) > truth[key].error]
    widest = max(width, key=width.__getitem__)
    worst = min(trusted, key=lambda key: (chance(key), -abs(trusted[key].pull)))
    facts = (width[widest], str(worst), pull(worst), chance(worst), _names(deciding), _names(loose))

    if unexplained := [
        key for key in trusted if len(compared) * _unexplained(estimates[key], truth[key]) < SIGNIFICANT
    ]:
        shown = max(unexplained, key=lambda key: (key.observable in BOUNDED, abs(trusted[key].pull)))
        hint = convention_hint(point, estimates, truth, [key for key in unexplained if not key.is_imaginary])
        return Verdict("disagrees", described(shown) + (f". {hint}" if hint else ""), "bias", *facts)
    if (rounding := estimates[worst].rounding) and chance(worst) < SUSPECT and chance(worst, rounding) >= SIGNIFICANT:
        reason = f"{described(worst)}, which rounding by up to {rounding:.1g} may explain; give the value more digits"
        return Verdict("inconclusive", reason, "given", *facts)
    if chance(worst) < SIGNIFICANT:
        if abs(truth[worst].shift) > abs(estimates[worst].shift):
            reason = f"{described(worst)}, which the overlap of the two phases may explain"
            return Verdict("inconclusive", reason, "no_truth", *facts)
        reason = f"{described(worst)}, which the step size may explain; use more and smaller steps"
        if by_range(worst):
            reason = f"{described(worst)}. A bias with terms of two orders may explain it; use more and smaller steps"
        return Verdict("inconclusive", reason, "step_size", *facts)
    for key in (worst, *(key for key in compared if estimates[key].error > 0)):
        if chance(key) < (SUSPECT if key in trusted else SIGNIFICANT):
            remedy, cause = advice.on_suspicion(estimates[key].nearest(truth[key].value), truth[key])
            reason = f"{described(key)}, which is suspect but not established; {remedy}"
            return Verdict("inconclusive", reason, cause, *facts)
    if own_fault := fault(estimates):
        reason, cause = own_fault.told()
        return Verdict("inconclusive", reason, cause, *facts)

    if width[widest] > tolerance:
        remedy, cause = advice.on_width(estimates[widest], truth[widest], tolerance * scale[widest])
        reason = (
            f"no significant difference, but {widest} could be off by {width[widest]:.2g}, above the tolerance of "
            f"{tolerance:g}; {remedy}, or raise --tolerance"
        )
        return Verdict("inconclusive", reason, cause, *facts)
    reason = f"no significant difference from {truth_name}; {_names(deciding)} within {_rounded_up(width[widest])}"
    if loose:
        sizes = ", ".join(f"{key} is {truth[key].value:.3g}" for key in loose[:3])
        reason += f". The bound is larger than the value itself, and shows only that it is small: {sizes}"
    return Verdict("agrees", reason, "", *facts)


def _unexplained(mine: Estimate, true: Estimate) -> float:
    """The chance of so large a difference, once the step size and rounding have explained what they can.

    The step explains as much as the extrapolation moved the value. Two orders of opposite sign can also take the
    limit out of the range, so the range counts only where a fit with both misses too.
    """

    def chance(own: Estimate, shift: float) -> float:
        return Difference.of(own, true).chance(abs(shift) + abs(true.shift) + mine.rounding)

    if mine.both_orders is None:
        return chance(mine, mine.shift)
    nearest = mine.nearest(true.value)
    return min(chance(mine, mine.shift), max(chance(nearest, nearest.shift), chance(mine.by(mine.both_orders), 0)))


def _deciding(estimates: Mapping[Key, Estimate]) -> list[Key]:
    """BOUNDED as far as given. A method that gives none of them is bounded on what it does give."""
    return [Key(name) for name in BOUNDED if Key(name) in estimates] or [
        key for key in estimates if not key.is_imaginary
    ]


def _names(keys: list[Key]) -> str:
    return ", ".join(dict.fromkeys(key.observable for key in keys))


def _rounded_up(bound: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.2g}"
