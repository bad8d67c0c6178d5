"""Checks that a folder still has the samples behind its tables, so that no command replaces results with fewer."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from comparison.methods.simulation import Simulation
from comparison.planning.plan import Job
from comparison.storage import outcomes
from comparison.storage.csv_files import are_unchanged, read_table
from comparison.storage.manifest import Manifest
from comparison.storage.store import Store
from comparison.storage.tables import Tables, table_of
from reference import InputError
from reference.couplings import POINT_COLUMNS, point_cells


class Irreplaceable(InputError):
    """The saved results of these jobs rest on samples that are gone."""

    def __init__(self, folder: Path, jobs: list[Job]) -> None:
        others = f", and {len(jobs) - 1} more," if len(jobs) > 1 else ""
        super().__init__(
            f"the results of {jobs[0].method.name} at {jobs[0].point}{others} cannot be made again, since files in "
            f"{folder / 'samples'} are missing or damaged. Nothing was changed. Restore them, or run the study again"
        )


class Saved:
    """The saved tables of a run, to be checked against its samples.

    Attributes:
        failures: Why each simulation of a finished run failed, as the run recorded it.
    """

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        results = self._table("results")
        is_intact = are_unchanged(folder, manifest.format_version)
        # Of this, only the keys are used. They name the jobs that have results.
        self._results = _by_job(results, "samples")
        # The counts in a table that was edited or garbled prove nothing.
        self._counts = _by_job(results.dropna(subset="samples"), "samples") if is_intact else {}
        reasons = _by_job(self._table("failures"), "reason") if manifest.finished else {}
        self.failures: dict[Simulation, str] = {}
        for job in manifest.jobs:
            reason = reasons.get(_name(job))
            # A failure of the analysis alone leaves the samples good, so it is no failure of the simulation.
            if job.simulation and reason and not reason.startswith(outcomes.RAISED):
                self.failures[job.simulation] = reason

    def without_samples(self, call_all: Callable[[list], list]) -> list[Job]:
        """The jobs that have lost some of the samples behind their results. `call_all` runs a list of calls."""
        jobs = [job for job in self._manifest.jobs if job.simulation and job.simulation not in self.failures]
        are_whole = call_all([partial(self._is_whole, job) for job in jobs])
        return [job for job, is_whole in zip(jobs, are_whole, strict=True) if not is_whole]

    def absent_from(self, tables: Tables) -> list[Job]:
        """The jobs that had results, and have none in these new `tables`."""
        absent = self._results.keys() - _by_job(tables["results"], "samples").keys()
        return [job for job in self._manifest.jobs if _name(job) in absent]

    def _is_whole(self, job: Job) -> bool:
        """Whether the store still has as many samples as the job's saved results were made from."""
        assert job.simulation
        store = Store.of(self._folder, job.simulation, self._manifest.study.seed)
        # The analysis or the run that follows reports each damaged file.
        store.complain = lambda text: None
        # A round is one measurement from each chain, so the store has rounds × chains samples.
        rounds, seconds, chains = store.progress()
        # results.csv says how many samples the job had. A `node`, which is a run for the severity, has no rows there,
        # though another job with its method and point may.
        if not job.node and _name(job) in self._counts:
            return rounds * chains >= self._counts[_name(job)]
        # The run was stopped or is still going, so any number of samples may be all that the job has had.
        if not self._manifest.finished:
            return True
        # The run has finished, but no table has the count. The samples count as whole if they reach the job's limit. A
        # precision may have stopped it before that, so it is also enough if they reach its last state file, which is
        # written where the sampling stops.
        reaches_limit = seconds >= job.seconds or rounds * chains >= job.samples
        return rounds > 0 and (reaches_limit or rounds >= store.last_round())

    def _table(self, name: str) -> pd.DataFrame:
        """A saved table, or an empty one if it is missing or garbled."""
        try:
            return read_table(self._folder, name)
        except (OSError, ValueError, TypeError):
            return table_of(name, [])


def _name(job: Job) -> tuple:
    return job.method.name, *point_cells(job.point.columns())


def _by_job(table: pd.DataFrame, column: str) -> dict:
    """The cells of one column, by the method and the point of their rows."""
    names = table[["method", *POINT_COLUMNS]].itertuples(index=False, name=None)
    return dict(zip(names, table[column], strict=True))
