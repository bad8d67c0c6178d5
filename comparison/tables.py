"""From stored samples to the tables of a run, and those tables as CSV files."""

from __future__ import annotations

import logging
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from comparison import advice, diagnostics, starts, verdicts
from comparison.folder import write_atomically
from comparison.methods.base import Outcome, Rows, Simulation
from comparison.plan import Job
from comparison.series import Series
from comparison.statistics.difference import Difference
from comparison.statistics.gamma import Estimate
from comparison.store import Store
from comparison.study import Study
from comparison.verdicts import Verdict
from reference import Point
from reference.observables import BOUNDED, POINT_COLUMNS, Key
from reference.peaks import Peak, find_peak

log = logging.getLogger("comparison")

WHERE = ["method", *POINT_COLUMNS]
VALUE = ["observable", "distance", "value", "error"]
COMPARED = ["truth", "truth_error", "pull"]
EXPLAINED = ["cause", "bounded", "loose"]
COLUMNS = {
    "results": [*WHERE, *VALUE, "tau_int", "status", "cpu_seconds", "r_hat", "samples", *COMPARED, "note"]
    + ["warm_up", "replicas", "protected_share", "runaway_share", "average_phase", "average_phase_error"]
    + ["round_trips"],
    "verdicts": [
        *WHERE,
        "verdict",
        "reason",
        "truth_method",
        "bound",
        "worst",
        "pull",
        "p_value",
        "expected",
        "cpu_seconds",
        "shared_by",
        *EXPLAINED,
    ],
    "starts": [*WHERE, "start", "verdict", "reason", *EXPLAINED, "bound", "worst", "pull", "p_value"]
    + [*(f"{name}{suffix}" for name in BOUNDED for suffix in ("", "_error")), "phase", "phase_verdict", "phase_reason"],
    "phases": [*WHERE, "phase", "observable", "value", "error", "status"],
    "steps": [*WHERE, *VALUE, "step", "status", "order", "slope"],
    "masses": [*WHERE, *VALUE, "status", *COMPARED],
    "diagnostics": [*WHERE, "diagnostic", "value", "result", "number", "warn", "fail"],
    "scores": [
        "method",
        "diagnostic",
        "caught",
        "missed",
        "false_alarms",
        "rightly_quiet",
        "warned_when_wrong",
        "warned_when_right",
    ],
    "curves": [*WHERE, "curve", "label", "x", "y", "error"],
    "slices": [*WHERE, "x", "y", "l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar"],
    "peaks": [*WHERE[:-1], "observable", *Peak._fields],
    "failures": [*WHERE, "reason"],
}
LATER_TABLES = ("starts", "phases")
TEXT = {"method", "lattice", "observable", "status", "note", "verdict", "reason", "truth_method", "worst", "expected"}
TEXT |= {
    "diagnostic",
    "result",
    "number",
    "curve",
    "label",
    "start",
    "phase",
    "phase_verdict",
    "phase_reason",
    *EXPLAINED,
}
# A spreadsheet would run a cell that starts like this, unless an apostrophe comes first.
FORMULA = re.compile(r"^(?='*[=+\-@\t\r])")

Tables = dict[str, pd.DataFrame]


def make_tables(study: Study, jobs: list[Job], folder: Path, failures: Mapping[Simulation, str]) -> Tables:
    """One point at a time, so that only one simulation's samples are in memory."""
    by_point: dict[Point, list[Job]] = defaultdict(list)
    sharing: dict[Simulation | None, int] = defaultdict(int)
    for job in jobs:
        by_point[job.point].append(job)
        sharing[job.simulation] += 1
    rows: dict[str, Rows] = defaultdict(list)
    for here in by_point.values():
        outcomes = {job.method.name: _outcome(study, job, folder, failures) for job in here}
        truth = _truth(here, outcomes)
        for job in here:
            outcome = outcomes[job.method.name]
            found = _rows(study, job, outcome, truth, outcomes[truth.method.name] if truth else None)
            for row in found["verdicts"]:
                row["shared_by"] = sharing[job.simulation] if job.simulation else 1
            for table, entries in found.items():
                rows[table] += [{"method": job.method.name, **job.point.columns(), **entry} for entry in entries]
    tables = {name: _typed(pd.DataFrame(rows[name], columns=columns)) for name, columns in COLUMNS.items()}
    tables["scores"] = diagnostics.scores(tables["diagnostics"], tables["verdicts"])
    tables["peaks"] = _peaks(tables["results"])
    return tables


def write_tables(tables: Tables, folder: Path) -> None:
    for name, table in tables.items():
        inert = {column: table[column].map(lambda cell: FORMULA.sub("'", cell)) for column in TEXT & set(table)}
        write_atomically(folder / f"{name}.csv", table.assign(**inert).to_csv(index=False))


def read_tables(folder: Path) -> Tables:
    """Tables and columns that an earlier release did not write are empty."""
    tables = {}
    for name, columns in COLUMNS.items():
        if name in LATER_TABLES and not (folder / f"{name}.csv").exists():
            tables[name] = _typed(pd.DataFrame(columns=columns))
            continue
        table = pd.read_csv(
            folder / f"{name}.csv",
            dtype=dict.fromkeys(TEXT, str),
            keep_default_na=False,
            na_values={column: [""] for column in columns if column not in TEXT},
        )
        plain = {column: table[column].map(_without_apostrophe) for column in TEXT & set(table)}
        tables[name] = table if name == "scores" else _typed(table.assign(**plain).reindex(columns=columns))
    return tables


