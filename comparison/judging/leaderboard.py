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
from reference.statuses import AGREES, DISAGREES

SOLVED, WRONG, UNDECIDED, NOT_APPLICABLE = SCORES
HERE, SHIPPED = "this run", "shipped"


def derived(study: Study, tables: Tables) -> dict[str, Rows]:
    """The suite's three tables, if the study is of the suite. Built-in methods that did not run have shipped scores."""
    truth = next((method for method in study.own_methods() if isinstance(method, SuiteTruth)), None)
    if truth is None:
        return {}
    choices = [choice for scan in study.scan for choice in scan.methods or () if choice is not truth]
    names = list(dict.fromkeys(choice if isinstance(choice, str) else choice.name for choice in choices))
    scores = _scores(names, table_of("suite", truth.problems), tables, study.reference_seconds)
    scores += [
        row | {"source": SHIPPED}
        for row in suite.rows_in(suite.SCORES)
        if row["problem"] in truth.points and row["method"] not in choices
    ]
    ranked = ranking(table_of("problem_scores", scores))
    return {"suite": truth.problems, "problem_scores": scores, "leaderboard": ranked}


def ranking(scores: pd.DataFrame) -> Rows:
    """By fewest wrong, then most solved, then least cost."""
    rows = []
    for (method, source), own in scores.groupby(["method", "source"], sort=False):
        solved = own[own.result == SOLVED]
        counts: dict[str, Any] = {result: int((own.result == result).sum()) for result in SCORES}
        merits = {"reach": solved.log_phase.min(), "cost": typical(solved.cost)}
        rows.append({"method": method, **counts, **merits, "source": source})
    return sorted(rows, key=lambda row: (row[WRONG], -row[SOLVED], math.isnan(row["cost"]), row["cost"]))


def _scores(methods: list[str], problems: pd.DataFrame, tables: Tables, unit: float) -> Rows:
    about = ["problem", "tier", "log_phase"]
    verdicts = tables["verdicts"].merge(problems[[*about, *POINT_COLUMNS]].drop_duplicates())
    values = tables["results"].merge(problems[["problem", *POINT_COLUMNS, "observable", "target"]])
    found = {}
    for verdict in verdicts.to_dict("records"):
        own = values[(values.method == verdict["method"]) & (values.problem == verdict["problem"])]
        found[verdict["method"], verdict["problem"]] = _score(verdict, own, unit)
    return [
        {"method": method, **problem, "source": HERE}
        | found.get((method, problem["problem"]), {"result": NOT_APPLICABLE})
        for method in methods
        for problem in problems[about].drop_duplicates().to_dict("records")
    ]


def _score(verdict: Mapping[Any, Any], values: pd.DataFrame, unit: float) -> dict[str, Any]:
    """In the suite, `agrees` needs every target to be met."""
    if verdict["verdict"] != AGREES:
        return {"result": WRONG if verdict["verdict"] == DISAGREES else UNDECIDED, "cause": verdict["cause"]}
    time = verdict["cpu_seconds"] / verdict["shared_by"] / unit
    return {"result": SOLVED, "cost": cost(time, values.value - values.truth, values.error, values.target)}
