"""Langevin in the gauge theories where their action is real. It cannot converge wrongly there, so any miss is ours."""

from __future__ import annotations

import numpy as np

from benchmarks.calibration.misses import pulls, scores
from benchmarks.points import log_uniform, rounded, scan_of
from benchmarks.running import fresh
from benchmarks.tables import Table, verdict_counts
from reference import Point

MODELS = "su3_gauge", "su2_gauge", "u1_gauge"
LATTICES = "4x4", "3x6"


def real_gauge(seed: int = 0, count: int = 100, budget: float = 3.0) -> Table:
    """Langevin against exact values, at random points of the gauge theories with a real action.

    Args:
        seed: Of the points and of the runs.
        count: The number of points.
        budget: The CPU seconds at each.
    """
    random = np.random.default_rng(seed)
    # In this order, a worker seldom needs other compiled code than for its last point.
    points = sorted((_drawn(random) for _ in range(count)), key=lambda at: (at.model, at.lattice, at.is_complex))
    run = fresh(scan=list(map(scan_of, points)), budget=budget, seed=seed)
    print(run.verdicts.query("verdict != 'agrees'")[["model", "lattice", "tau", "kappa", "mu", "reason"]].to_string())
    values = pulls(run.results, "langevin").query("status == 'ok' and resolved")
    print(values.loc[values.miss.abs().nlargest(5).index, ["model", "lattice", "tau", "kappa", "observable", "miss"]])
    yield {"Points": count, **verdict_counts(run.verdicts), "Values": len(values), **scores(values.miss)}


def _drawn(random: np.random.Generator) -> Point:
    """The action is real at an imaginary μ, which a third of the points have, and in SU(2) at any real μ."""
    model, lattice = str(random.choice(MODELS)), str(random.choice(LATTICES))
    tau, kappa, mu = (rounded(log_uniform(random, limits)) for limits in ((0.1, 3), (0.01, 2), (0.1, 2)))
    real_mu = mu if model == "su2_gauge" else 0
    return Point(lattice, tau, kappa, 1j * mu if random.random() < 1 / 3 else real_mu, model)