def are_saved(folder: Path) -> bool:
    return all((folder / f"{name}.csv").exists() for name in COLUMNS if name not in LATER_TABLES)


def _peaks(results: pd.DataFrame) -> pd.DataFrame:
    """The peaks in μ of the susceptibility and the heat capacity."""
    trusted = results[results.observable.isin(["susceptibility", "heat_capacity"]) & (results.status == "ok")]
    rows = [
        (*scan, *peak)
        for scan, curve in trusted.groupby(COLUMNS["peaks"][:5], sort=False)
        if (peak := find_peak(curve.mu, curve.value, curve.error))
    ]
    return _typed(pd.DataFrame(rows, columns=COLUMNS["peaks"]))


def _without_apostrophe(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    whole = {"distance", "samples", "warm_up", "replicas", "shared_by"}
    types = {column: str if column in TEXT else "Int64" if column in whole else float for column in table}
    text = TEXT & set(table)
    return table.astype(dict.fromkeys(text, object)).fillna(dict.fromkeys(text, "")).astype(types)


def _outcome(study: Study, job: Job, folder: Path, failures: Mapping[Simulation, str]) -> Outcome | str:
    """The job's outcome, or why it has none."""
    if job.simulation is None:
        return job.method.analyse(job.point, Series((), {}, math.nan))
    if job.simulation in failures:
        return failures[job.simulation]
    series = Store.of(folder, job.simulation, study.seed).load(job.samples)
    if series is None:
        return Outcome({})
    try:
        with np.errstate(all="ignore"):
            outcome = job.method.analyse(job.point, series)
    except Exception as error:
        log.error("%s at %s could not be analysed: %r", job.method.name, job.point, error)
        return f"its analysis raised {error!r}"
    outcome.columns |= {"cpu_seconds": series.cpu_seconds, "samples": series.length * series.bin * len(series.chains)}
    for key, result in outcome.estimates.items():
        if study.precision and key.observable in BOUNDED and result.error > study.precision and not result.note:
            remedy, _ = advice.to_reach(result, Estimate(result.value, 0), study.precision)
            note = f"the precision of {study.precision:g} was not reached; {remedy}"
            outcome.estimates[key] = replace(result, note=note)
    return outcome


def _truth(here: list[Job], outcomes: Mapping[str, Outcome | str]) -> Job | None:
    """The highest authority that qualifies, or else the highest that has values."""
    candidates = [
        (verdicts.fault(outcome.estimates) is None, job.method.authority, index)
        for index, job in enumerate(here)
        if job.method.authority and isinstance(outcome := outcomes[job.method.name], Outcome) and outcome.estimates
    ]
    return here[max(candidates)[2]] if candidates else None


def _rows(
    study: Study, job: Job, outcome: Outcome | str, truth: Job | None, true: Outcome | str | None
) -> dict[str, Rows]:
    judged = (
        not job.method.authority
        or bool(job.expect)
        or truth is not None
        and truth.method.authority > job.method.authority
    )
    known = true if isinstance(true, Outcome) and truth is not job else Outcome({})
    truth_name = truth.method.name if truth and truth is not job else ""
    if isinstance(outcome, str):
        rows: dict[str, Rows] = {"failures": [{"reason": outcome}]}
        verdict, columns = Verdict("inconclusive", f"the run failed: {outcome}", "failed"), {}
    else:
        rows, columns = dict(outcome.tables), outcome.columns
        rows["results"] = [
            key._asdict() | vars(result) | columns | _compared(result, known.estimates.get(key))
            for key, result in outcome.estimates.items()
        ]
        true_masses = {
            Key(row["observable"], row["distance"]): Estimate(row["value"], row["error"])
            for row in known.tables.get("masses", [])
        }
        rows["masses"] = [
            row
            | _compared(Estimate(row["value"], row["error"]), true_masses.get(Key(row["observable"], row["distance"])))
            for row in rows.get("masses", [])
        ]
        if not outcome.estimates:
            verdict = Verdict("inconclusive", "it has no samples yet; let the study run on", "short")
        elif not known.estimates:
            reason = "there is no truth to compare with; add flux or exact to --methods, or let it run"
            verdict = Verdict("inconclusive", reason, "no_truth")
        else:
            verdict = verdicts.judge(job.point, outcome.estimates, known.estimates, truth_name, study.tolerance)
            rows["starts"] = starts.rows(job.point, outcome, known, truth_name, study.tolerance)
    about = {"truth_method": truth_name, "expected": job.expect, "cpu_seconds": columns.get("cpu_seconds")}
    return rows | {"verdicts": [verdict._asdict() | about] if judged else []}


def _compared(result: Estimate, truth: Estimate | None) -> dict[str, float]:
    return (
        {"truth": truth.value, "truth_error": truth.error, "pull": Difference.of(result, truth).pull} if truth else {}
    )
