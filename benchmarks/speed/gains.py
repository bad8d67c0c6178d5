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

# κ, μ, and two values of τ that give su3_det2 and su3_heavy a like correlation length: in the disordered phase, in the
# crossover, in the ordered phase, and near half filling.
LIKE_POINTS = (0.02, 1, 0.08, 0.09), (0.01, 1, 0.122, 0.152), (0.02, 2, 0.135, 0.175), (0.1, 2.2, 0.1, 0.1)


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


def linear_links(seconds: int = 8, seed: int = 0) -> Table:
    """The time that flux needs for a given error on 10³ with `su3_heavy`, over that with `su3_det2`.

    Args:
        seconds: The CPU time of each model at a point.
        seed: Of the runs.
    """
    for kappa, mu, *taus in LIKE_POINTS:
        points = [
            Point("10^3", tau, kappa, mu, name) for tau, name in zip(taus, ("su3_det2", "su3_heavy"), strict=True)
        ]
        run = fresh(scan=[point.columns() for point in points], methods="flux", budget=seconds, seed=seed, workers=1)
        results = run.results[run.results.observable.isin(points[0].model.deciding)].set_index(["model", "observable"])
        costs = results.error**2 * results.cpu_seconds
        ratios = costs["su3_heavy"] / costs["su3_det2"]
        # The correlator's fall over the first link stands for the correlation length. It is known best.
        correlators = run.masses.query("observable == 'subtracted_pq'").set_index(["distance", "model"]).value
        falls = correlators[1] / correlators[0]
        yield {
            "κ, μ": f"{kappa}, {mu}",
            "τ": " and ".join(map(str, taus)),
            "C(1)/C(0)": " and ".join(f"{falls[point.model.name]:.2f}" for point in points),
            "Times longer": f"{gmean(ratios):.2f}",
            "Highest": f"{ratios.max():.2f}",
            "`ok`": f"{(results.status == 'ok').mean():.0%}",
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
