"""Whether a method agrees with the truth at one point. The first of RULES that applies gives the verdict."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice
from comparison.judging.advice import fault
from comparison.judging.conventions import convention_hint
from comparison.judging.evidence import ENERGY, SIGNIFICANT, SUSPECT, Evidence
from comparison.reading.notices import Guess
from reference import Point
from reference.notation import rounded_up
from reference.observables import BOUNDED, Key
from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE, Cause, Status

# In targets. A right value whose error just meets its target lies within this 19 times in 20.
LARGEST_MISS = 2


class Verdict(NamedTuple):
    """What was found, its cause, and what to do about it. `facts` are the further columns of verdicts.csv."""

    finding: str
    cause: Cause | str
    advice: str = ""
    verdict: str = INCONCLUSIVE
    facts: Mapping[str, Any] = {}

    @property
    def reason(self) -> str:
        return "; ".join(filter(None, (self.finding, self.advice)))

    def row(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("verdict", "reason", "cause", "advice")} | dict(self.facts)


def judge(
    point: Point,
    estimates: Mapping[Key, Estimate],
    truth: Mapping[Key, Estimate],
    truth_name: str,
    tolerance: float,
    phases: Mapping[str, Mapping[Key, Estimate]] | None = None,
    guesses: Sequence[Guess] = (),
) -> Verdict:
    """The verdict on a method's `estimates` at one point.

    Args:
        point: Where they were made. Its volume helps to recognise another convention.
        estimates: The method's values, of any subset of the observables.
        truth: The values to hold them against.
        truth_name: What the reason calls those.
        tolerance: The largest difference that `agrees` may leave open.
        phases: Where two phases coexist, the true values in each.
        guesses: Those that went into reading the estimates from a file.
    """
    return verdict_on(Evidence(point, estimates, truth, truth_name, tolerance, phases or {}, guesses))


def verdict_on(case: Evidence) -> Verdict:
    for precondition in PRECONDITIONS:
        if verdict := precondition(case):
            return verdict
    verdict = next(verdict for rule in RULES if (verdict := rule(case)))
    facts = {"worst": str(case.worst), "pull": case.pull(case.worst), "p_value": case.p_value(case.worst)}
    facts |= {"bound": max(case.bounds.values()), "bounded": _names(case.bounds), "loose": _names(case.loose)}
    return verdict._replace(facts=facts)


def truth_is_unsound(case: Evidence, among: Iterable[Key] = ()) -> Verdict | None:
    """The truth has a fault in `polyakov`, `polyakov_conj` or `energy`."""
    if not (true := fault({key: case.truth[key] for key in among or case.truth if key in case.truth})):
        return None
    lacking = f"{case.truth_name} does not qualify as the truth. Its {true.finding}"
    if not (own := fault(case.estimates, tolerated=Status.SPIKY)):
        return Verdict(lacking, Cause.NO_TRUTH, true.advice.text)
    # Both must be mended, so the advice is that for the harder one.
    if own.shortfall > true.shortfall or math.isinf(own.shortfall):
        cause = own.advice.cause if math.isinf(own.shortfall) else Cause.NO_TRUTH
        return Verdict(f"{lacking}. This method's own {own.finding}", cause, own.advice.text)
    return Verdict(f"This method's {own.finding}. Also, {lacking}", Cause.NO_TRUTH, true.advice.text)


def chains_are_unsound(case: Evidence) -> Verdict | None:
    """The method has such a fault. The status `spiky` is left for later, since it cannot shift other observables."""
    own = fault(case.estimates, tolerated=Status.SPIKY)
    return own and Verdict(own.finding, *own.advice)


def nothing_to_compare(case: Evidence) -> Verdict | None:
    """No observable can be trusted on both sides."""
    if case.trusted and case.bounds:
        return None
    missing = Verdict(f"{case.truth_name} gives none of these observables", Cause.NO_TRUTH)
    return has_a_spike(case) or truth_is_unsound(case, case.estimates) or missing


def keeps_to_one_phase(case: Evidence) -> Verdict | None:
    """All chains keep to one of two coexisting phases. Their miss is no bias, unless they miss that phase too."""
    if not case.phase or math.isnan(case.estimates[ENERGY].tau_int):
        return None
    if verdict_on(case.in_phase(case.phase, every_observable=True)).verdict == DISAGREES:
        return None
    within = verdict_on(case.in_phase(case.phase)).facts.get("p_value", 1)
    if not case.biased and not case.p_value(case.worst) < SIGNIFICANT <= within:
        return None
    finding = f"{_miss(case)}, but all chains keep to the {case.phase} phase, and do not miss its own values"
    return Verdict(finding, Cause.NOT_ERGODIC)


def rests_on_a_guess(case: Evidence) -> Verdict | None:
    """A file has unused numbers or a second reading with no bias, or a sampler's chains may disturb each other."""
    if not case.biased:
        return None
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
    if not rounding or case.p_value(case.worst) >= SUSPECT or case.p_value(case.worst, rounding) < SIGNIFICANT:
        return None
    finding = f"{_miss(case)}, which rounding by up to {rounding:.1g} may explain"
    return Verdict(finding, Cause.GIVEN, "give the value more digits")


