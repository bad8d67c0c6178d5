"""What the sections of `benchmarks.speed` share."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.speed.baselines import Baselines

# What was measured, and the result.
Rows = Iterator[tuple[str, str]]


class Cost(NamedTuple):
    """Of a command: its wall time, and the peak of its processes' memory together. Shared pages count once."""

    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.gigabytes:.2f} GB"


class Bench:
    def __init__(self, folder: Path, seconds: float, seed: int, full: bool) -> None:
        self.folder, self.seconds, self.seed, self.full = folder, seconds, seed, full
        self.baselines = Baselines(folder)

    def study(self, name: str, options: str) -> list[object]:
        """The arguments that run it into the folder `name`."""
        return [*options.split(), "--out", self.folder / name]


def timed(arguments: list[object]) -> float:
    """The wall time of a command. Reading its memory as well would take time from a second worker."""
    began = time.monotonic()
    subprocess.run(_command(arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def watched(arguments: list[object]) -> Cost:
    began, peak = time.monotonic(), 0
    process = psutil.Popen(_command(arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(map(_memory, [process, *process.children(recursive=True)])))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, _command(arguments))
    return Cost(time.monotonic() - began, peak / 1e9)


def _command(arguments: list[object]) -> list[str]:
    return [sys.executable, "-m", "comparison.run", *map(str, arguments)]


def _memory(process: psutil.Process) -> int:
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.rss)
