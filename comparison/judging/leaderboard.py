"""The suite's scores: what became of each problem, and the methods in order of merit. docs/suite.md has the rules."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.methods.suite_truth import SuiteTruth
from comparison.planning import suite
from comparison.planning.study import Study
from comparison.storage.tables import SCORES, Tables, table_of
from reference.cost import cost, typical
from reference.couplings import POINT_COLUMNS
from reference.devices import CPU
from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE, Cause

SOLVED, WRONG, UNDECIDED, NOT_APPLICABLE = SCORES
# A score's `source`: this run, or the table of the built-in methods' scores that comes with the package.
HERE = "this run"
SHIPPED = "shipped"


def derived(study: Study, tables: Tables) -> dict[str, Rows]:
    """The rows of the suite's three tables, from a run's other `tables`, or none unless the `study` runs the suite.

    The built-in methods that did not run get their shipped scores.
    """
    truth = next((method for method in study.own_methods() if isinstance(method, SuiteTruth)), None)
    if truth is None:
        return {}
    # Each choice is the name of a built-in method, or a user's method as an object.
    choices = [choice for scan in study.scan for choice in scan.methods or () if choice is not truth]
    names = dict.fromkeys(choice if isinstance(choice, str) else choice.name for choice in choices)
    problems = table_of("suite", truth.problems)
    # Each method's verdict at each problem, and its values beside their targets, the errors that the problem asks for.
    verdicts = tables["verdicts"].merge(problems[["problem", *POINT_COLUMNS]].drop_duplicates())
    values = tables["results"].merge(problems[["problem", *POINT_COLUMNS, "observable", "target"]])
    # A method keeps the result NOT_APPLICABLE at any problem where it has no verdict.
    scores = {
        (name, problem["problem"]): {"method": name, **problem, "source": HERE, "result": NOT_APPLICABLE}
        for name in names
        for problem in problems[["problem", "tier", "log_phase"]].to_dict("records")
    }
    # Our own methods stop at the budget. A user's call cannot be interrupted, so it may have run past that.
    scripted = [choice.name for choice in choices if not isinstance(choice, str)]
    budget = study.scan[0].max_budget or study.scan[0].budget or math.inf
    is_late = verdicts.method.isin(scripted) & (verdicts.fixed_seconds > budget) & (verdicts.verdict == AGREES)
    verdicts.loc[is_late, ["verdict", "cause"]] = INCONCLUSIVE, Cause.OVER_BUDGET
    for verdict in verdicts.to_dict("records"):
        entry = verdict["method"], verdict["problem"]
        if entry in scores:
            scores[entry] |= _score(verdict, values, study.reference_seconds)
    rows: list[Any] = list(scores.values())
    # The test is against `choices` and not `names`, so a user's method cannot displace a built-in one of the same name.
    for row in suite.rows_in(suite.SCORES):
        if row["problem"] in truth.points and row["method"] not in choices:
            rows.append(row | {"source": SHIPPED})
    board = ranking(table_of("problem_scores", rows))
    devices = tables["results"].groupby("method").device.first()
    for row in board:
        row["device"] = CPU if row["source"] == SHIPPED else devices.get(row["method"])
    return {"suite": truth.problems, "problem_scores": rows, "leaderboard": board}


def ranking(scores: pd.DataFrame) -> Rows:
    """The leaderboard from the `scores` at each problem: by fewest wrong, then most solved, then least cost.

    An unknown cost comes last. `reach` is the logarithm of the smallest average phase among the solved problems.
    """
    rows: Rows = []
    for (method, source), problems in scores.groupby(["method", "source"], sort=False):
        solved = problems[problems.result == SOLVED]
        counts = {result: sum(problems.result == result) for result in SCORES}
        rows.append(dict(counts, method=method, source=source, reach=solved.log_phase.min(), cost=typical(solved.cost)))
    return sorted(rows, key=lambda row: (row[WRONG], -row[SOLVED], math.isnan(row["cost"]), row["cost"]))


def _score(verdict: Mapping[Any, Any], values: pd.DataFrame, reference_seconds: float) -> dict[str, Any]:
    """What one verdict scores. In the suite, `agrees` already means that every target is met."""
    if verdict["verdict"] != AGREES:
        return {"result": WRONG if verdict["verdict"] == DISAGREES else UNDECIDED, "cause": verdict["cause"]}
    values = values[(values.method == verdict["method"]) & (values.problem == verdict["problem"])]
    # Jobs that share a simulation share its CPU time. The unit is the time of a fixed computation on the same machine.
    time, fixed = (
        verdict[name] / verdict["shared_by"] / reference_seconds for name in ("cpu_seconds", "fixed_seconds")
    )
    return {"result": SOLVED, "cost": cost(time, fixed, values.value - values.truth, values.error, values.target)}
