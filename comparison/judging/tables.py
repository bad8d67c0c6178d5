"""From stored samples to the tables of a run."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from comparison.analysis import traces, transitions
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome, Rows
from comparison.analysis.statistics.difference import Difference
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice, leaderboard, scores, starts
from comparison.judging.evidence import Evidence
from comparison.judging.verdicts import Verdict, verdict_on
from comparison.methods.simulation import Simulation
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.severity import routes
from comparison.severity.nodes import Node
from comparison.storage import outcomes as saved_outcomes
from comparison.storage.store import Store
from comparison.storage.tables import COLUMNS, Tables, table_of
from reference.errors import log
from reference.observables import BOUNDED, Key
from reference.statuses import Cause

# The chains' histories take thousands of rows at each point, and the report shows them only for single points.
MOST_TRACED = 4


def make_tables(
    study: Study, jobs: list[Job], folder: Path, failures: Mapping[Simulation, str], call_all: Callable[[list], list]
) -> Tables:
    """`call_all` runs the analyses, each of which has one simulation's samples in memory."""
    rows, notices = rows_of(study, [job for job in jobs if not job.node], folder, failures, call_all)
    nodes = [job for job in jobs if job.node]
    rows["severity"], faults = routes.rows(study, node_results(study, nodes, folder, failures, call_all))
    rows["failures"] += [
        {"method": job.method.name, **job.point.columns(), "reason": failures[job.simulation]}
        for job in nodes
        if job.simulation and job.simulation in failures
    ]
    for notice in (*notices, *faults):
        log.warning("%s", notice)
    rows["notices"] = [notice._asdict() for notice in (*study.notices, *notices, *faults)]
    tables = {name: table_of(name, rows[name]) for name in COLUMNS}
    labelled = scores.labelled(tables["diagnostics"], tables["verdicts"], tables["starts"])
    by_start = scores.labelled(tables["start_diagnostics"], tables["starts"])
    derived = {"scores": scores.scores(labelled), "roc": scores.roc(labelled), "start_scores": scores.scores(by_start)}
    derived |= transitions.derived(tables, [row["shared_by"] for row in rows["results"]], study.models)
    derived |= leaderboard.derived(study, tables)
    return tables | {name: table_of(name, own) for name, own in derived.items()}


def node_results(
    study: Study, nodes: list[Job], folder: Path, failures: Mapping[Simulation, str], call_all: Callable[[list], list]
) -> dict[Node, Estimates]:
    """What the severity's runs gave."""
    analysed = call_all([partial(_outcome, study, job, folder, failures, False) for job in nodes])
    return {Node(job.node, job.point): outcome.estimates for job, outcome in zip(nodes, analysed, strict=True)}


def rows_of(
    study: Study, jobs: list[Job], folder: Path, failures: Mapping[Simulation, str], call_all: Callable[[list], list]
) -> tuple[dict[str, Rows], list[Notice]]:
    """The rows of these jobs, by table, and what their analyses noticed."""
    traced, sharing = len({job.point for job in jobs}) <= MOST_TRACED, Counter(job.simulation for job in jobs)
    analysed = call_all([partial(_outcome, study, job, folder, failures, traced) for job in jobs])
    by_point: dict[str, list[tuple[Job, Outcome]]] = defaultdict(list)
    for job, outcome in zip(jobs, analysed, strict=True):
        by_point[str(job.point.columns())].append((job, outcome))
    rows: dict[str, Rows] = defaultdict(list)
    notices: dict[Notice, None] = {}
    for here in by_point.values():
        for job, outcome in here:
            notices |= {Notice(f"{job.method.name} at {job.point}", "notice", text): None for text in outcome.notices}
            found = _rows(job, outcome, *_truth(job, outcome, here), study.tolerance)
            for row in found["verdicts"] + found["results"]:
                row["shared_by"] = sharing[job.simulation] if job.simulation else 1
            for table, entries in found.items():
                rows[table] += [{"method": job.method.name, **job.point.columns(), **entry} for entry in entries]
    return rows, list(notices)


