"""Which runs go on, in a scan with a `max_budget`: those that keep a verdict open, until they reach it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from comparison.analysis.outcome import Rows
from comparison.planning.plan import Job
from reference.couplings import POINT_COLUMNS
from reference.observables import BOUNDED
from reference.statuses import Cause, Status

# Each look at a verdict is another chance of a false alarm, so the steps are few and large.
GROWTH = 3
# Nothing shows that a longer run would mend any other cause.
OPEN = (Cause.SHORT, Cause.NO_TRUTH)


def side(name: str, row: Mapping[str, Any]) -> tuple[Any, ...]:
    """Names a method at a point."""
    return name, *(row[column] for column in POINT_COLUMNS)


def side_of(job: Job) -> tuple[Any, ...]:
    return side(job.method.name, job.point.columns())


def extended(jobs: list[Job], rows: Mapping[str, Rows]) -> list[Job]:
    """Those of `jobs` that should go on, with their new budgets. `rows` are theirs, by table.

    Of a method and its truth, a side goes on if it is not `ok`, or if both are and its error is not much the smaller.
    Neither does if one has a fault that no number of samples is known to mend.
    """
    fixed_truths = {side_of(job) for job in jobs if job.method.authority and not job.simulation}
    errors: dict[tuple[Any, ...], float] = defaultdict(float)
    hopeless = set()
    for row in filter(lambda row: row["observable"] in BOUNDED, rows["results"]):
        own = side(row["method"], row)
        errors[own] = max(errors[own], row["error"] if row["status"] == Status.OK else math.inf)
        hopeless |= {own} if row["status"] != Status.OK and math.isinf(row["shortfall"]) else set()
    wanted = set()
    for row in filter(lambda row: row["cause"] in OPEN and row["truth_method"], rows["verdicts"]):
        sides = {side(row[column], row) for column in ("method", "truth_method")} - fixed_truths
        if hopeless.isdisjoint(sides):
            wanted |= {own for own in sides if errors[own] >= max(map(errors.__getitem__, sides)) / 2}
    return [
        replace(job, seconds=min(GROWTH * job.seconds, job.most_seconds))
        for job in jobs
        if side_of(job) in wanted and job.simulation and job.seconds < job.most_seconds
    ]
