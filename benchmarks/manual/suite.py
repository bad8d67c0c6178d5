"""Remakes what the benchmark suite ships, its truth and our methods' scores, and makes its tables from those files.

The problems and their targets are read from suite.csv, and stay as they are.
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.truth import values_of_other_programs
from benchmarks.manual.files import save_figure, ship
from benchmarks.running import kept
from benchmarks.tables import Table, code, measured, write
from comparison import Run
from comparison.judging.leaderboard import SHIPPED, ranking
from comparison.methods import REGISTRY
from comparison.planning.suite import PHASES, PROBLEMS, SCORES
from reference import Point
from reference.couplings import COUPLINGS, POINT_KEYS
from reference.exact import is_cheap
from reference.notation import exactly, roughly
from reports.figures import style
from reports.figures.problems import results as draw_results

# Users do not run this seed, so flux is never scored against its own samples.
SEED = 271828
# The truth's error is at most the target over this.
SHARPER = 3
# Below this `log_phase`, plain reweighting gives no check.
SEVERE = -5
# No exact value is stated more sharply, since its own error leaves out rounding.
SMALLEST_ERROR = 1e-7
# A value fails its check if the two are more errors apart than this.
LARGEST_PULL = 4
QUANTITY = [*POINT_KEYS, "observable"]


def problems() -> Table:
    """The problems of the suite."""
    for _, row in _shipped_problems().drop_duplicates("problem").iterrows():
        is_sampled = row.log_phase_error > 1e-4
        yield {
            "Tier": row.tier,
            "Problem": code(row.problem),
            "Model": code(row.model),
            "Lattice": row.lattice,
            "τ, κ, μ": ", ".join(exactly(row[name]) for name in COUPLINGS),
            "`log_phase`": measured(row, "log_phase") if is_sampled else roughly(round(row.log_phase, 2)),
            "Purpose": row.purpose,
        }


def leaderboard() -> Table:
    """The built-in methods, ranked by their shipped scores."""
    for row in ranking(pd.read_csv(SCORES).assign(source=SHIPPED)):
        yield {
            "Method": code(row["method"]),
            "Solved": row["solved"],
            "Wrong": row["wrong"],
            "Undecided": row["undecided"],
            "Not applicable": row["not_applicable"],
            "Reach": roughly(row["reach"]),
            "Cost": roughly(row["cost"]),
        }


def suite_scores() -> None:
    """Score every built-in method on the suite, and ship the scores."""
    run = kept("suite-scores", study="suite", methods=list(REGISTRY))
    ship(run.problem_scores.drop(columns="source"), SCORES)
    write("leaderboard", leaderboard())
    with style.theme():
        save_figure(draw_results(run.problem_scores, run.leaderboard), "suite")


def suite_truth() -> None:
    """Compute the answers to the suite's problems, check them by a second route, and ship them.

    Each file keeps the columns that it has now.
    """
    shipped = _shipped_problems()
    rows = shipped[["problem", "tier", *QUANTITY, "target", "purpose"]]
    # Each problem is one scan.
    scans = rows.drop_duplicates("problem").set_index("problem")[POINT_KEYS]
    scans["methods"] = ["exact" if is_cheap(Point.of(scan)) else "flux" for scan in scans.to_dict("records")]
    run = _sharp_values(scans.assign(budget=4.0), rows)
    severities = _severities(scans.assign(budget=2.0))
    rows = rows.merge(_ok_values(run).rename(columns={"method": "made_by"})).merge(severities)
    rows = rows.merge(_checks(scans.merge(severities)), how="left")
    rows["error"] = rows.error.clip(lower=SMALLEST_ERROR)
    rows["pull"] = (rows.value - rows.check) / np.hypot(rows.error, rows.check_error)
    print(rows.to_string())
    if rows.pull.abs().max() > LARGEST_PULL:
        sys.exit("A value fails its check. Nothing was written.")
    ship(rows[shipped.columns], PROBLEMS)
    ship(run.phases.merge(scans.reset_index())[pd.read_csv(PHASES).columns], PHASES)
    write("problems", problems())


def _shipped_problems() -> pd.DataFrame:
    return pd.read_csv(PROBLEMS, dtype={"lattice": str})


def _run(name: str, scans: pd.DataFrame, **settings: Any) -> Run:
    return kept(f"suite-truth/{name}", scan=scans.to_dict("records"), seed=SEED, **settings)


def _ok_values(run: Run) -> pd.DataFrame:
    return run.results.query("status == 'ok'")[["method", *QUANTITY, "value", "error"]]


def _sharp_values(scans: pd.DataFrame, targets: pd.DataFrame) -> Run:
    """Raises the budgets until every value is `ok`, and SHARPER times as precise as its target."""
    while True:
        run = _run("values", scans)
        rows = targets.merge(_ok_values(run), how="left")
        # The factor by which each problem's time falls short. It is 2 where a value is not `ok`.
        shortfall = ((SHARPER * rows.error / rows.target) ** 2).fillna(2).groupby(rows.problem).max()
        if shortfall.max() <= 1:
            return run
        scans["budget"] *= (1.2 * shortfall).where(shortfall > 1, 1)


def _severities(scans: pd.DataFrame) -> pd.DataFrame:
    """Raises the budgets until every `log_phase` is `ok`."""
    while True:
        rows = _run("severity", scans, severity=True).severity
        is_ok = rows.status == "ok"
        if is_ok.all():
            return rows[[*POINT_KEYS, "log_phase", "log_phase_error"]]
        scans["budget"] *= np.where(is_ok, 1, 4)


def _checks(problems: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, the sharpest value from a route that shares no numerical code with the one that made it."""
    ours = _ok_values(_run("checks", problems.apply(_checking_scan, axis=1, result_type="expand")))
    others = values_of_other_programs()[ours.columns]
    others["method"] = "a separate program: " + others.method
    sharpest = pd.concat([ours, others]).sort_values("error").drop_duplicates(QUANTITY)
    return sharpest.rename(columns={"method": "checked_by", "value": "check", "error": "check_error"})


def _checking_scan(problem: pd.Series) -> dict[str, Any]:
    point = Point.of(problem)
    if problem.methods == "exact":
        method, budget = "flux", 8
    elif problem.log_phase > SEVERE:
        method, budget = "reweighting", 8
    else:
        # These two first have to learn, and so get more time.
        method, budget = "contour" if point.model.group.continuous else "density_of_states", 40
    return point.columns() | {"methods": method, "budget": budget}
