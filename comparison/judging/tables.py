"""From the stored samples of a whole run to its tables. The other files of this folder do the steps."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from comparison.analysis import transitions
from comparison.analysis.outcome import Estimates, Rows
from comparison.judging import leaderboard, scores
from comparison.judging.analysing import Failures, analysed
from comparison.judging.rows import job_rows
from comparison.judging.truth import Analysed, truth_for
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.severity import routes
from comparison.severity.nodes import Node
from comparison.storage.tables import COLUMNS, Tables, table_of
from reference.errors import log

# The chains' histories take thousands of rows at each point, so they are kept only in runs of up to this many points.
MOST_TRACED = 4
# Calls each function of a list, perhaps on several cores, and returns their results in order.
CallAll = Callable[[list], list]


def make_tables(study: Study, jobs: list[Job], folder: Path, failures: Failures, call_all: CallAll) -> Tables:
    """Every table of a run, by its name.

    Args:
        study: The run's study.
        jobs: All of its jobs, with those that only the severity needs, which are called nodes.
        folder: The run's folder, which holds the samples.
        failures: Why each simulation that failed did so.
        call_all: Runs the analyses, each of which has one simulation's samples in memory.
    """
    rows, notices = rows_of(study, [job for job in jobs if not job.node], folder, failures, call_all)
    nodes = [job for job in jobs if job.node]
    rows["severity"], of_severity = routes.rows(study, node_results(study, nodes, folder, failures, call_all))
    rows["failures"] += [
        _naming(job) | {"reason": failures[job.simulation]} for job in nodes if job.simulation in failures
    ]
    notices += of_severity
    for notice in notices:
        log.warning("%s", notice)
    rows["notices"] = [notice._asdict() for notice in (*study.notices, *notices)]
    tables = {name: table_of(name, rows[name]) for name in COLUMNS}

    # The remaining tables are made from the tables above.
    derived = scores.derived(tables) | leaderboard.derived(study, tables)
    derived |= transitions.derived(tables, [row["shared_by"] for row in rows["results"]], study.models)
    return tables | {name: table_of(name, entries) for name, entries in derived.items()}


def node_results(
    study: Study, nodes: list[Job], folder: Path, failures: Failures, call_all: CallAll
) -> dict[Node, Estimates]:
    """The estimates of the severity's `nodes`.

    `study`, `folder`, `failures` and `call_all` are as for `make_tables`.
    """
    outcomes = call_all([partial(analysed, study, job, folder, failures) for job in nodes])
    return {Node(job.node, job.point): outcome.estimates for job, outcome in zip(nodes, outcomes, strict=True)}


def rows_of(
    study: Study, jobs: list[Job], folder: Path, failures: Failures, call_all: CallAll
) -> tuple[dict[str, Rows], list[Notice]]:
    """The rows of these `jobs` by table, and what their analyses noticed. Their truths must be among them.

    `study`, `folder`, `failures` and `call_all` are as for `make_tables`.
    """
    traced = len({job.point for job in jobs}) <= MOST_TRACED
    outcomes = call_all([partial(analysed, study, job, folder, failures, traced) for job in jobs])
    # The key is made of the point's columns, since equal models of two names make equal points but have their own rows.
    by_point = defaultdict(list)
    for judged in map(Analysed, jobs, outcomes):
        by_point[str(judged.job.point.columns())].append(judged)

    # The number of jobs that take their results from each simulation.
    sharing: Counter[object] = Counter(job.simulation for job in jobs if job.simulation)
    rows: dict[str, Rows] = defaultdict(list)
    notices = []
    for at_point in by_point.values():
        for judged in at_point:
            job, outcome = judged
            notices += [Notice(f"{job.method.name} at {job.point}", "notice", text) for text in outcome.notices]
            common = _naming(job) | {"shared_by": sharing.get(job.simulation, 1), "device": job.device}
            for table, entries in job_rows(judged, truth_for(judged, at_point), study.tolerance).items():
                rows[table] += [common | entry for entry in entries]
    return rows, list(dict.fromkeys(notices))


def _naming(job: Job) -> dict[str, object]:
    """The cells that name a job's method and point."""
    return {"method": job.method.name, **job.point.columns()}
