"""Do the errors and the verdicts mean what they say? `python -m benchmarks.calibration`

Repeats whole studies with independent seeds, where the exact values are known. `benchmarks.sweep` tests flux.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Sequence

import pandas as pd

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="runs where Langevin is right (default 200)")
    parser.add_argument("--samples", type=int, default=600, help="measurements in each (default 600)")
    parser.add_argument("--cure", action="store_true", help="calibrate langevin_reweighted, where Langevin is wrong")
    parser.add_argument("--workers", type=int, default=available_cores())
    options = parser.parse_args()
    if options.cure:
        seeds = math.ceil(options.runs / len(CURED))
        results, verdicts = repeat(CURED, ["langevin_reweighted"], seeds, options.samples, options.workers)
        print(
            (100 * coverage(results.query("status == 'ok'").reset_index())).round(1),
            verdicts.verdict.value_counts(),
            sep="\n",
        )
        print(f"The largest miss is {results[results.status == 'ok'].pull.abs().max():.1f} errors.")
        return
    seeds = math.ceil(options.runs / len(RIGHT))
    results, verdicts = repeat(RIGHT, ["langevin"], seeds, options.samples, options.workers)
    print(f"Coverage of 1σ intervals in %, over {seeds * len(RIGHT)} runs (target 60 to 76):")
    print(
        (100 * coverage(results.reset_index())).round(1),
        "\n\nVerdicts where the method is right (target: at most 1% disagree):",
    )
    print(verdicts.groupby("method").verdict.value_counts().to_string(), flush=True)
    _, verdicts = repeat(WRONG, ["langevin"], math.ceil(seeds / 2), 3 * options.samples, options.workers)
    print(f"\nVerdicts at the known failures, with {3 * options.samples} measurements (target: at least 95% disagree):")
    print(verdicts.groupby("lattice").verdict.value_counts().to_string())


if __name__ == "__main__":
    main()
