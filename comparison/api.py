"""The things to do with a study: run it, analyse it again, and load it. The suite is one such study."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from comparison import passes, results
from comparison.judging.tables import make_tables
from comparison.methods.base import Method
from comparison.outputs import Run
from comparison.packages import hidden_files
from comparison.planning import suite
from comparison.planning.files import as_toml
from comparison.planning.plan import kept_on_cpu, plan, short_budgets
from comparison.planning.request import Judged, resolve
from comparison.reading.notices import Notice
from comparison.running.campaign import Campaign
from comparison.running.executors import check_sendable, open_executors
from comparison.running.pool import available_cores
from comparison.running.progress import progress_display
from comparison.settings import whole_number
from comparison.storage import earlier, manifest, upgrade
from comparison.storage import folder as run_folder
from comparison.storage.csv_files import are_unchanged, read_tables
from comparison.storage.earlier import RESOLVED
from comparison.storage.saved import Irreplaceable
from reference import InputError
from reference.errors import log
from reference.text import readable, system_path


def _with_readable_names(record: logging.LogRecord) -> bool:
    """A filter that makes each message printable, since any may quote a file name that the locale cannot decode."""
    record.msg, record.args = readable(record.getMessage()), ()
    return True


log.addFilter(_with_readable_names)


def compare(
    study: str | Path | None = None,
    *,
    judge: Any = None,
    columns: str | Sequence[str] | Mapping[Any, str] | None = None,
    dimension: int | None = None,
    resamples: str | None = None,
    out: str | Path | None = None,
    report: bool = True,
    progress: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Any = None,
    lock: bool = True,
    cache: bool = True,
    **settings: Any,
) -> Run:
    """Run a study, or go on with the one in `out`, and return its tables.

    Args:
        study: A TOML file, or the name of a built-in study. With neither it nor any points, `default` runs.
        judge: Means or histories made elsewhere: a file, a DataFrame, a dict of values or of arrays, or a list of
            those. Values may be `pyerrors.Obs`. The points are then theirs, and `model`, `lattice` and the couplings
            apply to rows that give none. docs/judging.md has the forms.
        columns: For `judge`: the names of all columns in order, or renamings such as `{"h": "kappa"}`.
        dimension: For `judge`, where a lattice is given by its extent alone.
        resamples: For `judge`, where nothing else says that the rows are `jackknife` or `bootstrap` samples, or `none`.
        out: The run's folder, by default runs/NAME. A run that is already there is resumed or extended.
        report: Whether to draw report.html, report.pdf and the figures. The tables are written either way.
        progress: Whether to show the progress on standard error.
        workers: How many pieces of work run at once: by default one on each core, or at least 32 on a cluster.
            The numbers do not depend on it. With `device="gpu"`, each GPU gets a worker beside those.
        scheduler: The address of a Dask scheduler to run on.
        executor: A Dask client or a `concurrent.futures.Executor` to run on. It is left open.
        lock: Whether to lock the folder against a second run. Switch it off only where the file system cannot.
        cache: Whether workers cache compiled code on their disks.
        **settings: The keys of a study file, such as `model`, `lattice`, `tau`, `kappa`, `mu`, `methods` and
            `budget`. They override `study`. docs/studies.md lists them.

    Raises:
        InputError: For bad input, such as an unknown key. Nothing has then been sampled.
    """
    run_folder.require_posix()
    judged = Judged(_openable(judge), columns, dimension, resamples)
    resolved, name = resolve(_openable(study), judged, settings)
    for file in hidden_files():
        log.warning("%s has the name of one of our packages, and ours is used. Rename it if you import it.", file)
    for notice in resolved.notices:
        # The kind `read` only says how the input was understood. Any other notice is a doubt or an omission.
        log.log(logging.INFO if notice.kind == "read" else logging.WARNING, "%s", notice)
    if workers is not None:
        workers = whole_number(1, 10_000)("workers", workers)
    if scheduler is not None and executor is not None:
        raise InputError("give a scheduler or an executor, not both")
    jobs = plan(resolved)
    check_sendable(jobs, executor)
    surprises = short_budgets(jobs) + kept_on_cpu(resolved, jobs)
    for text in surprises:
        log.warning("%s", text)
    folder = Path("runs", name) if out is None else system_path(out)
    earlier.check_folder(folder, judged.paths)
    # Samples that the folder holds under another name are extended, and not made anew.
    jobs = [upgrade.continuing(job, folder, resolved.seed) for job in jobs]
    with open_executors(workers, scheduler, executor, resolved.device) as queues, run_folder.sole_writer(folder, lock):
        resolved = replace(resolved, reference_seconds=manifest.unit_of_cost(folder))
        results.keep_earlier(folder, resolved, jobs)
        manifest.write(folder, resolved, jobs, finished=False)
        run_folder.write_atomically(folder / RESOLVED, as_toml(resolved))
        with progress_display(progress) as show:
            campaign = Campaign(queues, show, cache)
            jobs = passes.sample(campaign, resolved, jobs, folder, partial(results.preload, report))
        noticed = (Notice("", "notice", text) for text in (*surprises, *campaign.notices))
        resolved = replace(resolved, notices=(*resolved.notices, *noticed))
        if executor is None and scheduler is None:
            # Free the workers' memory for the analysis.
            for queue in queues.values():
                queue.executor.shutdown()
        # The analysis runs on this machine, and keeps within any limit that the user set with `workers`.
        processes = min(available_cores(), workers or available_cores())
        tables = make_tables(resolved, jobs, folder, campaign.failures, results.on_cores(report, processes))
        results.save(tables, folder, report)
        manifest.write(folder, resolved, jobs, finished=True)
        if report:
            results.write_report(resolved, jobs, folder, tables, processes)
    return Run(folder, **tables, _jobs=jobs, _seed=resolved.seed)


def benchmark(
    method: Method | str | Sequence[Method | str] | None = None,
    *,
    tier: int | Sequence[int] | None = None,
    **options: Any,
) -> Run:
    """Score a method on the suite. The run's `leaderboard` has it beside the built-in ones. No truth is computed.

    Args:
        method: One of your own, the name of a built-in one, or a list of those.
        tier: 1 for one site and rings, 2 for small lattices, 3 for severe phases, 4 for transitions and the Silver
            Blaze, or a list. By default all are run.
        **options: As for `compare`, such as `budget` and `out`. With `judge`, your own program's files are scored.
    """
    if Path(suite.NAME).is_file():
        raise InputError(f"the file {suite.NAME} in this folder would be taken for the study; rename it")
    return compare(suite.NAME, methods=method, tier=tier, **options)


def analyse(folder: str | Path, *, report: bool = True) -> Run:
    """Rewrite the tables and the report of a finished or running folder from its samples. Samples nothing.

    Args:
        folder: That of a run. It needs no script, whatever models and methods the run had.
        report: Whether to draw the report too.

    Raises:
        InputError: If samples that the saved results need are missing or damaged. Nothing is then changed.
    """
    folder = system_path(folder)
    stored = manifest.read(folder)
    tables = results.made_again(folder, stored, report)
    results.save(tables, folder, report)
    if report:
        results.write_report(stored.study, stored.jobs, folder, tables)
    return Run(folder, **tables, _jobs=stored.jobs, _seed=stored.study.seed)


def load(folder: str | Path) -> Run:
    """Open a finished or running folder. Writes nothing.

    Args:
        folder: That of a run, from this release or an earlier one.
    """
    folder = system_path(folder)
    stored = manifest.read(folder)
    study, jobs, finished, version = stored
    is_intact = are_unchanged(folder, version)
    if finished and not is_intact:
        log.warning("The tables in %s are not as they were written, so they are made again from the samples.", folder)
    try:
        # The tables of a run that is still going are out of date, so they are made from the samples so far.
        tables = read_tables(folder) if finished and is_intact else results.made_again(folder, stored, report=False)
    except Irreplaceable:
        # With neither sound samples nor sound tables, there is nothing to return.
        if not is_intact:
            raise
        log.warning("Samples in %s are missing or damaged, so these are the tables that were saved last.", folder)
        tables = read_tables(folder)
    return Run(folder, **tables, _jobs=jobs, _seed=study.seed)


def _openable(source: Any) -> Any:
    """A study or judged source, or a list of those. A file name beyond ASCII is made one that the system can open."""
    if isinstance(source, (list, tuple)):
        return list(map(_openable, source))
    is_beyond_ascii = isinstance(source, (str, Path)) and not str(source).isascii()
    return system_path(source) if is_beyond_ascii else source
