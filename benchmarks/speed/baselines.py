"""Builds and runs the scalar C programs."""

from __future__ import annotations

import io
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reference import Point

SOURCES = Path(__file__).parent.parent / "baseline"
EULER_STEP = 0.0005
# As in the run that made tests/data/transition.csv: the flat range of the links' sum over V, and the learning's share.
FLAT_RANGE, LEARNING_SHARE = (1.6, 11), 2 / 17


class Output(NamedTuple):
    """`series` has a column for each of BOUNDED. Warm-up is left out of `seconds`, but learning a weight is not."""

    series: np.ndarray
    seconds: float
    steps: int


class Baselines:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        for name in ("flux_local", "langevin_euler", "spin_multicanonical"):
            flags = ["-O3", "-march=native", "-ffast-math"]
            subprocess.run(["gcc", *flags, SOURCES / f"{name}.c", "-lm", "-o", folder / name], check=True)

    def flux(self, point: Point, seconds: float) -> Output:
        pilot = self._run("flux_local", point, 1000, 1000)[1][0]
        sweeps = int(1000 * seconds / pilot)
        counts, (spent,) = self._run("flux_local", point, sweeps // 10, sweeps)
        columns = [counts[:, 1] / point.h, counts[:, 2] / point.h_bar, -counts.sum(axis=1)]
        return Output(np.transpose(columns) / point.lattice.volume, spent, sweeps)

    def langevin(self, point: Point, time: float, warm_up: float) -> Output:
        """For this much Langevin time."""
        series, (spent, steps) = self._run("langevin_euler", point, EULER_STEP, warm_up, time)
        return Output(series[:, :3], spent, int(steps))

    def spins(self, point: Point, seconds: float) -> Output:
        """Its reweighted means, as series linearised about them."""
        pilot = self._run("spin_multicanonical", point, *FLAT_RANGE, 2000, 8000)[1][0]
        sweeps = 10_000 * seconds / pilot
        lengths = round(LEARNING_SHARE * sweeps), round((1 - LEARNING_SHARE) * sweeps)
        rows, (spent,) = self._run("spin_multicanonical", point, *FLAT_RANGE, *lengths)
        bonds, loop, bias = rows[:, 0], rows[:, 1] + 1j * rows[:, 2], rows[:, 3]
        weight = np.exp(bias + 1j * (point.h - point.h_bar) * loop.imag)
        action = -point.tau * bonds - point.h * loop - point.h_bar * loop.conj()
        weighted = (weight * np.array([loop, loop.conj(), action])).real / point.lattice.volume
        means = weighted.sum(axis=1, keepdims=True) / weight.real.sum()
        return Output((means + (weighted - means * weight.real) / weight.real.mean()).T, spent, lengths[1])

    def spin_update(self, point: Point, sweeps: int) -> float:
        """The seconds for one site. With a single sweep to learn from, the weight stays off."""
        _, (spent,) = self._run("spin_multicanonical", point, *FLAT_RANGE, 1, sweeps)
        return spent / sweeps / point.lattice.volume

    def _run(self, name: str, point: Point, *lengths: float) -> tuple[np.ndarray, list[float]]:
        arguments = [point.lattice, point.tau, point.kappa, point.mu, *lengths, 1]
        done = subprocess.run([self.folder / name, *map(str, arguments)], check=True, capture_output=True, text=True)
        return np.loadtxt(io.StringIO(done.stdout), ndmin=2), list(map(float, done.stderr.split()))
