"""The benchmark suite as a study: its problems, with the shipped truth beside the methods to be scored."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparison.planning.files import BUILT_IN
from comparison.settings import Several, whole_number
from reference import InputError
from reference.couplings import POINT_KEYS

if TYPE_CHECKING:
    from comparison.methods.suite_truth import SuiteTruth

NAME, VERSION = "suite", 1
# The true values, those within each phase where two coexist, and the scores of the built-in methods.
PROBLEMS, PHASES, SCORES = (BUILT_IN / f"{name}.csv" for name in (NAME, f"{NAME}-phases", f"{NAME}-scores"))
TIERS = {1: "one site and rings", 2: "small lattices", 3: "severe phases", 4: "transitions and the Silver Blaze"}
# These run if the caller names no method and judges no file.
METHODS = ("flux", "langevin")
# In CPU seconds. A run goes on up to MAX_BUDGET while its problem is undecided. With a lower cap, the slow schemes'
# counts of wrong answers vary more with the seed. With a higher one, tier 1 could take over five minutes.
BUDGET, MAX_BUDGET = 1, 27
# The problems fix these settings, so the caller may not give them.
FIXED = (*POINT_KEYS, "scan", "models", "tolerance", "severity")
# The columns of the template that the user's program fills in.
ANSWERS = ("value", "error", "cpu_seconds")


def is_meant(source: str | Path | None) -> bool:
    """Whether this `source` of a study names the suite. A user's file of that name comes first."""
    return source == NAME and not Path(NAME).is_file()


def truth_in(tiers: Any) -> SuiteTruth:
    """The shipped truth of these `tiers`, or of all if that is None."""
    problems = _problems_in(tiers)

    from comparison.methods.suite_truth import SuiteTruth

    names = {row["problem"] for row in problems}
    return SuiteTruth(problems, [row for row in rows_in(PHASES) if row["problem"] in names])


def template(tiers: Any) -> str:
    """A CSV table of the problems in these `tiers`, for a program to fill in and hand back. It has no truth."""
    # `target` is the error that the observable must reach for the problem to count as solved.
    asked = ["problem", *POINT_KEYS, "observable", "target"]
    text = io.StringIO()
    writer = csv.DictWriter(text, [*asked, *ANSWERS], lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: row[name] for name in asked} for row in _problems_in(tiers))
    return text.getvalue()


def _problems_in(tiers: Any) -> list[dict[str, Any]]:
    wanted = TIERS if tiers is None else Several(whole_number(1, len(TIERS)))("tier", tiers)
    return [row for row in rows_in(PROBLEMS) if row["tier"] in wanted]


def defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The title and the budgets of a study of the suite, as far as the caller's own `settings` leave them open."""
    if fixed := [key for key in FIXED if key in settings]:
        raise InputError(f"the suite's problems are fixed, so it takes no {fixed[0]}; --tier chooses among them")
    limits = {} if {"budget", "samples"} & set(settings) else {"budget": BUDGET, "max_budget": MAX_BUDGET}
    return {"title": f"The sign-problem suite, version {VERSION}", **limits}


def rows_in(path: Path) -> list[dict[str, Any]]:
    """The rows of the suite's CSV file at this `path`, read without pandas, which is slow to import."""
    with path.open(encoding="utf-8", newline="") as file:
        return [{name: _typed(name, cell) for name, cell in row.items()} for row in csv.DictReader(file)]


def _typed(name: str, cell: str) -> str | float | None:
    """A number as a float, and an empty cell as None. A lattice stays text, though that of a ring looks like `6`."""
    with suppress(ValueError):
        return cell if name == "lattice" else float(cell)
    return cell or None
