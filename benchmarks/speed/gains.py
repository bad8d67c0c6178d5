"""Error² × CPU seconds of a scalar C program or an earlier release, over ours. They run at once, on one core each."""

from __future__ import annotations

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.calibration.truth import flux_rows, repeated
from benchmarks.speed import earlier
from benchmarks.speed.baselines import EULER_STEP, Output
from benchmarks.speed.bench import Bench, Rows
from comparison import compare
from comparison.analysis.statistics.gamma import estimate
from reference import Point
from reference.observables import BOUNDED

Couplings = tuple[float, float, float]

# The kernels were tuned on these.
FLUX_POINTS = [(0.125, 0.02, 1), (0.125, 0.02, 3), (0.135, 0.02, 1), (0.15, 0.005, 1)]
LANGEVIN_POINTS = [(0.1, 0.04, 0.5), (0.125, 0.02, 3), (0.14, 0.1, 1)]
DRAWN_FOR_FLUX, DRAWN_FOR_LANGEVIN = 6, 3
TRANSITION = (0.1352, 0.005, 1)
# An error across the barrier needs about a hundred round trips to be known to a tenth.
# Langevin's long runs last as long.
LONGER = 8
# The last one whose worms proposed a hop and then accepted or rejected it.
RELEASE = "bef5aa3"
SEEDS_AT_THE_TRANSITION = 10


class Cost(NamedTuple):
    """Error² × CPU seconds for each of BOUNDED, and the statuses among them."""

    costs: np.ndarray
    statuses: set[str]

    @classmethod
    def of_results(cls, results: pd.DataFrame) -> Cost:
        rows = results[results.observable.isin(BOUNDED)].set_index("observable").loc[list(BOUNDED)]
        return cls((rows.error**2 * rows.cpu_seconds).to_numpy(), set(rows.status))

    @classmethod
    def of_output(cls, output: Output) -> Cost:
        means = [estimate([column]) for column in output.series.T]
        return cls(np.array([mean.error**2 * output.seconds for mean in means]), {mean.status for mean in means})


Rival = Callable[[Point], Cost]


def drawn(seed: int, count: int) -> list[Couplings]:
    """Both phases and the crossover, from a weak field to a strong one. τ comes once from each part of its range."""
    random = np.random.default_rng(seed)
    taus = 0.08 + 0.08 * (np.arange(count) + random.random(count)) / count
    kappas, mus = np.exp(random.uniform(math.log(0.01), math.log(0.1), count)), random.uniform(0, 3, count)
    return [
        (round(tau, 3), round(kappa, 3), round(mu, 1)) for tau, kappa, mu in np.transpose([taus, kappas, mus]).tolist()
    ]


def release(bench: Bench) -> Rows:
    source, over = earlier.source_of(RELEASE, bench.folder), f"flux over {RELEASE}"

    def rival(seconds: float, point: Point) -> Cost:
        folder = bench.folder / f"{RELEASE}-{seconds}"
        flags = [f"--{name}={value}" for name, value in point.columns().items()]
        flags += f"--methods flux --budget {seconds} --seed {bench.seed} --workers 1 --no-report".split()
        command = [sys.executable, "-m", "comparison.run", *flags, "--out", str(folder)]
        subprocess.run(command, cwd=source, capture_output=True, check=True)
        return Cost.of_results(pd.read_csv(folder / "results.csv"))

    points, longer = drawn(bench.seed, DRAWN_FOR_FLUX), LONGER * bench.seconds
    yield from _rows(bench, "flux", over, "drawn", points, partial(rival, bench.seconds), bench.seconds)
    ((gains, faults),) = _gains(bench, "flux", [TRANSITION], partial(rival, longer), longer)
    yield f"Gain of {over} at the transition, {longer:g} s", _shown(gains, faults)
    seeds = range(SEEDS_AT_THE_TRANSITION * bench.seed, SEEDS_AT_THE_TRANSITION * (bench.seed + 1))
    for lattice in ("10^3", "12^3"):
        runs = repeated(seeds, 2, scan=Point(lattice, *TRANSITION).columns(), methods="flux")
        count = sum(Cost.of_results(flux_rows([run])).statuses == {"ok"} for run in runs)
        yield f"Seeds at the transition on {lattice} that are `ok` at the default budget", f"{count} of {len(runs)}"
    (ratio,) = earlier.ratios(RELEASE, [("langevin", earlier.DENSE)]).values()
    yield f"A round of `langevin`, time now over that of {RELEASE}", f"{ratio:.2f}"


