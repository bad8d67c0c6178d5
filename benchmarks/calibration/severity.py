"""The integrated `log_phase` and pressure against exact values, at random points.

On these lattices a study would take the exact value, or else the average phase itself. Here it is made to integrate
over μ and τ, as it has to on a large lattice.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.calibration.misses import scores
from benchmarks.models import EVERY_MODEL, USUAL_MODELS
from benchmarks.points import log_uniform
from benchmarks.running import fresh
from benchmarks.tables import Table, code
from comparison.severity import routes
from reference import Point, exact

# By the model's group.
LATTICES = {"su3": "24", "z3": "2x2x16", "u1": "24"}


def severity(seed: int = 0, count: int = 20) -> Table:
    """The integrated `log_phase` and pressure against exact values, at random points.

    Args:
        seed: Of the points and of the runs.
        count: The number of scans. Each has three values of μ, which share the nodes of their integrals.
    """
    random, scans = np.random.default_rng(seed), []
    for index in range(count):
        model = USUAL_MODELS[index % len(USUAL_MODELS)]
        lattice = LATTICES[model.group.name]
        # Σ τ±ν at μ = 0 is from 0.1 to 1.2.
        tau = round(random.uniform(0.1, 1.2) / Point(lattice, 1, 0, 0, model).neighbour_coupling, 3)
        kappa = round(log_uniform(random, (0.01, 0.3)), 3)
        mus = random.uniform(0.3, 2.5, 3).round(2).tolist()
        scans.append({"model": model, "lattice": lattice, "tau": tau, "kappa": kappa, "mu": mus})
    with always_integrating():
        rows = with_misses(fresh(scan=scans, methods="series", severity=True, budget=1, seed=seed).severity)
    print(rows.to_string())
    trusted = rows.query("status == 'ok'")
    for name in ("log_phase", "pressure"):
        yield {"Value": code(name), "`ok`": f"{len(trusted)} of {len(rows)}"} | scores(trusted[f"{name}_miss"])


def always_integrating() -> AbstractContextManager:
    """While this holds, a study finds the severity by integrals alone."""
    return mock.patch.object(
        routes, "severity_at", lambda point, results: routes.sampled(replace(point, mu=abs(point.mu)), results, 0)
    )


def with_misses(rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` of a run's `severity`, with `log_phase_miss` and `pressure_miss` from the exact values, in errors."""
    points = [Point.of(row, EVERY_MODEL) for row in rows.to_dict("records")]
    solved = pd.DataFrame(exact.pressures(point).values for point in points)
    pressure, quenched = solved[exact.PRESSURE], solved[exact.QUENCHED_PRESSURE]
    log_phase = (pressure - quenched) * [point.lattice.volume for point in points]
    # A real action has a `log_phase` of zero with no error, and so no miss.
    return rows.assign(
        log_phase_miss=(rows.log_phase - log_phase) / rows.log_phase_error.replace(0, np.nan),
        pressure_miss=(rows.pressure - pressure) / rows.pressure_error,
    )
