"""What someone would have got who ran a method from one start alone, as people do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from comparison.analysis.outcome import Estimates, Rows
from comparison.judging.advice import fault
from comparison.judging.evidence import Evidence
from comparison.judging.verdicts import verdict_on
from reference.observables import BOUNDED, Key
from reference.statuses import DISAGREES, Cause


def rows(together: Evidence, starts: Mapping[str, Estimates]) -> Rows:
    """For starts.csv. A start is judged like a method of its own, so one that is stuck in the wrong place disagrees."""
    of_all, found = fault(together.estimates), []
    for start, estimates in starts.items():
        case, is_stuck = replace(together, estimates=estimates), of_all and of_all.advice.cause == Cause.NOT_ERGODIC
        # Staying in one phase is no excuse here.
        row = {"start": start} | verdict_on(replace(case, phases={})).row()
        for name in filter(lambda name: Key(name) in estimates, BOUNDED):
            row |= {name: estimates[Key(name)].value, f"{name}_error": estimates[Key(name)].error}
        if case.phase:
            within = verdict_on(case.in_phase(case.phase))
            row |= {"phase": case.phase, "phase_verdict": within.verdict, "phase_reason": within.reason}
            is_stuck = is_stuck or within.verdict != DISAGREES
        found.append(row | {"cause": Cause.NOT_ERGODIC} if row["verdict"] == DISAGREES and is_stuck else row)
    return found
