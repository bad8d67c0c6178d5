"""The suite's shipped values, as the method that all others are held against there."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome, Rows
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.algorithm import Algorithm
from reference import Point
from reference.observables import Key
from reference.statuses import Status


class SuiteTruth(Algorithm):
    """`problems` and `phases` are rows of suite.csv and suite-phases.csv. A run stores them, and so keeps its truth.

    A row of `problems` has the true value of one observable, and the `target`: the error that a method must reach.
    Where two thermodynamic phases coexist, a row of `phases` has a value in one of them.
    """

    name = "suite truth"
    # This is above any authority that a user would give a method.
    authority = 1000

    def __init__(self, problems: Rows, phases: Rows) -> None:
        self.problems, self.phases = problems, phases
        self.points = {row["problem"]: Point.of(row) for row in problems}

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "problems": self.problems, "phases": self.phases}

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        rows = {Key(row["observable"]): row for row in self.problems if self.points[row["problem"]] == point}
        phases: dict[str, dict[Key, Estimate]] = defaultdict(dict)
        for row in self.phases:
            if self.points[row["problem"]] == point:
                phases[row["phase"]][Key(row["observable"])] = _estimate(row)
        targets = {key: row["target"] for key, row in rows.items()}
        return Outcome({key: _estimate(row) for key, row in rows.items()}, phases=dict(phases), targets=targets)


def _estimate(row: dict[str, Any]) -> Estimate:
    """A shipped value. Its whole error counts as systematic, since no budget makes that error smaller."""
    # Only the rows of suite-phases.csv have a status.
    return Estimate(row["value"], row["error"], status=Status(row.get("status", Status.OK)), systematic=row["error"])
