"""Which runs go on, in a scan with a `max_budget`: those that keep a verdict open, until they reach that budget.

A verdict has two sides, the method and its truth. A side is named by the method's name and the columns of the point.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from comparison.analysis.outcome import Rows
from comparison.judging.evidence import decides
from comparison.planning.plan import Job
from reference.couplings import point_cells
from reference.observables import Key
from reference.statuses import Cause, Status

# A budget grows by this factor. Each look at a verdict is another chance of a false alarm, so the steps are large.
GROWTH = 3
# A verdict with one of these causes is called open. Nothing shows that a longer run would mend any other cause.
OPEN = (Cause.SHORT, Cause.NO_TRUTH)


def side_of(job: Job) -> tuple[Any, ...]:
    """The name of the side that this `job` is: its method's name, and then the columns of its point."""
    return _side(job.method.name, job.point.columns())


def extended(jobs: list[Job], rows: Mapping[str, Rows]) -> list[Job]:
    """The jobs that should go on, with their new budgets.

    A side of an open verdict goes on if it is not `ok`, or if both are and its error is at least half of the other's.
    Neither does if one has a fault that no number of samples is known to mend.

    Args:
        jobs: All jobs at some points.
        rows: Their rows, by table.
    """
    by_side = {side_of(job): job for job in jobs}
    # Each side's largest error in a deciding observable. It is infinite if one of those is not `ok`.
    errors = dict.fromkeys(by_side, 0.0)
    hopeless = set()
    for row in rows["results"]:
        side = _side(row["method"], row)
        if decides(by_side[side].point, Key(row["observable"])):
            is_ok = row["status"] == Status.OK
            errors[side] = max(errors[side], row["error"] if is_ok else math.inf)
            if not is_ok and math.isinf(row["shortfall"]):
                hopeless.add(side)

    # A method with an `authority` can be the truth. If it samples nothing, like `exact`, it cannot go on, and does not
    # keep the judged method from doing so.
    fixed_truths = {side for side, job in by_side.items() if job.method.authority and not job.simulation}
    wanted = set()
    for row in rows["verdicts"]:
        sides = {_side(row["method"], row), _side(row["truth_method"], row)} - fixed_truths
        # `truth_method` is empty if the point has no truth at all. Then nothing goes on.
        if row["cause"] in OPEN and row["truth_method"] and hopeless.isdisjoint(sides):
            wanted |= {side for side in sides if errors[side] >= max(map(errors.__getitem__, sides)) / 2}
    return [
        replace(job, seconds=min(GROWTH * job.seconds, job.most_seconds))
        for side, job in by_side.items()
        if side in wanted and job.simulation and job.seconds < job.most_seconds
    ]


def _side(method: str, row: Mapping[str, Any]) -> tuple[Any, ...]:
    return method, *point_cells(row)
