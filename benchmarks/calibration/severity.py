"""The integrated severity against exact values, at random points: `python -m benchmarks.severity`.

A study would take the exact value on these lattices, and the average phase itself on any that allows it. Here each is
made to integrate, as a large lattice has to.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from benchmarks.models import EVERY_MODEL, USUAL_MODELS
from comparison import compare
from comparison.severity import routes
from reference import Point, exact

# The largest Σ τ±ν at μ = 0, and the ranges of κ and of μ.
MOST_COUPLING, KAPPAS, MUS = 1.2, (0.01, 0.3), (0.3, 2.5)
LATTICES = {"su3": "24", "z3": "2x2x16", "u1": "24"}


@contextmanager
def always_integrating() -> Iterator[None]:
    with mock.patch.object(
        routes, "severity_at", lambda at, found: routes.sampled(replace(at, mu=abs(at.mu)), found, 0)
    ):
        yield


def draw_scans(count: int, seed: int) -> list[dict]:
    """Each has three values of μ, which share their nodes."""
    random, scans = np.random.default_rng(seed), []
    for index in range(count):
        model = USUAL_MODELS[index % len(USUAL_MODELS)]
        lattice = LATTICES[model.group.name]
        tau = random.uniform(0.1, MOST_COUPLING) / Point(lattice, 1, 0, 0, model).neighbour_coupling
        couplings = {"tau": round(tau, 3), "kappa": round(math.exp(random.uniform(*np.log(KAPPAS))), 3)}
        scans.append({"model": model, "lattice": lattice, "mu": random.uniform(*MUS, 3).round(2).tolist()} | couplings)
    return scans


def with_misses(rows: pd.DataFrame) -> pd.DataFrame:
    """`log_phase_miss` and `pressure_miss` are in errors."""
    points = [Point(row.lattice, row.tau, row.kappa, row.mu, EVERY_MODEL[row.model]) for _, row in rows.iterrows()]
    pressure, quenched = np.transpose([list(exact.pressures(point).values.values()) for point in points])
    true = {"log_phase": (pressure - quenched) * [point.lattice.volume for point in points], "pressure": pressure}
    errors = {name: rows[f"{name}_error"].where(rows[f"{name}_error"] > 0) for name in true}
    return rows.assign(**{f"{name}_miss": (rows[name] - true[name]) / errors[name] for name in true})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    manual.add_flag(parser)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as out, always_integrating():
        scans = draw_scans(options.scans, options.seed)
        run = compare(scan=scans, methods="series", severity=True, budget=1, seed=options.seed, out=out, report=False)
    rows = with_misses(run.severity)
    print(rows.to_string())
    table = [["Value", "`ok`", "Within 1σ", "Largest miss"]]
    for name in ("log_phase", "pressure"):
        misses = rows[f"{name}_miss"][rows.status == "ok"].dropna().abs()
        sound = f"{(rows.status == 'ok').sum()} of {len(rows)}"
        table.append([f"`{name}`", sound, f"{(misses < 1).mean():.0%}", f"{misses.max():.1f}σ"])
    manual.show("severity", table, options.write)


if __name__ == "__main__":
    main()
