"""Results that were made elsewhere."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from comparison.analysis.chains import step_rows, with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import extrapolate, fitted_order
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.base import Method
from comparison.reading.results import Entry
from reference import Point
from reference.observables import Key, vanishes


class Given(Method):
    def __init__(self, name: str, entries: Iterable[Entry]) -> None:
        self.name = name
        self.entries: dict[Point, list[Entry]] = defaultdict(list)
        for entry in entries:
            self.entries[entry.point].append(entry)

    def refusal(self, point: Point) -> str | None:
        return None if point in self.entries else f"{self.name} has no rows at {point}"

    def description(self) -> dict[str, Any]:
        return {"name": self.name, "entries": [entry for entries in self.entries.values() for entry in entries]}

    def simulation(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        by_key: dict[Key, dict[float, Estimate]] = defaultdict(dict)
        for entry in self.entries[point]:
            key, result = Key(entry.observable, entry.distance), Estimate(entry.value, entry.error)
            if entry.status != "ok":
                result = result.flagged(entry.status, f"the file gives the status {entry.status}")
            if entry.error == 0 and not (entry.value == 0 and vanishes(point, key)):
                result = result.flagged("no_error", "the error is zero")
            by_key[key][entry.step] = result
        outcome = Outcome({}, tables={"steps": []})
        for key, by_step in by_key.items():
            # A row with no step is the user's own limit.
            if 0 in by_step:
                outcome.estimates[key] = by_step[0]
            else:
                order = fitted_order(by_step)
                outcome.estimates[key] = extrapolate(by_step, order)
                outcome.tables["steps"] += step_rows(key, by_step, order)
        # No budget of ours makes these errors smaller.
        fixed = {key: replace(result, systematic=result.error, given=True) for key, result in outcome.estimates.items()}
        return replace(outcome, estimates=with_faults_of_parts(fixed))
