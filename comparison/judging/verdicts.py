"""Whether a method agrees with the truth at one point.

Each rule takes the `Evidence`, here called the case, and gives a verdict if it applies and None if not. The first that
applies decides, in the order of PRECONDITIONS and RULES at the end of this file. A rule's docstring says when it
applies, and is copied into docs/reports.md by `python -m benchmarks.manual`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice
from comparison.judging.conventions import convention_hint
from comparison.judging.evidence import SIGNIFICANT, SUSPECT, Evidence, deciding
from reference import Point
from reference.notation import rounded_up
from reference.observables import Key
from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE, Cause, Status

# In the suite, a value may miss the truth by this many times the target for its error. A right value whose error just
# meets the target stays within that 19 times in 20.
LARGEST_MISS = 2


class Verdict(NamedTuple):
    """The verdict on one method at one point.

    Attributes:
        finding: What was found, in words.
        cause: Why the verdict is not `agrees`.
        advice: What to do about it.
        verdict: `agrees`, `disagrees` or `inconclusive`.
        facts: The further columns of verdicts.csv.
        shortfall: If it is due to a fault, about how many times as many samples would mend that.
    """

    finding: str
    cause: Cause | str
    advice: str = ""
    verdict: str = INCONCLUSIVE
    facts: Mapping[str, Any] = {}
    shortfall: float = math.inf

    @property
    def reason(self) -> str:
        """The finding and the advice together."""
        return "; ".join(filter(None, (self.finding, self.advice)))

    def row(self) -> dict[str, Any]:
        """Its cells in verdicts.csv or starts.csv."""
        return self._asdict() | {"reason": self.reason, **self.facts}


def verdict_on(case: Evidence) -> Verdict:
    """The verdict of the first rule that applies to this `case`."""
    for precondition in PRECONDITIONS:
        if verdict := precondition(case):
            return verdict
    facts = {
        "worst": str(case.worst),
        "pull": case.pull(case.worst),
        "p_value": case.p_value(case.worst),
        "bound": max(case.bounds.values()),
        "bounded": _names(case.bounds),
        "loose": _names(case.loose),
    }
    return next(filter(None, (rule(case) for rule in RULES)))._replace(facts=facts)


def fault_in(point: Point, estimates: Mapping[Key, Estimate], tolerated: Status = Status.OK) -> Verdict | None:
    """The verdict that a fault in a deciding observable calls for, if there is one. The hardest to mend counts.

    Args:
        point: Says which observables decide.
        estimates: Those of a method, or of the truth.
        tolerated: A status that does not count as a fault.
    """
    faulty = [key for key in deciding(point, estimates) if estimates[key].status not in (Status.OK, tolerated)]
    if not faulty:
        return None
    key = max(faulty, key=lambda key: estimates[key].shortfall)
    result = estimates[key]
    return Verdict(f"{key}: {result.note}", *advice.to_mend(result), shortfall=result.shortfall)


def truth_is_unsound(case: Evidence) -> Verdict | None:
    """The truth has a fault in a deciding observable."""
    true = fault_in(case.point, case.truth)
    if not true:
        return None
    lacking = f"{case.truth_name} does not qualify as the truth. Its {true.finding}"
    mine = chains_are_unsound(case)
    if not mine:
        return Verdict(lacking, Cause.NO_TRUTH, true.advice)
    # Both must be mended, so the advice is for the one that needs more samples. An infinite shortfall means that no
    # number of samples is known to help, and then the method's own fault is the cause too.
    if mine.shortfall > true.shortfall or math.isinf(mine.shortfall):
        cause = mine.cause if math.isinf(mine.shortfall) else Cause.NO_TRUTH
        return Verdict(f"{lacking}. This method's own {mine.finding}", cause, mine.advice)
    return Verdict(f"This method's {mine.finding}. Also, {lacking}", Cause.NO_TRUTH, true.advice)


def chains_are_unsound(case: Evidence) -> Verdict | None:
    """The method has such a fault. The status `spiky` is left for later, since it cannot shift other observables."""
    return fault_in(case.point, case.estimates, tolerated=Status.SPIKY)


def nothing_to_compare(case: Evidence) -> Verdict | None:
    """No observable can be trusted on both sides."""
    if case.trusted and case.bounds:
        return None
    missing = Verdict(f"{case.truth_name} gives none of these observables", Cause.NO_TRUTH)
    # The truth's deciding observables are sound, but the method may give only others, whose truth is not.
    shared = {key: case.truth[key] for key in case.estimates if key in case.truth}
    return has_a_spike(case) or truth_is_unsound(replace(case, truth=shared)) or missing


def keeps_to_one_phase(case: Evidence) -> Verdict | None:
    """All chains keep to one of two coexisting phases. Their miss is no bias, unless they miss that phase too."""
    # A result with no tau_int is not from chains.
    if not case.phase or math.isnan(case.estimates[case.phase_marker].tau_int):
        return None
    if verdict_on(case.in_phase(case.phase, every_observable=True)).verdict == DISAGREES:
        return None
    # A verdict has no p-value if nothing could be compared, and then no difference shows.
    p_in_phase = verdict_on(case.in_phase(case.phase)).facts.get("p_value", 1)
    # The rule applies to a miss that `is_biased` would take, or that is significant overall but not within the phase.
    if case.biased or case.p_value(case.worst) < SIGNIFICANT <= p_in_phase:
        finding = f"{_miss(case)}, but all chains keep to the {case.phase} phase, and show no bias within it"
        return Verdict(finding, Cause.NOT_ERGODIC)
    return None


def rests_on_a_guess(case: Evidence) -> Verdict | None:
    """A file has unused numbers or a second reading with no bias, or a sampler's chains may disturb each other."""
    if not case.biased:
        return None
    # A guess counts if it could change anything, which an infinite widening stands for, or if it removes the bias.
    left_open = [guess.text for guess in case.guesses if math.isinf(guess.widening) or not case.under(guess).biased]
    if not left_open:
        return None
    return Verdict(f"{_miss(case)}. But something is left open", Cause.GIVEN, ". Also, ".join(left_open[:3]))


