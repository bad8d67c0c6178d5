"""Remakes what the suite ships: `python -m benchmarks.suite truth`, and `python -m benchmarks.suite scores`.

The problems and their targets are read from suite.csv, and stay as they are.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from benchmarks.tables import FIGURES
from comparison import Run, benchmark, compare
from comparison.judging.leaderboard import SHIPPED, ranking
from comparison.methods import REGISTRY
from comparison.planning import suite
from comparison.storage.tables import COLUMNS, table_of
from reference import Point
from reference.couplings import POINT_COLUMNS
from reference.exact import is_cheap
from reports.figures import problems, style

# Away from the seeds that users run, so that flux is never scored against its own samples.
SEED = 271828
FIXED = ["problem", "tier", *POINT_COLUMNS, "observable", "target", "purpose"]
# The truth's error is at most the target over this.
SHARPER = 3
# In CPU seconds: flux's first budget, that of a second route, and that of the severity.
FIRST_BUDGET, CHECKING_BUDGET, SEVERITY_BUDGET = 4, 8, 2
# Below this log_phase, plain reweighting gives no check. The methods that do first have to learn, and get this budget.
SEVERE, SEVERE_BUDGET = -5, 40
# No exact value is stated more sharply, since its own error leaves out rounding.
SMALLEST_ERROR = 1e-7
# Values from other programs, with other algorithms. tests/data/README.md has their origin.
ELSEWHERE = [
    Path(__file__).parent.parent.parent / f"tests/data/{name}.csv" for name in ("xy", "weak_field", "transition")
]
LARGEST_PULL = 4


def truth(folder: Path, **options: Any) -> None:
    rows = table_of("suite", suite.rows_in(suite.PROBLEMS))[FIXED]
    places = rows.drop_duplicates("problem").set_index("problem")[POINT_COLUMNS]
    points = {name: Point(**place) for name, place in places.iterrows()}
    options |= {"seed": SEED, "report": False}
    made = sharpened(rows, points, out=folder / "values", **options)
    rows = rows.merge(_ok(made.results).rename(columns={"method": "made_by"}))
    rows["error"] = rows.error.clip(SMALLEST_ERROR)
    rows = rows.merge(severities(points, out=folder / "severity", **options))
    rows = rows.merge(checks(rows, points, out=folder / "checks", **options), how="left")
    pulls = (rows.value - rows.check) / np.hypot(rows.error, rows.check_error)
    print(rows.assign(pull=pulls).drop(columns=[*POINT_COLUMNS, "purpose"]).to_string())
    if pulls.abs().max() > LARGEST_PULL:
        raise SystemExit("A value fails its check. Nothing was written.")
    _write(rows[COLUMNS["suite"]], suite.PROBLEMS)
    phases = made.phases.merge(places.reset_index())
    _write(phases[["problem", "phase", "observable", "value", "error", "status"]], suite.PHASES)
    manual.show("problems", manual.problems())


def sharpened(rows: pd.DataFrame, points: dict[Any, Point], **options: Any) -> Run:
    """Exact values, or flux for as long as it takes."""
    budgets = pd.Series(float(FIRST_BUDGET), list(points))
    while True:
        scans = [own.columns() | {"methods": _maker(own), "budget": budgets[name]} for name, own in points.items()]
        run = compare(scan=scans, **options)
        found = rows.merge(_ok(run.results), how="left")
        # A value that is not ok gets twice the time.
        shortfall = ((SHARPER * found.error / found.target) ** 2).fillna(2).groupby(found.problem).max()
        if (shortfall <= 1).all():
            return run
        print(shortfall[shortfall > 1].to_string())
        budgets *= (1.2 * shortfall).where(shortfall > 1, 1)


def severities(points: dict[Any, Point], **options: Any) -> pd.DataFrame:
    """One that is not `ok` gets more time."""
    scans: list[dict[str, Any]] = [
        point.columns() | {"methods": _maker(point), "budget": SEVERITY_BUDGET} for point in points.values()
    ]
    while True:
        found = compare(scan=scans, severity=True, **options).severity
        if (found.status == "ok").all():
            return found[[*POINT_COLUMNS, "log_phase", "log_phase_error"]]
        for scan, status in zip(scans, found.status, strict=True):
            scan["budget"] *= 1 if status == "ok" else 4


def checks(rows: pd.DataFrame, points: dict[Any, Point], **options: Any) -> pd.DataFrame:
    """For each value, the sharpest from a route that shares no numerical code with the one that made it."""
    phases = rows.groupby("problem").log_phase.first()
    scans = [point.columns() | _checker(point, phases[name]) for name, point in points.items()]
    ours = _ok(compare(scan=scans, **options).results)
    others = pd.concat(pd.read_csv(path, dtype={"lattice": str, "mu": float}) for path in ELSEWHERE)
    others = others.assign(model=others.model.fillna("su3"), method="a separate program: " + others.method)
    found = pd.concat([ours, others[ours.columns]]).merge(rows[[*POINT_COLUMNS, "observable"]])
    sharpest = found.sort_values("error").drop_duplicates([*POINT_COLUMNS, "observable"])
    return sharpest.rename(columns={"method": "checked_by", "value": "check", "error": "check_error"})


def _maker(point: Point) -> str:
    return "exact" if is_cheap(point) else "flux"


def _checker(point: Point, log_phase: float) -> dict[str, Any]:
    if is_cheap(point) or log_phase > SEVERE:
        return {"methods": "flux" if is_cheap(point) else "reweighting", "budget": CHECKING_BUDGET}
    return {"methods": "contour" if point.model.group.continuous else "density_of_states", "budget": SEVERE_BUDGET}


def _ok(results: pd.DataFrame) -> pd.DataFrame:
    return results.loc[results.status == "ok", ["method", *POINT_COLUMNS, "observable", "value", "error"]]


def _write(rows: pd.DataFrame, path: Path) -> None:
    rough = [name for name in rows if name.endswith(("error", "cost"))]
    rows = rows.assign(**{name: rows[name].map(lambda value: float(f"{value:.3g}")) for name in rough})
    rows.to_csv(path, index=False, float_format="%.9g")


def scores(folder: Path, seed: int, write: bool, **options: Any) -> None:
    """Of every built-in method. Those of seed 0 are shipped, and those of another are set against them."""
    run = benchmark(list(REGISTRY), seed=seed, out=folder / f"seed-{seed}", report=False, **options)
    print(run.leaderboard.to_string(index=False))
    if seed:
        manual.show("second-seed", against_shipped(run), write)
        return
    _write(run.problem_scores.drop(columns="source"), suite.SCORES)
    manual.show("leaderboard", manual.leaderboard())
    with style.theme():
        problems.results(run.problem_scores, run.leaderboard).savefig(FIGURES / "suite.png", dpi=130)


def against_shipped(run: Run) -> manual.Table:
    """The methods whose place or results differ from the shipped ones. It prints those results as it goes."""
    shipped = table_of("problem_scores", suite.rows_in(suite.SCORES))
    both = run.problem_scores.merge(shipped, on=["method", "problem"], suffixes=("", "_shipped"))
    changed = both.query("result != result_shipped")[["method", "problem", "result", "result_shipped"]]
    print(changed.to_string(index=False))
    before, after = (
        {row["method"]: row | {"place": place} for place, row in enumerate(ranking(own.assign(source=SHIPPED)), 1)}
        for own in (shipped, run.problem_scores)
    )
    yield ["Method", "Place", "Solved", "Wrong", "Results that changed"]
    for method, old in before.items():
        new, count = after[method], sum(changed.method == method)
        if count or old["place"] != new["place"]:
            yield [f"`{method}`", *(f"{old[name]} → {new[name]}" for name in ("place", "solved", "wrong")), count]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("truth", "scores"))
    parser.add_argument("--seed", type=int, default=0, help="for the scores")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/suite-remade"))
    manual.add_flag(parser)
    given = parser.parse_args()
    if given.part == "truth":
        truth(given.out, workers=given.workers)
    else:
        scores(given.out, given.seed, given.write, workers=given.workers)


if __name__ == "__main__":
    main()
