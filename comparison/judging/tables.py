"""From stored samples to the tables of a run."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from comparison.analysis import portrait, transitions
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome, Rows
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice, guesses, scores, starts, verdicts
from comparison.judging.verdicts import Verdict
from comparison.methods.base import Simulation
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.storage.store import Store
from comparison.storage.tables import COLUMNS, Tables, table_of
from reference import Point
from reference.observables import BOUNDED, Key

log = logging.getLogger("comparison")

# The chains' histories take thousands of rows at each point, and the report shows them only for lone points.
MOST_PORTRAYED = 4


def make_tables(
    study: Study, jobs: list[Job], folder: Path, failures: Mapping[Simulation, str], call_all: Callable[[list], list]
) -> Tables:
    """`call_all` runs the analyses, each of which has one simulation's samples in memory."""
    by_point: dict[Point, list[Job]] = defaultdict(list)
    sharing: dict[Simulation | None, int] = defaultdict(int)
    for job in jobs:
        by_point[job.point].append(job)
        sharing[job.simulation] += 1
    rows: dict[str, Rows] = defaultdict(list)
    notices: dict[Notice, None] = {}
    in_order = [job for here in by_point.values() for job in here]
    portrayed = len(by_point) <= MOST_PORTRAYED
    analysed = iter(call_all([partial(_outcome, study, job, folder, failures, portrayed) for job in in_order]))
    for here in by_point.values():
        outcomes = {job.method.name: next(analysed) for job in here}
        for job in here:
            outcome = outcomes[job.method.name]
            for text in outcome.notices if isinstance(outcome, Outcome) else ():
                notices[Notice(f"{job.method.name} at {job.point}", "notice", text)] = None
            truth = _truth(job, here, outcomes)
            found = _rows(study, job, outcome, truth, outcomes[truth.method.name] if truth else None)
            for row in found["verdicts"] + found.get("results", []):
                row["shared_by"] = sharing[job.simulation] if job.simulation else 1
            for table, entries in found.items():
                rows[table] += [{"method": job.method.name, **job.point.columns(), **entry} for entry in entries]
    for notice in notices:
        log.warning("%s", notice)
    rows["notices"] = [notice._asdict() for notice in (*study.notices, *notices)]
    tables = {name: table_of(name, rows[name]) for name in COLUMNS}
    labelled = scores.labelled(tables["diagnostics"], tables["verdicts"], tables["starts"])
    derived = {
        "scores": scores.scores(labelled),
        "roc": scores.roc(labelled),
        "start_scores": scores.scores(scores.labelled(tables["start_diagnostics"], tables["starts"])),
    } | transitions.derived(tables, [row["shared_by"] for row in rows["results"]])
    return tables | {name: table_of(name, own) for name, own in derived.items()}


def _outcome(
    study: Study, job: Job, folder: Path, failures: Mapping[Simulation, str], portrayed: bool
) -> Outcome | str:
    """The job's outcome, or why it has none."""
    if job.simulation is None:
        return _without_samples(job.method.analyse(job.point, History((), {}, math.nan)), portrayed)
    if job.simulation in failures:
        return failures[job.simulation]
    faults: list[str] = []
    history = replace(Store.of(folder, job.simulation, study.seed), complain=faults.append).load(job.samples)
    if history is None:
        return Outcome({}, notices=faults)
    try:
        with np.errstate(all="ignore"):
            outcome = job.method.analyse(job.point, history)
    except Exception as error:
        log.error("%s at %s could not be analysed: %r", job.method.name, job.point, error)
        return f"its analysis raised {error!r}"
    outcome.notices += faults
    outcome.columns |= {
        "cpu_seconds": history.cpu_seconds,
        "samples": history.length * history.bin * len(history.chains),
    }
    for key, result in outcome.estimates.items():
        if study.precision and key.observable in BOUNDED and result.error > study.precision and not result.note:
            remedy, _ = advice.to_reach(result, Estimate(result.value, 0), study.precision)
            note = f"the precision of {study.precision:g} was not reached; {remedy}"
            outcome.estimates[key] = replace(result, note=note)
    return _without_samples(outcome, portrayed)


def _without_samples(outcome: Outcome, portrayed: bool) -> Outcome:
    if portrayed and outcome.history:
        outcome.tables["histories"] = portrait.rows(outcome.history, outcome.columns.get("warm_up", 0))
    return replace(outcome, history=None)


def _truth(job: Job, here: list[Job], outcomes: Mapping[str, Outcome | str]) -> Job | None:
    """The highest authority that qualifies, or else the one that the shortest extension would mend.

    An authority that does not qualify, or has a verdict expected of it, is held against a higher one if there is one.
    """
    shortfalls = {}
    for index, other in enumerate(here):
        if other.method.authority and isinstance(outcome := outcomes[other.method.name], Outcome) and outcome.estimates:
            fault = verdicts.fault(outcome.estimates)
            shortfalls[index] = fault.shortfall if fault else 0
    if job.expect or shortfalls.get(here.index(job)):
        higher = {
            index: own for index, own in shortfalls.items() if here[index].method.authority > job.method.authority
        }
        shortfalls = higher or shortfalls
    best = min(shortfalls, key=lambda index: (shortfalls[index], -here[index].method.authority), default=None)
    return None if best is None else here[best]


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
        if known.estimates:
            zeros = {key: Estimate(0.0, 0.0) for key in outcome.estimates if key.is_imaginary}
            known = replace(known, estimates=known.estimates | zeros)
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
        for row in rows.get("corrections", []):
            if (key := Key(row["observable"])) in known.estimates:
                bias = Difference.of(outcome.estimates[key], known.estimates[key])
                row |= {"bias": bias.value, "bias_error": bias.error}
        if not outcome.estimates:
            verdict = Verdict("inconclusive", "it has no samples yet; let the study run on", "short")
        elif not known.estimates:
            missing = "exact" if job.method.authority else "flux or exact"
            reason = f"there is no truth to compare with; add {missing} to --methods, or let it run"
            verdict = Verdict("inconclusive", reason, "no_truth")
        else:
            verdict = verdicts.judge(job.point, outcome.estimates, known.estimates, truth_name, study.tolerance)
            verdict = starts.unless_in_one_phase(verdict, job.point, outcome, known, study.tolerance)
            verdict = guesses.unless_guessed(verdict, job.point, outcome, known, study.tolerance)
            rows["starts"] = starts.rows(job.point, outcome, known, truth_name, study.tolerance)
    about = {"truth_method": truth_name, "expected": job.expect, "cpu_seconds": columns.get("cpu_seconds")}
    return rows | {"verdicts": [verdict._asdict() | about] if judged else []}


def _compared(result: Estimate, truth: Estimate | None) -> dict[str, float]:
    return (
        {"truth": truth.value, "truth_error": truth.error, "pull": Difference.of(result, truth).pull} if truth else {}
    )
