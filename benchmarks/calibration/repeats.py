"""Langevin's errors and verdicts over many seeds, at points where exact values show it to be right or wrong."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from benchmarks.points import scan_of
from benchmarks.running import repeated
from benchmarks.tables import Table, code, verdict_counts
from reference import Point

RIGHT = [Point("2x2x2", 0.05, 0.02, 4), Point("2x2x2", 0.1, 0.02, 0), Point(4, 0.1, 0.02, 3), Point(4, 0.2, 0.3, -0.5)]
WRONG = [Point("2x2x2", 0.13, 0.02, 2), Point(4, 0.4, 0.02, 2)]
# Langevin is wrong at these too, and `langevin_reweighted` is right.
CURED = [
    Point("2x2", 0.15, 0.02, 3),
    Point(4, 0.4, 0.02, 2),
    Point(4, 0.3, 0.1, -1),
    Point(4, 0.05, 0.1, 2.2, "su3_det1"),
]


def repeats(seeds: int = 25, workers: int = 2) -> Table:
    """Langevin's errors and verdicts over many seeds, where it is right and where it is wrong.

    Args:
        seeds: How often each point runs. Those where Langevin is right run twice as often.
        workers: The number of processes.
    """
    for method, points, count, samples in [
        ("langevin", RIGHT, 2 * seeds, 600),
        ("langevin", WRONG, seeds, 1800),
        ("langevin_reweighted", CURED, seeds, 600),
    ]:
        results, verdicts = repeat(points, [method], count, samples, workers)
        where = "right" if points is RIGHT else "wrong"
        row = {"Method": code(method), "Where Langevin is": where, "Measurements": samples} | verdict_counts(verdicts)
        if points is not WRONG:
            trusted = results.query("status == 'ok'")
            shares = coverage(trusted)[method]
            row["Within 1σ, by observable"] = f"{shares.min():.0%} to {shares.max():.0%}"
            row["Largest miss"] = f"{trusted.pull.abs().max():.1f}σ"
        yield row


def repeat(
    points: Sequence[Point], methods: list[str], seeds: int, samples: int, workers: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results and the verdicts of a study against exact values, with many seeds.

    Args:
        points: Where it runs.
        methods: Those beside `exact`.
        seeds: How often it runs.
        samples: The number of measurements of a method at a point.
        workers: The number of processes.
    """
    return repeated(
        range(seeds), workers, scan=list(map(scan_of, points)), methods=["exact", *methods], samples=samples
    )


def coverage(results: pd.DataFrame) -> pd.DataFrame:
    """The share of the 1σ intervals in `results` that hold the exact value, by observable and method."""
    # A value that is exact by symmetry has no interval.
    sampled = results.query("method != 'exact' and error > 0")
    is_covered = (sampled.value - sampled.truth).abs() < sampled.error
    return is_covered.groupby([sampled.observable, sampled.method]).mean().unstack()