def is_biased(case: Evidence) -> Verdict | None:
    """A difference is significant, and neither the step size nor rounding can explain it."""
    return Verdict(_miss(case), Cause.BIAS, verdict=DISAGREES) if case.biased else None


def rounding_may_explain(case: Evidence) -> Verdict | None:
    """A difference is suspect or significant, but a judged value has too few digits to tell."""
    rounding = case.estimates[case.worst].rounding
    # The rule does not apply if no digits were lost, if nothing is suspect, or if the miss is significant even after
    # the rounding is taken off it.
    if not rounding or case.p_value(case.worst) >= SUSPECT or case.p_value(case.worst, rounding) < SIGNIFICANT:
        return None
    finding = f"{_miss(case)}, which rounding by up to {rounding:.1g} may explain"
    return Verdict(finding, Cause.GIVEN, "give the value more digits")


def a_shift_may_explain(case: Evidence) -> Verdict | None:
    """A difference is significant, but within what the step size or the parting of two phases may have moved."""
    if case.p_value(case.worst) >= SIGNIFICANT:
        return None
    mine, true = case.both(case.worst)
    # The truth has a shift where it is that of one phase alone: see `Evidence.in_phase`.
    if abs(true.shift) > abs(mine.shift):
        return Verdict(f"{_miss(case)}, which the overlap of the two phases may explain", Cause.NO_TRUTH)
    # If the truth lies outside the range that any single order allows, it takes two orders of opposite sign to reach
    # it: see `evidence._unexplained`.
    two_orders = case.misses_range(case.worst)
    how = ". A bias with terms of two orders may explain it" if two_orders else ", which the step size may explain"
    return Verdict(_miss(case) + how, Cause.STEP_SIZE, "use more and smaller steps")


def is_suspect(case: Evidence) -> Verdict | None:
    """A difference is suspect, or it is significant but its error cannot be trusted."""
    # The worst trusted observable comes first. The others include those that are not `ok`, if they have an error.
    for key in (case.worst, *(key for key in case.compared if case.estimates[key].error > 0)):
        if case.p_value(key) < (SUSPECT if key in case.trusted else SIGNIFICANT):
            finding = f"{case.described(key)}, which is suspect but not established"
            return Verdict(finding, *advice.to_settle(*case.both(key)))
    return None


