"""Whether a method's estimates at one point agree with the truth."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from comparison.conventions import convention_hint
from comparison.statistics.difference import Difference
from comparison.statistics.gamma import Estimate
from reference import Point
from reference.notation import with_error
from reference.observables import BOUNDED, Key

# The chances, over all observables at a point together, below which a difference is significant or suspect.
SIGNIFICANT, SUSPECT = 1e-4, 1e-3
# A bound on a difference holds with this confidence: three errors, if they are well known.
CONFIDENCE = 0.9973

MORE_SAMPLES = "raise --budget or --samples"
ADVICE = {
    "step_fit": "choose smaller --steps",
    "runaway": "choose smaller --steps",
    "invalid": "choose smaller --steps, or check the sampler",
    "no_error": "give an error above zero",
    "truncation": "choose couplings nearer the point of expansion",
    "unconverged": "add flux to --methods",
}


class Verdict(NamedTuple):
    """`bound` limits the differences in BOUNDED. `worst` has the largest pull among the trusted estimates."""

    verdict: str
    reason: str
    bound: float = math.nan
    worst: str = ""
    pull: float = math.nan
    p_value: float = math.nan


def fault(estimates: Mapping[Key, Estimate], tolerated: tuple[str, ...] = ()) -> str | None:
    """What is wrong with the estimates that a verdict rests on, and what to change."""
    for key in _deciding(estimates):
        result = estimates[key]
        if result.status not in ("ok", *tolerated):
            return f"{key}: {result.note}; {ADVICE.get(result.status, MORE_SAMPLES)}"
    return None


def judge(
    point: Point, estimates: Mapping[Key, Estimate], truth: Mapping[Key, Estimate], truth_name: str, tolerance: float
) -> Verdict:
    if doubt := fault(truth):
        own = f". This method's own {own_fault}" if (own_fault := fault(estimates)) else ""
        return Verdict("inconclusive", f"{truth_name} does not qualify as the truth. Its {doubt}{own}")
    # A spike makes an error unreliable, but unlike poor mixing it cannot shift the other observables.
    if doubt := fault(estimates, tolerated=("spiky",)):
        return Verdict("inconclusive", doubt)

    compared = {
        key: Difference.of(value, truth[key])
        for key, value in estimates.items()
        if key in truth and truth[key].status == "ok"
    }
    trusted = {key: difference for key, difference in compared.items() if estimates[key].status == "ok"}
    if not trusted:
        return Verdict(
            "inconclusive",
            fault(estimates) or f"{truth_name} has no reliable value for these observables; {MORE_SAMPLES}",
        )

    def chance(key: Key, allowance: float = 0) -> float:
        """Bonferroni's bound holds however the observables are correlated."""
        return min(1.0, len(compared) * compared[key].chance(allowance))

    def described(key: Key) -> str:
        mine, true = (with_error(side[key].value, side[key].error) for side in (estimates, truth))
        return f"{key} is {mine} against {true} from {truth_name}, {abs(compared[key].pull):.1f} errors apart"

    deciding = [key for key in _deciding(estimates) if key in compared]
    width = {
        key: compared[key].bound(CONFIDENCE) / (1 if key.observable in BOUNDED else max(1, abs(truth[key].value)))
        for key in deciding
    }
    worst = min(trusted, key=lambda key: (chance(key), -abs(trusted[key].pull)))
    facts = (max(width.values(), default=math.nan), str(worst), trusted[worst].pull, chance(worst))

    # The step size explains a difference that is no larger than the extrapolation's own shift.
    if unexplained := [key for key in trusted if chance(key, abs(estimates[key].shift)) < SIGNIFICANT]:
        shown = max(unexplained, key=lambda key: (key.observable in BOUNDED, abs(trusted[key].pull)))
        hint = convention_hint(point, estimates, truth, unexplained)
        return Verdict("disagrees", described(shown) + (f". {hint}" if hint else ""), *facts)
    if chance(worst) < SIGNIFICANT:
        return Verdict(
            "inconclusive", f"{described(worst)}, which the step size may explain; use more and smaller steps", *facts
        )
    for key in (worst, *(key for key in compared if estimates[key].error > 0)):
        if chance(key) < (SUSPECT if key in trusted else SIGNIFICANT):
            return Verdict(
                "inconclusive", f"{described(key)}, which is suspect but not established; {MORE_SAMPLES}", *facts
            )
    if doubt := fault(estimates):
        return Verdict("inconclusive", doubt, *facts)

    widest = max(width, key=width.__getitem__)
    if width[widest] > tolerance:
        return Verdict(
            "inconclusive",
            f"no significant difference, but {widest} could be off by {width[widest]:.2g}, above the tolerance of "
            f"{tolerance:g}; {estimates[widest].note or MORE_SAMPLES}, or raise --tolerance",
            *facts,
        )
    names = ", ".join(dict.fromkeys(key.observable for key in deciding))
    return Verdict(
        "agrees", f"no significant difference from {truth_name}; {names} within {_rounded_up(width[widest])}", *facts
    )


def _deciding(estimates: Mapping[Key, Estimate]) -> list[Key]:
    """BOUNDED as far as given. A method that gives none of them is bounded on what it does give."""
    return [Key(name) for name in BOUNDED if Key(name) in estimates] or list(estimates)


def _rounded_up(bound: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"{math.ceil(bound / unit) * unit:.2g}"
