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
    fault = fault_in(together.point, together.estimates)
    rows = []
    for start, estimates in starts.items():
        case = replace(together, estimates=estimates)
        # The rule `keeps_to_one_phase` does not call a miss a bias if the chains show none within the one phase that
        # they stayed in. Dropping `phases` turns that rule off, since a user of this start alone gets a wrong value.
        row = verdict_on(replace(case, phases={})).row() | {"start": start}
        for key in filter(case.decides, estimates):
            row |= {key.observable: estimates[key].value, f"{key.observable}_error": estimates[key].error}
        # A miss is put down to the start being stuck, and not to a bias, in two cases: all chains together do not mix,
        # or this start stayed in one phase and its verdict against that phase alone is `agrees` or `inconclusive`.
        is_stuck = fault and fault.cause == Cause.NOT_ERGODIC
        if case.phase:
            within = verdict_on(case.in_phase(case.phase))
            row |= {"phase": case.phase, "phase_verdict": within.verdict, "phase_reason": within.reason}
            is_stuck = is_stuck or within.verdict != DISAGREES
        if is_stuck and row["verdict"] == DISAGREES:
            row["cause"] = Cause.NOT_ERGODIC
        rows.append(row)
    return rows
