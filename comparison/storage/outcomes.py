"""Analyses a job's samples, and stores the result if the analysis is a user's own.

A user may override `Method.analyse` in a script. A run's folder holds no code, so `load` and `--analyse` cannot call
that function again. What it returned is therefore saved as samples/outcome-HASH.json, and they read that instead.
A user's method is a `Scripted`. When it is loaded from a folder, without its code, it is the subclass `Stored`.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import astuple, replace
from pathlib import Path

from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import Alternative, Estimate
from comparison.methods.clock import Stopwatch
from comparison.methods.own.chains import ENTANGLED, MAY_BE_ENTANGLED
from comparison.methods.own.errors import explained
from comparison.methods.own.scripted import Scripted, Stored
from comparison.planning.plan import Job
from comparison.reading.notices import Guess
from comparison.storage import upgrade
from comparison.storage.folder import write_atomically
from reference.observables import Key

# In failures.csv, the reason starts so if the analysis ended in an exception, while the sampling went well.
RAISED = "its analysis raised"
# Among the columns of its outcome, this has the time that a user's analysis took.
ANALYSIS_SECONDS = "analysis_seconds"


def of(job: Job, history: History, folder: Path, seed: int) -> Outcome:
    """A job's outcome. That of a user's analysis is saved, or read back where the script is not at hand.

    Args:
        job: The method and the point.
        history: Its samples.
        folder: That of the run.
        seed: The study's.
    """
    outcome = _analysed(job, history, folder, seed)
    # Values lose the status `ok` if their samples are known to be faulty.
    if job.simulation:
        upgrade.flag_faults(job.simulation, outcome)
    # The state has the key ENTANGLED if a user's chains may have disturbed each other through shared variables. The
    # user is told, and the `Guess` turns a miss of the truth into `inconclusive`.
    if isinstance(job.method, Scripted) and ENTANGLED in (history.last_state() or {}):
        outcome.notices.append(MAY_BE_ENTANGLED)
        outcome.guesses.append(Guess(MAY_BE_ENTANGLED))
    return outcome


def _analysed(job: Job, history: History, folder: Path, seed: int) -> Outcome:
    if not (isinstance(job.method, Scripted) and job.method.has_own_analysis):
        return job.method.outcome(job.point, history)
    # The file is named by a hash of what tells this analysis from any other in the folder. The description includes
    # the digest of the user's code, and the model's identity stands for its definition.
    identifying = [job.method.description(), job.point.columns(), job.point.model.identity, seed, job.samples]
    path = folder / "samples" / f"outcome-{hashlib.sha256(json.dumps(identifying).encode()).hexdigest()[:32]}.json"
    if isinstance(job.method, Stored):
        return _read(path)
    try:
        with Stopwatch(is_users=True, new_programs_only=True) as stopwatch:
            outcome = job.method.outcome(job.point, history)
            seconds = stopwatch.lap()
    except Exception as error:
        # The failure is recorded only if that overwrites no earlier result.
        if not path.exists():
            _write(path, f"{RAISED} {explained(error)}")
        raise
    # An analysis that is repeated keeps its first time. No table then changes, and a user's cache saves nothing.
    earlier = _read(path)
    if _as_json(_rows(earlier.estimates)) == _as_json(_rows(outcome.estimates)):
        seconds = earlier.columns.get(ANALYSIS_SECONDS, seconds)
    outcome.columns = outcome.columns | {ANALYSIS_SECONDS: seconds}
    starts = {start: _rows(estimates) for start, estimates in outcome.starts.items()}
    _write(path, [_rows(outcome.estimates), outcome.columns, outcome.tables, starts, *outcome.notices])
    return outcome


def _write(path: Path, content: list | str) -> None:
    """Write a checksum, and then as JSON the parts of an outcome, or the reason why there is none."""
    path.parent.mkdir(exist_ok=True)
    text = _as_json(content)
    write_atomically(path, f"{hashlib.sha256(text.encode()).hexdigest()}\n{text}")


def _as_json(content: object) -> str:
    # `default` turns NumPy's scalars into Python's.
    return json.dumps(content, default=lambda number: number.item())


def _read(path: Path) -> Outcome:
    checksum, _, content = (path.read_bytes() if path.exists() else b"").partition(b"\n")
    if checksum != hashlib.sha256(content).hexdigest().encode():
        return Outcome({}, notices=[f"{path.name} is missing or damaged, and only its script can analyse this method"])
    stored = json.loads(content)
    if isinstance(stored, str):
        return Outcome({}, failure=stored)
    estimates, columns, tables, starts, *notices = stored
    by_start = {start: _estimates(rows) for start, rows in starts.items()}
    return Outcome(_estimates(estimates), columns, tables, by_start, notices=notices)


def _rows(estimates: Estimates) -> dict[str, tuple]:
    """A row has the fields of an `Estimate` in their order, so a new field must come last."""
    return {str(key): astuple(estimate) for key, estimate in estimates.items()}


def _estimates(rows: dict[str, list]) -> Estimates:
    estimates = {}
    for key, row in rows.items():
        # JSON has turned each `Alternative` into a list.
        plain = Estimate(*row)
        ends = tuple(Alternative(*end) for end in plain.range)
        both_orders = Alternative(*plain.both_orders) if plain.both_orders else None
        estimates[Key.parse(key)] = replace(plain, range=ends, both_orders=both_orders)
    return estimates
