"""The ways in which the benchmarks run a study. None draws a report, unless it is asked to."""

from __future__ import annotations

from collections.abc import Iterable
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from comparison import Run, compare
from comparison.running.pool import Pool
from reference.couplings import POINT_COLUMNS


def kept(name: str, **settings: Any) -> Run:
    """Run in the folder runs/`name`, with the `settings` of `compare`. A second call resumes or reuses the run."""
    return compare(out=f"runs/{name}", report=False, **settings)


def fresh(**settings: Any) -> Run:
    """Run in a temporary folder, with the `settings` of `compare`. Only the tables outlive the call."""
    with TemporaryDirectory() as folder:
        return compare(out=folder, report=False, **settings)


def repeated(seeds: Iterable[int], workers: int, **settings: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results and the verdicts of one study with many seeds.

    Args:
        seeds: One for each run.
        workers: The number of processes. They serve all runs, so each loads the compiled code once.
        **settings: As for `compare`.
    """
    with Pool(workers) as pool:
        runs = [fresh(seed=seed, executor=pool, workers=workers, progress=False, **settings) for seed in seeds]
    return pd.concat((run.results for run in runs), ignore_index=True), pd.concat(run.verdicts for run in runs)


def with_verdicts(run: Run) -> pd.DataFrame:
    """The results of a `run`, each with the `verdict` on its method at its point. The truth has none."""
    return run.results.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left")
