"""Do the errors and the verdicts mean what they say? `python -m benchmarks.calibration`

Repeats whole studies with independent seeds, where the exact values are known. `benchmarks.sweep` tests flux.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Sequence

import pandas as pd

from benchmarks import tables as manual
from comparison import compare
from comparison.running.pool import Pool, available_cores
from reference import Point

RIGHT = [Point("2x2x2", 0.05, 0.02, 4), Point("2x2x2", 0.1, 0.02, 0), Point(4, 0.1, 0.02, 3), Point(4, 0.2, 0.3, -0.5)]
WRONG = [Point("2x2x2", 0.13, 0.02, 2), Point(4, 0.4, 0.02, 2)]
CURED = [
    Point("2x2", 0.15, 0.02, 3),
    Point(4, 0.4, 0.02, 2),
    Point(4, 0.3, 0.1, -1),
    Point(4, 0.05, 0.1, 2.2, "su3_det1"),
]


# A row of the table: the method, its points, and its runs and measurements as multiples of those asked for.
Case = tuple[str, list[Point], float, int]
CASES: list[Case] = [
    ("langevin", RIGHT, 1, 1),
    ("langevin", WRONG, 1 / 4, 3),
    ("langevin_reweighted", CURED, 1 / 2, 1),
]


def repeat(
    points: Sequence[Point], methods: list[str], seeds: int, samples: int, workers: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results and the verdicts of all runs. One run is one method at one point with one seed."""
    runs = []
    with Pool(workers) as pool:
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                runs.append(
                    compare(
                        scan=[point.columns() for point in points],
                        methods=["exact", *methods],
                        samples=samples,
                        seed=seed,
                        executor=pool,
                        workers=workers,
                        out=folder,
                        report=False,
                        progress=False,
                    )
                )
    return pd.concat([run.results for run in runs]), pd.concat([run.verdicts for run in runs])


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    """The share of 1σ intervals that hold the exact value. Values that are exact by symmetry have no interval."""
    sampled = results[(results.method != "exact") & (results.error > 0)]
    covered = (sampled.value - sampled.truth).abs() < sampled.error
    return covered.groupby([sampled.observable, sampled.method], sort=False).mean().unstack()


def table(cases: Sequence[Case], runs: int, samples: int, workers: int) -> manual.Table:
    head = ["Method", "Where Langevin is", "Measurements", *manual.VERDICT_HEAD]
    yield [*head, "Within 1σ, by observable", "Largest miss"]
    for method, points, share, longer in cases:
        length = longer * samples
        results, verdicts = repeat(points, [method], math.ceil(share * runs / len(points)), length, workers)
        sound = results.query("status == 'ok'").reset_index()
        shares = coverage(sound)[method]
        scores = [f"{shares.min():.0%} to {shares.max():.0%}", f"{sound.pull.abs().max():.1f}σ"]
        counts = manual.verdict_counts(verdicts)
        where = "right" if points is RIGHT else "wrong"
        yield [f"`{method}`", where, length, *counts, *(["", ""] if points is WRONG else scores)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="runs where Langevin is right (default 200)")
    parser.add_argument("--samples", type=int, default=600, help="measurements in each (default 600)")
    parser.add_argument("--workers", type=int, default=available_cores())
    parser.add_argument("--cure", action="store_true", help="only langevin_reweighted, with all the runs")
    manual.add_flag(parser)
    options = parser.parse_args()
    if options.cure and options.write:
        parser.error("--write needs the whole table, so leave out --cure")
    cases: list[Case] = [("langevin_reweighted", CURED, 1, 1)] if options.cure else CASES
    manual.show("calibration", table(cases, options.runs, options.samples, options.workers), options.write)


if __name__ == "__main__":
    main()
