"""How much less CPU time we need for a given error than scalar C does.

An error falls as 1/√time, so a method's cost is error² × CPU seconds. The gain is the baseline's cost over ours.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.points import log_uniform
from benchmarks.running import fresh
from benchmarks.speed import baselines
from benchmarks.tables import Table, code
from comparison.analysis.statistics.gamma import estimate
from reference import Point

BASELINES = {"flux": baselines.flux, "langevin": baselines.langevin}


def gains(seconds: int = 8, seed: int = 0) -> Table:
    """The gains of flux and Langevin over scalar C on 10³, as geometric means over the points and the observables.

    Args:
        seconds: The CPU time of each side at a point. The last row has eight times as much.
        seed: Of the drawn couplings, and of our runs.
    """
    for method, count, budget in [("flux", 6, seconds), ("langevin", 3, seconds), ("langevin", 3, 8 * seconds)]:
        by_point = [_gains_at(point, method, budget, seed) for point in _draw_points(seed, count)]
        *_, of_energy = gmean(by_point)
        yield {
            "Method": code(method),
            "Points": count,
            "Seconds": budget,
            "Gain": f"{gmean(by_point, axis=None):.3g}",
            "Lowest": f"{np.min(by_point):.1f}",
            "`energy` alone": f"{of_energy:.3g}",
        }


def gauge_gains(seconds: int = 12, seed: int = 0, count: int = 4) -> Table:
    """The gain of `langevin` over scalar C in `su3_gauge`, as the geometric mean over the points and the observables.

    Args:
        seconds: The CPU time of each side at a point.
        seed: Of the drawn couplings, and of our runs.
        count: The number of points on each lattice.
    """
    random = np.random.default_rng(seed)
    for lattice in "4x4", "16x8":
        drawn = [[random.uniform(0.5, 2), log_uniform(random, (0.01, 0.1)), random.uniform(0, 3)] for _ in range(count)]
        points = [Point(lattice, tau, kappa, mu, "su3_gauge") for tau, kappa, mu in np.round(drawn, 2)]
        by_point = [_gains_at(point, "langevin", seconds, seed) for point in points]
        yield {
            "Lattice": lattice,
            "Points": count,
            "Seconds": seconds,
            "Gain": f"{gmean(by_point, axis=None):.3g}",
            "Lowest": f"{np.min(by_point):.1f}",
            "`plaquette` alone": f"{gmean(by_point)[-1]:.3g}",
        }


def _draw_points(seed: int, count: int) -> list[Point]:
    """In both phases and the crossover, from a weak field to a strong one."""
    random = np.random.default_rng(seed)
    # One τ comes from each of `count` equal parts of the range from 0.08 to 0.16.
    taus = 0.08 + 0.08 * (np.arange(count) + random.random(count)) / count
    kappas = [log_uniform(random, (0.01, 0.1)) for _ in taus]
    mus = random.uniform(0, 3, count)
    return [
        Point("10^3", round(tau, 3), round(kappa, 3), round(mu, 1))
        for tau, kappa, mu in zip(taus, kappas, mus, strict=True)
    ]


def _gains_at(point: Point, method: str, seconds: float, seed: int) -> pd.Series:
    """The gain in each observable. The two sides run at once on one core each, and so meet the same load."""
    with ThreadPoolExecutor() as thread:
        baseline = thread.submit(
            baselines.gauge_langevin if point.model.is_gauge else BASELINES[method], point, seconds
        )
        run = fresh(scan=point.columns(), methods=method, budget=seconds, seed=seed, workers=1)
    ours = run.results.set_index("observable").loc[point.model.deciding]
    series, spent = baseline.result()
    theirs = pd.DataFrame((estimate([chain]) for chain in series), index=ours.index)
    ratios = theirs.error**2 * spent / (ours.error**2 * ours.cpu_seconds)
    # A gain means little unless both errors are `ok`.
    print(point, ours[["status"]].assign(baseline=theirs.status, gain=ratios), sep="\n")
    return ratios
