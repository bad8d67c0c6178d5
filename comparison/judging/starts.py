"""What someone would have got who ran a method from one start alone, as people do. These are the rows of starts.csv."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from comparison.analysis.outcome import Estimates, Rows
from comparison.judging.evidence import Evidence
from comparison.judging.verdicts import fault_in, verdict_on
from reference.statuses import DISAGREES, Cause


def start_rows(together: Evidence, starts: Mapping[str, Estimates]) -> Rows:
    """A row for each start. Each is judged like a method of its own, so one that is stuck in the wrong place disagrees.

    Args:
        together: The evidence on all chains together.
        starts: The estimates from each start's chains alone.
    """
    fault = fault_in(together.point.model, together.estimates)
    rows = []
    for start, estimates in starts.items():
        case = replace(together, estimates=estimates)
        # Staying in one phase is no excuse here.
        row = verdict_on(replace(case, phases={})).row() | {"start": start}
        for key in filter(case.decides, estimates):
            row |= {key.observable: estimates[key].value, f"{key.observable}_error": estimates[key].error}
        # The start is stuck if the chains do not mix, or if it is right within the phase that it stayed in.
        is_stuck = fault and fault.cause == Cause.NOT_ERGODIC
        if case.phase:
            within = verdict_on(case.in_phase(case.phase))
            row |= {"phase": case.phase, "phase_verdict": within.verdict, "phase_reason": within.reason}
            is_stuck = is_stuck or within.verdict != DISAGREES
        if is_stuck and row["verdict"] == DISAGREES:
            row["cause"] = Cause.NOT_ERGODIC
        rows.append(row)
    return rows