def flux(bench: Bench) -> Rows:
    rival = _program(partial(bench.baselines.flux, seconds=bench.seconds))
    for kind, points in (("tuned", FLUX_POINTS), ("drawn", drawn(bench.seed, DRAWN_FOR_FLUX))):
        yield from _rows(bench, "flux", "flux", kind, points, rival, bench.seconds)


def transition(bench: Bench) -> Rows:
    seconds = LONGER * bench.seconds
    rival = _program(partial(bench.baselines.spins, seconds=seconds))
    ((gains, faults),) = _gains(bench, "flux", [TRANSITION], rival, seconds)
    yield "Gain of flux over multicanonical spins at the transition", _shown(gains, faults)


def langevin(bench: Bench) -> Rows:
    pilot = bench.baselines.langevin(Point("10^3", *LANGEVIN_POINTS[0]), 1, 0)
    new = drawn(bench.seed, DRAWN_FOR_LANGEVIN)
    for kind, points, longer in (("tuned", LANGEVIN_POINTS, 1), ("drawn", new, 1), ("drawn", new, LONGER)):
        seconds = longer * bench.seconds
        span = seconds / pilot.seconds * pilot.steps * EULER_STEP
        rival = _program(partial(bench.baselines.langevin, time=span, warm_up=10))
        yield from _rows(bench, "langevin", "langevin", kind, points, rival, seconds)


def _program(baseline: Callable[[Point], Output]) -> Rival:
    return lambda point: Cost.of_output(baseline(point))


def _rows(
    bench: Bench, method: str, label: str, kind: str, points: Sequence[Couplings], rival: Rival, seconds: float
) -> Rows:
    every = []
    for couplings, (gains, faults) in zip(points, _gains(bench, method, points, rival, seconds), strict=True):
        every.append(gains)
        yield f"Gain of {label} at {couplings}, {seconds:g} s", _shown(gains, faults)
    means = np.exp(np.log(every).mean(axis=0))
    summary = f"**{np.exp(np.log(means).mean()):.3g}**, lowest {np.min(every):.1f}; `energy` alone {means[-1]:.3g}"
    yield f"**Gain of {label} at the {kind} points, {seconds:g} s**", summary


def _gains(
    bench: Bench, method: str, points: Sequence[Couplings], rival: Rival, seconds: float
) -> Iterator[tuple[np.ndarray, set[str]]]:
    """For each of BOUNDED, and the statuses of either side that are not ok."""
    for couplings in points:
        point = Point("10^3", *couplings)
        with ThreadPoolExecutor(1) as beside, tempfile.TemporaryDirectory(dir=bench.folder) as folder:
            running = beside.submit(rival, point)
            quietly: dict[str, Any] = {"out": folder, "workers": 1, "report": False, "progress": False}
            run = compare(scan=point.columns(), methods=method, budget=seconds, seed=bench.seed, **quietly)
            ours, theirs = Cost.of_results(run.results), running.result()
        faults = (ours.statuses - {"ok"}) | {f"baseline {status}" for status in theirs.statuses - {"ok"}}
        yield theirs.costs / ours.costs, faults


def _shown(gains: np.ndarray, faults: set[str]) -> str:
    return ", ".join(f"{gain:.3g}" if gain < 100 else f"{gain:.0f}" for gain in gains) + "".join(
        f" ({fault})" for fault in sorted(faults)
    )