def has_a_spike(case: Evidence) -> Verdict | None:
    """No difference shows, but a spike, one sample with most of the variance, leaves one of those errors unknown."""
    return fault_in(case.point, case.estimates)


def misses_a_target(case: Evidence) -> Verdict | None:
    """In the suite, an observable is missing, untrusted, has an error above its target, or misses by twice that."""
    targets = case.targets
    if not targets:
        return None
    if missing := [key for key in targets if key not in case.estimates]:
        return Verdict(f"no significant difference, but the method gives no {_names(missing)}", Cause.GIVEN)
    for key in targets:
        if fault := fault_in(case.point, {key: case.estimates[key]}):
            return fault
    key = max(targets, key=lambda key: case.estimates[key].error / targets[key])
    mine = case.estimates[key]
    if mine.error > targets[key]:
        finding = f"no significant difference, but {key} has an error of {mine.error:.2g}, above the target of"
        return Verdict(f"{finding} {targets[key]:g}", *advice.to_reach(mine, Estimate(0, 0), targets[key]))
    misses = {key: abs(case.estimates[key].value - case.truth[key].value) / targets[key] for key in targets}
    key = max(misses, key=misses.__getitem__)
    if misses[key] > LARGEST_MISS:
        finding = f"{case.described(key)}, which is not significant, but over {LARGEST_MISS} times the target"
        return Verdict(f"{finding} of {targets[key]:g}", *advice.to_settle(*case.both(key)))
    return None


def bound_is_too_wide(case: Evidence) -> Verdict | None:
    """No difference shows, but the errors leave room for one beyond the tolerance."""
    key = max(case.bounds, key=case.bounds.__getitem__)
    # In the suite, the targets for the errors take the place of the tolerance.
    if case.targets or case.bounds[key] <= case.tolerance:
        return None
    cause, text = advice.to_bound(*case.both(key), case.tolerance * case.scale(key))
    finding = f"no significant difference, but {key} could be off by {case.bounds[key]:.2g}, above the tolerance of"
    return Verdict(f"{finding} {case.tolerance:g}", cause, f"{text}, or raise --tolerance")


def lacks_imaginary_parts(case: Evidence) -> Verdict | None:
    """The couplings are complex, but of the deciding observables only real parts are given."""
    if not case.point.is_complex or any(key.is_imaginary for key in case.bounds):
        return None
    finding = "no significant difference in the real parts, but the couplings are complex"
    return Verdict(finding, Cause.GIVEN, f"give {_names(key.imag for key in case.bounds)} too")


def agrees(case: Evidence) -> Verdict:
    """No difference shows, and those in the deciding observables are bounded within the tolerance."""
    bound = rounded_up(max(case.bounds.values()))
    finding = f"no significant difference from {case.truth_name}; {_names(case.bounds)} within {bound}"
    if case.point.is_complex and (halves := [key for key in case.bounds if key.imag not in case.bounds]):
        finding += f". Of {_names(halves)}, only the real part was compared"
    if case.loose:
        sizes = ", ".join(f"{key} is {case.truth[key].value:.3g}" for key in case.loose[:3])
        finding += f". The bound is larger than the value itself, and shows only that it is small: {sizes}"
    return Verdict(finding, "", verdict=AGREES)


# If one of these applies, nothing can be compared, and the verdict has no facts.
PRECONDITIONS = (truth_is_unsound, chains_are_unsound, nothing_to_compare)
RULES = (
    keeps_to_one_phase,
    rests_on_a_guess,
    is_biased,
    rounding_may_explain,
    a_shift_may_explain,
    is_suspect,
    has_a_spike,
    misses_a_target,
    bound_is_too_wide,
    lacks_imaginary_parts,
    agrees,
)


def _miss(case: Evidence) -> str:
    """The largest miss in words, in a deciding observable if one is biased, and any convention that would remove it."""
    shown = max(case.biased, key=lambda key: (case.decides(key), abs(case.compared[key].pull)), default=case.worst)
    return ". ".join(filter(None, (case.described(shown), convention_hint(case))))


def _names(keys: Iterable[Key]) -> str:
    return ", ".join(dict.fromkeys(key.observable for key in keys))
