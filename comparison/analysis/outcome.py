"""`Outcome`: what the analysis of one method at one point gives, and what `comparison.judging` makes tables of."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import Estimate
from comparison.reading.notices import Guess
from reference.observables import Key
from reference.statuses import Status

# The rows of a table, each with its cells by column.
Rows = list[dict[str, Any]]
Estimates = dict[Key, Estimate]


@dataclass
class Outcome:
    """The result of one method at one point. Only the estimates must be given.

    Attributes:
        estimates: The value of each observable.
        columns: Further columns of results.csv, which are the same for all observables.
        tables: Rows for the other tables, by the table's name.
        starts: The estimates from each start's chains alone.
        phases: Where two phases coexist, the estimates in each.
        notices: Remarks that are shown on the terminal and in the report.
        history: The time series whose means were taken.
        guesses: What had to be assumed in reading a judged file.
        failure: Why there is no result, if the run failed.
        targets: The errors that a problem of the suite asks for.
    """

    estimates: Estimates
    columns: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Rows] = field(default_factory=dict)
    starts: dict[str, Estimates] = field(default_factory=dict)
    phases: dict[str, Estimates] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    history: History | None = None
    guesses: list[Guess] = field(default_factory=list)
    failure: str = ""
    targets: dict[Key, float] = field(default_factory=dict)

    def flag(self, status: Status, note: str, in_place_of: Container[Status] = (Status.OK,)) -> None:
        """Give the `status` and `note` of a fault of the whole run to every estimate with a status `in_place_of`."""
        for estimates in (self.estimates, *self.starts.values()):
            for key, result in estimates.items():
                if result.status in in_place_of:
                    estimates[key] = replace(result, status=status, note=note, shortfall=math.inf)
        for row in self.tables.get("masses", []):
            if row["status"] in in_place_of:
                row["status"] = status
