"""Error² × CPU seconds of the scalar C programs over ours. The two run at once, on one core each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.baselines import EULER_STEP, Output
from benchmarks.bench import Bench, Rows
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


def drawn(seed: int, count: int) -> list[Couplings]:
    """Both phases and the crossover, from a weak field to a strong one. τ comes once from each part of its range."""
    random = np.random.default_rng(seed)
    taus = 0.08 + 0.08 * (np.arange(count) + random.random(count)) / count
    kappas, mus = np.exp(random.uniform(math.log(0.01), math.log(0.1), count)), random.uniform(0, 3, count)
    return [
        (round(tau, 3), round(kappa, 3), round(mu, 1)) for tau, kappa, mu in np.transpose([taus, kappas, mus]).tolist()
    ]


def flux(bench: Bench) -> Rows:
    baseline = partial(bench.baselines.flux, seconds=bench.seconds)
    yield from _rows(bench, "flux", "tuned", FLUX_POINTS, baseline, bench.seconds)
    yield from _rows(bench, "flux", "drawn", drawn(bench.seed, DRAWN_FOR_FLUX), baseline, bench.seconds)


def transition(bench: Bench) -> Rows:
    seconds = LONGER * bench.seconds
    ((gains, faults),) = _gains(bench, "flux", [TRANSITION], partial(bench.baselines.spins, seconds=seconds), seconds)
    yield "Gain of flux over multicanonical spins at the transition", _shown(gains, faults)


def langevin(bench: Bench) -> Rows:
    pilot = bench.baselines.langevin(Point("10^3", *LANGEVIN_POINTS[0]), 1, 0)
    new = drawn(bench.seed, DRAWN_FOR_LANGEVIN)
    for kind, points, longer in (("tuned", LANGEVIN_POINTS, 1), ("drawn", new, 1), ("drawn", new, LONGER)):
        seconds = longer * bench.seconds
        span = seconds / pilot.seconds * pilot.steps * EULER_STEP
        yield from _rows(
            bench, "langevin", kind, points, partial(bench.baselines.langevin, time=span, warm_up=10), seconds
        )


def _rows(
    bench: Bench,
    method: str,
    kind: str,
    points: Sequence[Couplings],
    baseline: Callable[[Point], Output],
    seconds: float,
) -> Rows:
    every = []
    for couplings, (gains, faults) in zip(points, _gains(bench, method, points, baseline, seconds), strict=True):
        every.append(gains)
        yield f"Gain of {method} at {couplings}, {seconds:g} s", _shown(gains, faults)
    mean = np.exp(np.log(every).mean())
    yield f"**Gain of {method} at the {kind} points, {seconds:g} s**", f"**{mean:.0f}**, lowest {np.min(every):.1f}"


def _gains(
    bench: Bench, method: str, points: Sequence[Couplings], baseline: Callable[[Point], Output], seconds: float
) -> Iterator[tuple[np.ndarray, set[str]]]:
    """For each of BOUNDED, and the statuses of either side that are not ok."""
    for couplings in points:
        point, folder = Point("10^3", *couplings), bench.folder / f"{method}-{seconds}"
        with ThreadPoolExecutor(1) as beside:
            running = beside.submit(baseline, point)
            run = compare(
                scan=point.columns(),
                methods=method,
                budget=seconds,
                workers=1,
                out=folder,
                report=False,
                progress=False,
            )
            theirs = running.result()
        ours = run.results[run.results.observable.isin(BOUNDED)].set_index("observable").loc[list(BOUNDED)]
        errors = [estimate([column]) for column in theirs.series.T]
        costs = np.array([part.error**2 * theirs.seconds for part in errors])
        faults = {*ours.status, *(f"baseline {part.status}" for part in errors)} - {"ok", "baseline ok"}
        yield costs / (ours.error**2 * ours.cpu_seconds).to_numpy(), faults


def _shown(gains: np.ndarray, faults: set[str]) -> str:
    return ", ".join(f"{gain:.3g}" if gain < 100 else f"{gain:.0f}" for gain in gains) + "".join(
        f" ({fault})" for fault in sorted(faults)
    )
