"""Is flux right where it is the truth? `python -m benchmarks.truth [PLACE ...]`

On 10³ no exact values exist. Runs with independent seeds are set against each other, and against the values
in tests/data that a program with the original spins gave. The table is for the bulk observables.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from comparison import Run, compare
from comparison.running.pool import Pool, available_cores
from reference import Point
from reference.couplings import POINT_COLUMNS
from reference.observables import BULK

DATA = Path(__file__).parent.parent.parent / "tests" / "data"
QUANTITY = [*POINT_COLUMNS, "observable", "distance"]
PLACES = {
    "disordered": Point("10^3", 0.13, 0.005, 1),
    "ordered": Point("10^3", 0.14, 0.02, 2),
    "weak field": Point("10^3", 0.15, 0.00016, 2),
    "transition": Point("10^3", 0.1353, 0.005, 1),
}
# What the command takes: each place, and one name for all that lie inside a phase.
SECTIONS = {place: [place] for place in PLACES} | {"phases": ["disordered", "ordered", "weak field"]}
OF_THE_SPINS = {"weak field": "weak_field.csv", "transition": "transition.csv"}


def repeated(seeds: Iterable[int], workers: int, **settings: Any) -> list[Run]:
    """The same study with each seed. Only the tables outlive this call."""
    with Pool(workers) as pool, ThreadPoolExecutor(workers) as threads, tempfile.TemporaryDirectory() as scratch:

        def one(seed: int) -> Run:
            running: dict[str, Any] = {"executor": pool, "workers": 1, "report": False, "progress": False}
            return compare(seed=seed, out=Path(scratch, str(seed)), **running, **settings)

        return list(threads.map(one, seeds))


def flux_rows(runs: list[Run]) -> pd.DataFrame:
    return pd.concat([run.results.query("method == 'flux'") for run in runs], ignore_index=True).fillna(
        {"distance": -1}
    )


def against_each_other(rows: pd.DataFrame) -> pd.Series:
    """Each `ok` value's distance from the mean of the other runs, in errors. Flagged runs count in that mean."""
    groups = rows.groupby(QUANTITY)
    others = groups.value.transform("count") - 1
    mean = (groups.value.transform("sum") - rows.value) / others
    error = np.sqrt(rows.error**2 + groups.value.transform("var") / others)
    return ((rows.value - mean) / error)[(rows.status == "ok") & (rows.error > 0)]


def against_file(rows: pd.DataFrame, name: str) -> pd.Series:
    """Each `ok` value's distance from the file's, in their combined errors."""
    given = pd.read_csv(DATA / name, dtype={"lattice": str}).fillna({"distance": -1}).assign(model="su3")
    joined = rows[rows.status == "ok"].merge(given, on=QUANTITY, suffixes=("", "_given"))
    return (joined.value - joined.value_given) / np.hypot(joined.error, joined.error_given)


def _row(place: str, rows: pd.DataFrame, name: str = "") -> list[str]:
    rows = rows[rows.observable.isin(BULK)]
    misses = against_each_other(rows).abs()
    cells = [f"{(rows.status == 'ok').mean():.0%}", f"{(misses < 1).mean():.0%}", f"{misses.max():.1f}"]
    cells.append(f"{against_file(rows, name).abs().max():.1f}" if name else "")
    return [place, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=PLACES, metavar="PLACE", help=", ".join(SECTIONS))
    parser.add_argument("--runs", "--seeds", type=int, default=40, help="at each point (default 40)")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--workers", type=int, default=available_cores())
    parser.add_argument("--save", type=Path, help="write the rows of flux to this folder")
    manual.add_flag(parser)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown place {', '.join(unknown)}")
    rows = [["Where", "`ok`", "Within 1σ", "Largest miss, in σ", "The same, of the spins' values"]]
    seeds = range(options.seed, options.seed + options.runs)
    for section in options.sections:
        found = {
            place: flux_rows(repeated(seeds, options.workers, scan=PLACES[place].columns(), methods="flux"))
            for place in SECTIONS[section]
        }
        rows += [_row(place, own, OF_THE_SPINS.get(place, "")) for place, own in found.items()]
        if options.save:
            options.save.mkdir(parents=True, exist_ok=True)
            pd.concat(found.values()).to_csv(options.save / f"{section}.csv", index=False)
    manual.show("truth", rows, options.write)


if __name__ == "__main__":
    main()
