"""`langevin_reweighted` at every point of the shipped atlas where Langevin is wrong: `python -m benchmarks.cure`."""

from __future__ import annotations

import argparse
import tempfile

import pandas as pd

from comparison import compare, reference_values
from reference import Point
from reference.exact import is_cheap
from reference.point import POINT_COLUMNS

CURE = "langevin_reweighted"
# Failures that the atlas leaves undecided at its budgets, and that a machine twice as fast decides.
UNDECIDED = [Point("3x3x3", 0.135, 0.0237, 1), Point("4x4x4", 0.135, 0.0025, 2), Point("4x4x4", 0.135, 0.01, 0.5)]
# Seconds, by volume. These lattices are at their transition, where flux too needs this long for a small error.
BUDGETS = {27: 20, 64: 70}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="keep the run in this folder")
    options = parser.parse_args()
    wrong = reference_values().query("method == 'langevin' and verdict == 'disagrees'")[POINT_COLUMNS]
    points = dict.fromkeys([*(Point(*row) for row in wrong.itertuples(index=False)), *UNDECIDED])
    scan = [
        point.columns()
        | {"methods": ["exact" if is_cheap(point) else "flux", CURE], "budget": BUDGETS.get(point.lattice.volume, 5)}
        for point in points
    ]
    with tempfile.TemporaryDirectory() as scratch:
        run = compare(scan=scan, out=options.out or scratch, report=False)
    print(pd.crosstab(run.verdicts.lattice, run.verdicts.verdict, margins=True))
    print(run.verdicts.query("verdict != 'agrees'")[[*POINT_COLUMNS, "reason"]].to_string())
    rows = run.results[(run.results.method == CURE) & (run.results.status == "ok")]
    print(
        f"Overlap from {rows.overlap.min():.2g} to {rows.overlap.max():.2g}; largest pull {rows.pull.abs().max():.1f}"
    )


if __name__ == "__main__":
    main()
