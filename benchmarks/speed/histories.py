"""The time and the memory that judging a long history takes, in each format."""

from __future__ import annotations

import math
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
from scipy.signal import lfilter

from benchmarks.speed.whole_runs import command_cost
from benchmarks.tables import Table
from reference import Point, exact
from reference.observables import Key

POINT = Point(4, 0.1, 0.02, 2)
# Each observable is an AR(1) series about its exact value, with this spread and this correlation from row to row.
SPREAD, CORRELATION = 0.3, 0.9


def histories(longest: int = 10**7) -> Table:
    """The time and the memory that judging a long history takes.

    Args:
        longest: The number of rows in the longest files.
    """
    flags = " ".join(f"--{name}={value}" for name, value in POINT.columns().items())
    for suffix, rows in [
        (".dat", 1000),
        (".dat", longest // 10),
        (".dat", longest),
        (".npz", longest),
        (".h5", longest),
    ]:
        with TemporaryDirectory() as folder:
            _write(Path(folder, f"history{suffix}"), rows)
            seconds, gigabytes = command_cost(folder, f"--judge history{suffix} {flags} --no-report --out .")
        yield {
            "File": f"`{suffix}`",
            "Rows": f"{rows:,}",
            "Seconds": f"{seconds:.1f}",
            "Peak memory": f"{gigabytes:.2f} GB",
        }


def _write(path: Path, rows: int) -> None:
    random, truth = np.random.default_rng(0), exact.solve(POINT).values
    columns = {"sweep": np.arange(rows)}
    for name in POINT.model.deciding:
        noise = SPREAD * math.sqrt(1 - CORRELATION**2) * random.normal(size=rows)
        columns[name] = truth[Key(name)] + lfilter([1], [1, -CORRELATION], noise)
    if path.suffix == ".npz":
        np.savez(path, allow_pickle=False, **columns)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(columns)
    else:
        np.savetxt(path, np.column_stack(list(columns.values())), "%d %.8e %.8e %.8e", header=" ".join(columns))
