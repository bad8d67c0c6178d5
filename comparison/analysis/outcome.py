"""What the analysis of one method at one point gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import Estimate
from comparison.reading.notices import Guess
from reference.observables import Key
from reference.statuses import Status

Rows = list[dict[str, Any]]
Estimates = dict[Key, Estimate]


@dataclass
class Outcome:
    """`columns` go into results.csv beside the estimates; `tables` hold rows for the other tables.

    `starts` has the estimates from each start's chains alone. Where two phases coexist, `phases` has those of each.
    `notices` are shown on the terminal and in the report. `history` has the series whose means were taken.
    `guesses` are those that went into reading a judged file. `failure` says why there is no result, if the run failed.
    `targets` are the errors that a problem of the suite asks for.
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

    def flag(self, status: Status, note: str) -> None:
        """Give a fault of the whole run to every estimate, each start's too."""
        for estimates in (self.estimates, *self.starts.values()):
            estimates.update({key: result.flagged(status, note) for key, result in estimates.items()})