def _outcome(study: Study, job: Job, folder: Path, failures: Mapping[Simulation, str], traced: bool) -> Outcome:
    """One job's samples, analysed. The samples themselves stay behind."""
    if job.simulation and job.simulation in failures:
        return Outcome({}, failure=failures[job.simulation])
    damage: list[str] = []
    history: History | None = History((), {}, math.nan)
    if job.simulation:
        history = replace(Store.of(folder, job.simulation, study.seed), complain=damage.append).load(job.samples)
    if history is None:
        return Outcome({}, notices=damage)
    try:
        with np.errstate(all="ignore"):
            outcome = saved_outcomes.of(job, history, folder, study.seed)
    except Exception as error:
        log.error("%s at %s could not be analysed: %r", job.method.name, job.point, error)
        return Outcome({}, failure=f"its analysis raised {error!r}")
    outcome.notices += damage
    if job.simulation:
        outcome.columns |= {"cpu_seconds": history.cpu_seconds, "samples": history.measurements}
        _note_precision(outcome, study.precision or math.inf)
    if traced and outcome.history:
        outcome.tables["histories"] = traces.rows(outcome.history, outcome.columns.get("warm_up", 0))
    return replace(outcome, history=None)


def _note_precision(outcome: Outcome, precision: float) -> None:
    for key, result in outcome.estimates.items():
        if key.observable in BOUNDED and result.error > precision and not result.note:
            _, text = advice.to_reach(result, Estimate(result.value, 0), precision)
            outcome.estimates[key] = result.noted(f"the precision of {precision:g} was not reached; {text}")


def _truth(job: Job, own: Outcome, here: list[tuple[Job, Outcome]]) -> tuple[Job | None, Outcome]:
    """The highest authority that qualifies, or else the one that the shortest extension would mend.

    An authority that does not qualify, or has a verdict expected of it, is held against a higher one if there is one.
    """

    def rank(candidate: tuple[Job, Outcome]) -> tuple[float, int]:
        fault = advice.fault(candidate[1].estimates)
        return fault.shortfall if fault else 0, -candidate[0].method.authority

    candidates = [(other, outcome) for other, outcome in here if other.method.authority and outcome.estimates]
    if job.expect or job.method.authority and advice.fault(own.estimates):
        candidates = [each for each in candidates if each[0].method.authority > job.method.authority] or candidates
    truth, true = min(candidates, key=rank, default=(job, own))
    return (None, Outcome({})) if truth is job else (truth, true)


def _rows(job: Job, outcome: Outcome, truth: Job | None, true: Outcome, tolerance: float) -> dict[str, Rows]:
    """One job's rows in each table."""
    # The true imaginary parts are zero.
    zeros = {key: Estimate(0.0, 0.0) for key in outcome.estimates if key.is_imaginary}
    known = true.estimates | zeros if truth else {}
    rows: dict[str, Rows] = outcome.tables | {"failures": [{"reason": outcome.failure}] if outcome.failure else []}
    rows["results"] = [
        key._asdict() | vars(result) | outcome.columns | _compared(result, known.get(key))
        for key, result in outcome.estimates.items()
    ]
    true_masses = dict(map(_estimate_in, true.tables.get("masses", [])))
    for row in rows.get("masses", []):
        key, result = _estimate_in(row)
        row |= _compared(result, true_masses.get(key))
    for row in rows.get("corrections", []):
        if (key := Key(row["observable"])) in known:
            row["bias"], row["bias_error"], _ = Difference.of(outcome.estimates[key], known[key])

    truth_name = truth.method.name if truth else ""
    if outcome.failure:
        verdict = Verdict(f"the run failed: {outcome.failure}", Cause.FAILED)
    elif not outcome.estimates:
        verdict = Verdict("it has no samples yet", Cause.SHORT, "let the study run on")
    elif not truth:
        to_add = f"add {'exact' if job.method.authority else 'flux or exact'} to --methods, or let it run"
        verdict = Verdict("there is no truth to compare with", Cause.NO_TRUTH, to_add)
    else:
        case = Evidence(
            job.point, outcome.estimates, known, truth_name, tolerance, true.phases, outcome.guesses, true.targets
        )
        verdict, rows["starts"] = verdict_on(case), starts.rows(case, outcome.starts)
        if verdict.cause == Cause.NOT_ERGODIC and rows["starts"] and not verdict.advice:
            verdict = verdict._replace(advice="starts.csv says what each start gives alone")
    is_judged = not job.method.authority or job.expect or truth and truth.method.authority > job.method.authority
    about = {"truth_method": truth_name, "expected": job.expect, "cpu_seconds": outcome.columns.get("cpu_seconds")}
    return rows | {"verdicts": [verdict.row() | about] if is_judged else []}


def _estimate_in(row: dict) -> tuple[Key, Estimate]:
    return Key(row["observable"], row["distance"]), Estimate(row["value"], row["error"])


def _compared(result: Estimate, truth: Estimate | None) -> dict[str, float]:
    if truth is None:
        return {}
    return {"truth": truth.value, "truth_error": truth.error, "pull": Difference.of(result, truth).pull}