def a_shift_may_explain(case: Evidence) -> Verdict | None:
    """A difference is significant, but within what the step size or the parting of two phases may have moved."""
    if case.p_value(case.worst) >= SIGNIFICANT:
        return None
    mine, true = case.both(case.worst)
    if abs(true.shift) > abs(mine.shift):
        return Verdict(f"{_miss(case)}, which the overlap of the two phases may explain", Cause.NO_TRUTH)
    two_orders = case.misses_range(case.worst)
    how = ". A bias with terms of two orders may explain it" if two_orders else ", which the step size may explain"
    return Verdict(_miss(case) + how, Cause.STEP_SIZE, "use more and smaller steps")


def is_suspect(case: Evidence) -> Verdict | None:
    """A difference is suspect, or it is significant but its error cannot be trusted."""
    for key in (case.worst, *(key for key in case.compared if case.estimates[key].error > 0)):
        if case.p_value(key) < (SUSPECT if key in case.trusted else SIGNIFICANT):
            finding = f"{case.described(key)}, which is suspect but not established"
            return Verdict(finding, *advice.to_settle(*case.both(key)))
    return None


def has_a_spike(case: Evidence) -> Verdict | None:
    """No difference shows, but a spike, one sample with most of the variance, leaves one of those errors unknown."""
    own = fault(case.estimates)
    return own and Verdict(own.finding, *own.advice)


def misses_a_target(case: Evidence) -> Verdict | None:
    """In the suite, an observable is missing, untrusted, has an error above its target, or misses by twice that."""
    if missing := [key for key in case.targets if key not in case.estimates]:
        return Verdict(f"no significant difference, but it gives no {_names(missing)}", Cause.GIVEN)
    for key in case.targets:
        if own := fault({key: case.estimates[key]}):
            return Verdict(own.finding, *own.advice)
    errors = {key: case.estimates[key].error / target for key, target in case.targets.items()}
    misses = {key: abs(case.estimates[key].value - case.truth[key].value) / case.targets[key] for key in errors}
    if max(errors.values(), default=0) > 1:
        mine = case.estimates[key := max(errors, key=errors.__getitem__)]
        finding = f"no significant difference, but {key} has an error of {mine.error:.2g}, above the target of"
        return Verdict(f"{finding} {case.targets[key]:g}", *advice.to_reach(mine, Estimate(0, 0), case.targets[key]))
    if max(misses.values(), default=0) > LARGEST_MISS:
        key = max(misses, key=misses.__getitem__)
        finding = f"{case.described(key)}, which is not significant, but over {LARGEST_MISS} times the target"
        return Verdict(f"{finding} of {case.targets[key]:g}", *advice.to_settle(*case.both(key)))
    return None


def bound_is_too_wide(case: Evidence) -> Verdict | None:
    """No difference shows, but the errors leave room for one beyond the tolerance."""
    bound = case.bounds[key := max(case.bounds, key=case.bounds.__getitem__)]
    if case.targets or bound <= case.tolerance:
        return None
    cause, text = advice.to_bound(*case.both(key), case.tolerance * case.scale(key))
    finding = f"no significant difference, but {key} could be off by {bound:.2g}, above the tolerance of"
    return Verdict(f"{finding} {case.tolerance:g}", cause, f"{text}, or raise --tolerance")


def agrees(case: Evidence) -> Verdict:
    """No difference shows, and those in `polyakov`, `polyakov_conj` and `energy` are bounded within the tolerance."""
    bound = rounded_up(max(case.bounds.values()))
    finding = f"no significant difference from {case.truth_name}; {_names(case.bounds)} within {bound}"
    if case.loose:
        sizes = ", ".join(f"{key} is {case.truth[key].value:.3g}" for key in case.loose[:3])
        finding += f". The bound is larger than the value itself, and shows only that it is small: {sizes}"
    return Verdict(finding, "", verdict=AGREES)


# Nothing is compared unless these pass. docs/reports.md lists both, by their docstrings.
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
    agrees,
)


def _miss(case: Evidence) -> str:
    """The plainest one, and any convention that would remove it."""
    if not case.biased:
        return case.described(case.worst)
    shown = max(case.biased, key=lambda key: (key.observable in BOUNDED, abs(case.compared[key].pull)))
    hint = convention_hint(case.point, case.estimates, case.truth, [key for key in case.biased if not key.is_imaginary])
    return ". ".join(filter(None, (case.described(shown), hint)))


def _names(keys: Iterable[Key]) -> str:
    return ", ".join(dict.fromkeys(key.observable for key in keys))
