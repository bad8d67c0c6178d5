"""Whole studies from the command line, as a user meets them: the waiting time, the memory, and a second worker."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from subprocess import DEVNULL
from tempfile import TemporaryDirectory

import psutil

from benchmarks.tables import Table

# These take about a minute on one worker on 24³.
SAMPLES = {"flux": 1400, "langevin": 1000}


def whole_runs() -> Table:
    """The waiting time and the memory of whole studies, and what a second worker gains."""
    with TemporaryDirectory() as folder:
        for what, result in _measurements(folder):
            yield {"What": what, "Measured": result}


def command_cost(folder: str, arguments: str) -> tuple[float, float]:
    """The wall time of `comparison.run` in seconds, and the peak memory of all its processes together in GB.

    Args:
        folder: Where it runs. The compiled code is cached there too, so the first command in a folder compiles.
        arguments: Those of the command, parted by spaces.
    """
    command = [sys.executable, "-m", "comparison.run", *arguments.split()]
    environment = os.environ | {"POLYAKOV_CACHE": f"{folder}/kernels"}
    began, peak = time.monotonic(), 0
    process = psutil.Popen(command, cwd=folder, env=environment, stdout=DEVNULL)
    while process.poll() is None:
        # A process may end while it is read, and the wait raises an error if the command goes on.
        with suppress(psutil.Error):
            # The proportional set size counts a shared page once. Only Linux has it.
            peak = max(peak, sum(member.memory_full_info().pss for member in [process, *process.children(True)]))
            process.wait(0.2)
    if process.returncode:
        sys.exit(f"The run with the arguments {arguments} failed.")
    return time.monotonic() - began, peak / 1e9


def _measurements(folder: str) -> Iterator[tuple[str, str]]:
    first, again = (
        command_cost(folder, f"--lattice 4^3 --tau 0.1 --kappa 0.02 --mu 2 --budget 1 --out {name}")[0]
        for name in ("first", "again")
    )
    yield "One point on 4³ at `--budget 1`, with its report", f"{again:.1f} s, and {first:.1f} s the first time"
    yield "The default study, with compiling and its report", "{:.0f} s, {:.2f} GB".format(*command_cost(folder, ""))
    seconds, _ = command_cost(folder, "--analyse runs/default")
    yield "`--analyse` on it", f"{seconds:.1f} s"
    for method, samples in SAMPLES.items():
        settings = f"--tau 0.125 --kappa 0.02 --mu 3 --methods {method} --no-report"
        _, gigabytes = command_cost(folder, f"{settings} --lattice 64^3 --budget 12 --out {method}")
        yield f"Memory on 64³ with {method}", f"{gigabytes:.2f} GB"
        study = f"{settings} --lattice 24^3"
        # This compiles, so that neither of the timed runs has to.
        command_cost(folder, f"{study} --samples 1")
        one, two = (
            command_cost(folder, f"{study} --samples {samples} --workers {workers} --out {method}-{workers}")[0]
            for workers in (1, 2)
        )
        speed_up = f"{one / two:.2f} times faster ({two:.0f} against {one:.0f} s)"
        yield f"Two workers against one, {method} at one point on 24³", speed_up
