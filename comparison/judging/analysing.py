"""From one job's stored samples to its outcome. `tables` runs this for many jobs, on several cores."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from comparison.analysis import traces
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.judging import advice
from comparison.judging.evidence import decides
from comparison.methods.own.errors import explained
from comparison.methods.own.scripted import Scripted
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.storage import outcomes
from comparison.storage.store import Store
from reference import Point
from reference.errors import log

# The reason for each failure, by simulation. A job that samples nothing has the simulation None, which is never a key.
Failures = Mapping[Any, str]
OVER_BUDGET = (
    "work that cannot be cut short, such as train, start or analyse, took {:.3g} s of a budget of {:g}; raise it"
)


def analysed(study: Study, job: Job, folder: Path, failures: Failures, traced: bool = False) -> Outcome:
    """The job's outcome, without its samples, which would be costly to send back.

    Args:
        study: The study that the job belongs to.
        job: A method at a point.
        folder: The run's folder, which holds the samples.
        failures: Why each simulation of the run that failed did so.
        traced: Whether to make the rows of histories.csv.
    """
    if job.simulation in failures:
        return Outcome({}, failure=failures[job.simulation])
    # The store adds a message to this list for any damage that it finds in its files.
    damage: list[str] = []
    # A job that samples nothing, such as a judged file, is analysed with an empty history.
    history: History | None = History((), {}, math.nan)
    if job.simulation:
        history = replace(Store.of(folder, job.simulation, study.seed), complain=damage.append).load(job.samples)
    # The store has no samples that it can use.
    if history is None:
        return Outcome({}, notices=damage)
    try:
        with np.errstate(all="ignore"):
            outcome = outcomes.of(job, history, folder, study.seed)
    except Exception as error:
        # A user's analysis may raise anything, and the other jobs must still get their results.
        log.error("%s at %s could not be analysed: %s", job.method.name, job.point, explained(error))
        return Outcome({}, failure=f"{outcomes.RAISED} {explained(error)}")
    outcome.notices += damage
    if job.simulation:
        outcome.columns["samples"] = history.measurements
        _note_precision(outcome, job.point, study.precision or math.inf)
    if job.simulation or outcomes.ANALYSIS_SECONDS in outcome.columns:
        _charge(job, history, outcome)
    if traced and outcome.history:
        outcome.tables["histories"] = traces.histories(outcome.history, outcome.columns.get("warm_up", 0))
    return replace(outcome, history=None)


def _charge(job: Job, history: History, outcome: Outcome) -> None:
    """Give the outcome its whole time, and the fixed part of that, which a shorter run would need too."""
    whole = fixed = outcome.columns.get(outcomes.ANALYSIS_SECONDS, 0)
    if job.simulation:
        whole += history.cpu_seconds
        # A computation such as `exact` has no shorter form, while a Markov chain can stop after any round.
        fixed += history.cpu_seconds if job.simulation.rounds else history.longest_round
    outcome.columns |= {"cpu_seconds": whole, "fixed_seconds": fixed}
    budget = max(job.seconds, job.most_seconds)
    if isinstance(job.method, Scripted) and fixed > budget:
        outcome.notices.append(OVER_BUDGET.format(fixed, budget))


def _note_precision(outcome: Outcome, point: Point, precision: float) -> None:
    """Add a remark to each deciding observable whose error is above the precision that the study asked for."""
    for key, result in outcome.estimates.items():
        if decides(point, key) and result.error > precision and not result.note:
            # Against a truth with no error, the difference has the result's own error.
            _, text = advice.to_reach(result, Estimate(0, 0), precision)
            outcome.estimates[key] = result.noted(f"the precision of {precision:g} was not reached; {text}")
