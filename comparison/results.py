"""From the samples in a run's folder to its tables and its report, without losing any that cannot be made again."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from comparison.judging.tables import make_tables
from comparison.methods import REGISTRY
from comparison.planning.files import as_toml
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.running.forks import call_all
from comparison.running.pool import available_cores
from comparison.storage import earlier, manifest
from comparison.storage.csv_files import write_tables
from comparison.storage.folder import versions, write_atomically
from comparison.storage.saved import Irreplaceable, Saved
from comparison.storage.tables import Tables
from reference.errors import log


def on_cores(report: bool, processes: int = 0) -> Callable[..., list]:
    """A function that runs a list of calls side by side, and returns their results.

    Args:
        report: Whether a report will follow. Its libraries are then loaded meanwhile.
        processes: The most to use. By default there is one for each core.
    """
    return partial(call_all, processes=processes or available_cores(), meanwhile=partial(preload, report))


def preload(report: bool) -> None:
    """If there will be a `report`, load its libraries. That takes over a second, so it is done while workers run."""
    # A broken library must not stop the run. `write_report` raises the error, after the tables are saved.
    with suppress(ImportError):
        if report:
            import_module("reports")


def keep_earlier(folder: Path, study: Study, jobs: list[Job]) -> None:
    """Set aside the results in this `folder`, unless the `jobs` of this `study` will give the same again."""
    is_another_study = not manifest.is_of(folder, study, jobs)
    if is_another_study:
        message = "%s held another study. Its results are now in %s, and its samples stay."
    elif Saved(folder, manifest.read(folder)).without_samples(on_cores(report=False)):
        message = "Samples in %s are missing or damaged, and are made anew. The results that they gave are now in %s."
    else:
        return
    if aside := earlier.set_aside(folder, with_samples=is_another_study):
        log.warning(message, folder, aside)


def made_again(folder: Path, stored: manifest.Manifest, report: bool) -> Tables:
    """The tables of a stored run, computed again from its samples.

    Args:
        folder: That of the run.
        stored: Its manifest.
        report: Whether a report will follow.

    Raises:
        Irreplaceable: If the tables would hold less than the saved ones.
    """
    saved = Saved(folder, stored)
    if lost := saved.without_samples(on_cores(report)):
        raise Irreplaceable(folder, lost)
    tables = make_tables(stored.study, stored.jobs, folder, saved.failures, on_cores(report))
    # The check above covers only what was sampled. A history that --judge read, and the result of a user's own
    # `analyse`, are stored in other files. If one of those is lost, its rows are missing from the new tables.
    if lost := saved.absent_from(tables):
        raise Irreplaceable(folder, lost)
    return tables


def save(tables: Tables, folder: Path, report: bool) -> None:
    """Write the tables. If they have changed, the report in the folder no longer matches them, and is removed.

    Args:
        tables: All of the run's.
        folder: That of the run.
        report: Whether a new report will follow. If none will, the user is told of the removal.
    """
    have_changed = write_tables(tables, folder)
    outdated = earlier.reports_in(folder) if have_changed else []
    for path in outdated:
        path.unlink(missing_ok=True)
    if outdated and not report:
        log.warning("The report in %s no longer matched the tables, and was removed. --analyse draws it.", folder)


def write_report(study: Study, jobs: list[Job], folder: Path, tables: Tables, processes: int = 0) -> None:
    """Draw the report and its figures.

    Args:
        study: The one that was run.
        jobs: Its jobs. The report cites the built-in methods among them.
        folder: Where the files go.
        tables: All of the run's.
        processes: As for `on_cores`.
    """
    from reports import About, render

    built_in = REGISTRY.keys() - {method.name for method in study.own_methods()}
    about = About(
        title=study.title,
        description=study.description,
        tolerance=study.tolerance,
        study=as_toml(study),
        versions=versions(),
        models=study.models,
        methods=tuple(job.method.name for job in jobs if job.method.name in built_in),
        reference_seconds=study.reference_seconds,
    )
    for name, content in render(tables, about, on_cores(False, processes)).items():
        (folder / name).parent.mkdir(exist_ok=True)
        write_atomically(folder / name, content)
