"""Builds and runs the scalar C programs in benchmarks/baseline/. The head of each source file has its arguments.

A time series has a row for each observable that decides a verdict.
"""

from __future__ import annotations

import subprocess
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.tables import ROOT
from reference import Point

EULER_STEP = 0.0005
# In Langevin time. The baseline is not charged for it.
EULER_WARM_UP, GAUGE_WARM_UP = 10, 2


def flux(point: Point, seconds: float) -> tuple[np.ndarray, float]:
    """The time series of local updates of the flux at a `point`, for about these CPU `seconds`, and the true time."""
    _, (pilot_seconds,) = _run("flux_local", point, 1000, 1000)
    sweeps = int(1000 * seconds / pilot_seconds)
    counts, (spent,) = _run("flux_local", point, sweeps // 10, sweeps)
    links, monomers, antimonomers = counts / point.lattice.volume
    return np.array([monomers / point.h, antimonomers / point.h_bar, -links - monomers - antimonomers]), spent


def langevin(point: Point, seconds: float) -> tuple[np.ndarray, float]:
    """The time series of Euler's scheme at a `point`, for about these CPU `seconds`, and the true time."""
    steps = seconds / euler_step_seconds(point) / point.lattice.volume
    series, (spent, _) = _run("langevin_euler", point, EULER_STEP, EULER_WARM_UP, steps * EULER_STEP)
    return series[:3], spent


def gauge_langevin(point: Point, seconds: float) -> tuple[np.ndarray, float]:
    """The same for `su3_gauge` at a `point` with a real τ, in about these CPU `seconds`, with two cooling steps."""
    # The arguments after τ are its phase, κ, μ, the determinant's power, the step and the cooling steps.
    arguments = *point.lattice.extents, point.tau, 0, point.kappa, point.mu, 2, EULER_STEP, 2
    _, (pilot_seconds, _) = _run_with("gauge_langevin", *arguments, 1)
    series, (spent, _) = _run_with("gauge_langevin", *arguments, seconds / pilot_seconds + GAUGE_WARM_UP)
    time, polyakov, conjugate, _, plaquette, *_ = series
    is_warm = time > GAUGE_WARM_UP
    return np.array([polyakov, conjugate, plaquette])[:, is_warm], spent * is_warm.mean()


def euler_step_seconds(point: Point) -> float:
    """The CPU time that a step of Euler's scheme takes for one site of the `point`."""
    _, (spent, steps) = _run("langevin_euler", point, EULER_STEP, 0, 1)
    return spent / steps / point.lattice.volume


def metropolis_update_seconds(point: Point) -> float:
    """The CPU time that a Metropolis update of the original spins takes for one site of the `point`."""
    sweeps = 3_000_000 // point.lattice.volume
    # With one sweep to learn from, the multicanonical weight stays off, and its range of 1.6 to 11 has no effect.
    _, (spent,) = _run("spin_multicanonical", point, 1.6, 11, 1, sweeps)
    return spent / sweeps / point.lattice.volume


def _run(name: str, point: Point, *arguments: float) -> tuple[np.ndarray, list[float]]:
    return _run_with(name, point.lattice, point.tau, point.kappa, point.mu, *arguments)


def _run_with(name: str, *arguments: object) -> tuple[np.ndarray, list[float]]:
    """The columns that the program prints with the seed 1, and the numbers on its standard error."""
    with TemporaryDirectory() as folder:
        source, program = f"{ROOT}/benchmarks/baseline/{name}.c", f"{folder}/{name}"
        subprocess.run(["gcc", "-O3", "-march=native", "-ffast-math", source, "-lm", "-o", program], check=True)
        command = [program, *arguments, 1]
        done = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True)
    return np.loadtxt(done.stdout.splitlines(), unpack=True), list(map(float, done.stderr.split()))
