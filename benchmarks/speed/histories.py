"""The time and memory that judging a long history takes: `python -m benchmarks.histories`."""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import tables as manual
from reference import Point, exact
from reference.observables import BOUNDED, Key

POINT = Point(4, 0.1, 0.02, 2)
# Each observable is an AR(1) series of this spread and this correlation from one row to the next.
SPREAD, MEMORY = 0.3, 0.9


def write(path: Path, rows: int) -> None:
    random, truth = np.random.default_rng(0), exact.solve(POINT).values
    columns = {"sweep": np.arange(rows)} | {
        name: truth[Key(name)] + lfilter([SPREAD * math.sqrt(1 - MEMORY**2)], [1, -MEMORY], random.normal(size=rows))
        for name in BOUNDED
    }
    if path.suffix == ".npz":
        np.savez(path, allow_pickle=False, **columns)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(columns)
    else:
        with path.open("w") as file:
            file.write(f"# {' '.join(columns)}\n")
            for block in np.array_split(np.column_stack(list(columns.values())), 100):
                file.write("%d %.8e %.8e %.8e\n" * len(block) % tuple(block.ravel().tolist()))


def judged(path: Path, rows: int) -> list[str]:
    """The seconds, the peak memory, and the error over the known one."""
    # In another process, since a child's peak memory starts from its parent's.
    subprocess.run([sys.executable, "-m", __spec__.name, "--write", str(path), str(rows)], check=True)
    flags = [f"--{name}={value}" for name, value in (POINT.columns() | {"judge": path, "out": path.parent}).items()]
    command = [sys.executable, "-m", "comparison.run", "--no-report", *flags]
    began = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak, seconds = os.wait4(process.pid, 0)[2].ru_maxrss / 1e6, time.monotonic() - began
    errors = pd.read_csv(path.parent / "results.csv").query("method == 'user' and observable in @BOUNDED").error
    ratio = errors.mean() / (SPREAD * math.sqrt((1 + MEMORY) / (1 - MEMORY) / rows))
    return [f"{seconds:.1f}", f"{peak:.2f} GB", f"{ratio:.3f}"]


def table() -> manual.Table:
    yield ["File", "Rows", "Seconds", "Peak memory", "Error over the known one"]
    for suffix, rows in (("dat", 10**3), ("dat", 10**6), ("dat", 10**7), ("npz", 10**7), ("h5", 10**7)):
        with tempfile.TemporaryDirectory() as scratch:
            yield [f"`.{suffix}`", f"{rows:,}", *judged(Path(scratch, f"history.{suffix}"), rows)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--write", nargs="*", help="put the table into the manual; with FILE ROWS, only write one history"
    )
    match parser.parse_args().write:
        case [file, rows]:
            write(Path(file), int(rows))
        case (None | []) as given:
            manual.show("histories", table(), given is not None)
        case _:
            parser.error("--write takes FILE ROWS, or nothing")


if __name__ == "__main__":
    main()
