"""What someone would have got who ran a method from one start alone, as people do."""

from __future__ import annotations

import math
from dataclasses import replace

from comparison.analysis.outcome import Estimates, Outcome, Rows
from comparison.judging.advice import REMEDIES
from comparison.judging.verdicts import Verdict, fault, judge
from reference import Point
from reference.observables import BOUNDED, Key


def rows(point: Point, outcome: Outcome, truth: Outcome, truth_name: str, tolerance: float) -> Rows:
    """For starts.csv. A start is judged like a method of its own, so one that is stuck in the wrong place disagrees."""
    together = fault(outcome.estimates)
    stuck = together is not None and together.cause == "not_ergodic"
    found = []
    for start, estimates in outcome.starts.items():
        row = {"start": start} | judge(point, estimates, truth.estimates, truth_name, tolerance)._asdict()
        for name in filter(lambda name: Key(name) in estimates, BOUNDED):
            row |= {name: estimates[Key(name)].value, f"{name}_error": estimates[Key(name)].error}
        phase = _phase_of(estimates, truth.phases)
        if phase:
            within = _judged_in(point, estimates, truth.phases[phase], f"{truth_name} in the {phase} phase", tolerance)
            row |= {"phase": phase, "phase_verdict": within.verdict, "phase_reason": within.reason}
        # This table is the advice for chains that stay apart, so it does not refer to itself.
        row["reason"] = row["reason"].removesuffix(f"; {REMEDIES['unmixed'][1]}")
        if row["verdict"] == "disagrees" and (stuck or phase and within.verdict != "disagrees"):
            row["cause"] = "not_ergodic"
        found.append(row)
    return found


def unless_in_one_phase(verdict: Verdict, point: Point, outcome: Outcome, truth: Outcome, tolerance: float) -> Verdict:
    """Chains that never leave one of two phases sample that phase alone. They are biased only if they miss it too.

    Flux gives each phase's bulk observables. Any other mean differs from the phase's own by the other phase's weight
    times the difference of the two, and a correlator is at most the square of the largest loop.
    """
    estimates = outcome.estimates
    phase = _phase_of(estimates, truth.phases) if verdict.verdict == "disagrees" else None
    if not phase or math.isnan(estimates[Key("energy")].tau_int):
        return verdict
    alone = truth.phases[phase]
    reach = 2 * point.model.group.largest_loop**2 * (1 - alone[Key("weight")].value)
    others = {key: replace(true, shift=reach) for key, true in truth.estimates.items() if not key.is_imaginary}
    if judge(point, estimates, truth.estimates | others | alone, phase, tolerance).verdict == "disagrees":
        return verdict
    reason = f"{verdict.reason}, but all chains keep to the {phase} phase, and do not miss its own values"
    return verdict._replace(verdict="inconclusive", reason=reason, cause="not_ergodic")


def _judged_in(point: Point, estimates: Estimates, phase: Estimates, name: str, tolerance: float) -> Verdict:
    """On the first moments. The variances depend too much on where the phases are parted."""
    first = {key: result for key, result in estimates.items() if key.observable in BOUNDED}
    return judge(point, first, phase, name, tolerance)


def _phase_of(estimates: Estimates, phases: dict[str, Estimates]) -> str | None:
    """The phase that these chains stayed in, if two coexist and they did not tunnel.

    A chain that spends a share f of its time in the other phase moves that far towards it. Within one phase the
    energy differs from ours by far less than the tenth of the gap that is allowed here.
    """
    energy = Key("energy")
    if not phases or energy not in estimates:
        return None
    distances = {phase: abs(own[energy].value - estimates[energy].value) for phase, own in phases.items()}
    nearest = min(distances, key=distances.__getitem__)
    stayed = distances[nearest] < sum(distances.values()) / 10
    return nearest if stayed and phases[nearest][energy].status != "no_phase" else None
