"""Every built-in method but Langevin against exact values, at random points.

`exact` itself is held against precise.py. A sweep ends with the exit status 1 if a run fails or an `ok` value is wrong.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.calibration import precise
from benchmarks.calibration.misses import coverage, pulls
from benchmarks.models import EVERY_MODEL
from benchmarks.points import draw_points, draw_severe_point, lattices_of, log_uniform, rounded, scan_of
from benchmarks.running import fresh
from benchmarks.tables import Row, Table, code, markdown
from comparison import Run
from comparison.methods import built_in
from comparison.methods.metropolis.imaginary_mu import ANGLES
from reference import InputError, Point
from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.exact import PRESSURE, pressures
from reference.observables import BOUNDED

RIVALS = "contour", "density_of_states"
METHODS = "exact", "flux", "reweighting", "taylor", "imaginary_mu", "series", *RIVALS
# Each coupling is zero at this share of the points.
SHARE_AT_ZERO = 0.03
# This share has three times the μ at the same h, so that h̄ is smaller by far.
SHARE_AT_LARGE_MU = 0.15
# And this share is cold matter, with the same h at a μ from this range.
SHARE_COLD, COLD_MU = 0.1, (50, 500)
# An `ok` value that misses by more errors than this is wrong.
LARGEST_MISS = 5
# The contour for the longest ring is learned on the middle one, which saves compiling.
RINGS = "3", "64", "300"
MODELS_ON_RINGS = "su3", "su3_det1", "su3_det2", "xy", "z3", "directed"


def sweep(
    seed: int = 0,
    count: int = 110,
    methods: Sequence[str] = METHODS,
    models: Sequence[str] = tuple(EVERY_MODEL),
    lattices: Sequence[str] = (),
    samples: int = 200,
) -> Table:
    """Every built-in method but Langevin against exact values, at random points on small lattices.

    Args:
        seed: Of the points and of the runs.
        count: The number of points for each method. It takes the first ones of one list at which it applies.
        methods: Those to test.
        models: Names from benchmarks/models.py.
        lattices: Those to draw from. By default each model has three of its own.
        samples: Each point gets from this many measurements to twice as many.
    """
    candidates = _with_corners(draw_points(10 * count, seed, [EVERY_MODEL[name] for name in models], lattices), seed)
    chosen = {method: [point for point in candidates if _applies(method, point)][:count] for method in methods}
    random, scans = np.random.default_rng([seed, 1]), []
    # In this order, a worker seldom needs other compiled code than for its last point.
    for point in sorted(set().union(*chosen.values()), key=lambda point: (point.model.name, point)):
        length = int(rounded(log_uniform(random, (samples, 2 * samples))))
        for method in dict.fromkeys(["exact", *(method for method in methods if point in chosen[method])]):
            # `imaginary_mu` shares its measurements among its values of μ.
            shares = len(ANGLES) if method == "imaginary_mu" else 1
            scans.append(scan_of(point, methods=method, samples=length * shares))
    run = fresh(scan=scans, seed=seed)
    misses = {code(method): pulls(run.results, method) for method in methods}
    if "exact" in methods:
        misses["`exact`"] = _against_precise(run.results, chosen["exact"])
    if "flux" in methods:
        misses["`flux`, the loops and the energy"] = pulls(run.results).query(f"observable in {BOUNDED}")
        misses["`flux`, in `masses.csv`"] = pulls(run.masses)
        misses["`flux`, the lightest mass"] = pulls(run.masses).query("observable in ['mass', 'mass_imag']")
    return _checked_table(run, misses)


def rings(seed: int = 0, count: int = 100) -> Table:
    """`contour` and `density_of_states` against exact values on long rings, where the phase is severe.

    Args:
        seed: Of the points and of the runs.
        count: This many points are from all corners of the couplings, and as many from where the phase is worst.
    """
    random, models = np.random.default_rng([seed, 2]), [EVERY_MODEL[name] for name in MODELS_ON_RINGS]
    points = draw_points(count, seed, models, RINGS)
    # The second half takes the same models in the same order.
    points += [draw_severe_point(random, point.model, str(random.choice(RINGS))) for point in points]
    scans = []
    for point in sorted(points, key=lambda point: (point.model.name, point.lattice)):
        methods = RIVALS if point.model.group.continuous else ["density_of_states"]
        scans.append(scan_of(point, methods=["exact", *methods], samples=int(log_uniform(random, (250, 600)))))
    run = fresh(scan=scans, seed=seed)
    return _checked_table(run, {code(method): pulls(run.results, method) for method in RIVALS})


def _with_corners(points: list[Point], seed: int) -> list[Point]:
    """Some of the points are moved to a large μ, or get a coupling of zero."""
    random, moved = np.random.default_rng([seed, 3]), []
    for point in points:
        corner: dict = {}
        if random.random() < SHARE_AT_LARGE_MU:
            corner = {"kappa": rounded(point.kappa * np.exp(-2 * abs(point.mu))), "mu": round(3 * point.mu, 2)}
        elif random.random() < SHARE_COLD:
            mu = round(random.uniform(*COLD_MU), 2)
            corner = {"kappa": rounded(point.kappa * np.exp(abs(point.mu) - mu)), "mu": np.copysign(mu, point.mu)}
        corner |= {name: 0 for name in COUPLINGS if random.random() < SHARE_AT_ZERO}
        with suppress(InputError):
            moved.append(replace(point, **corner))
    return moved


def _applies(method: str, point: Point) -> bool:
    if method == "exact":
        return precise.can_solve(point)
    # `contour` is by far the slowest to compile, so it gets one lattice for each model.
    if method == "contour" and str(point.lattice) != lattices_of(point.model)[0]:
        return False
    # With a real action, these two would only repeat `reweighting`.
    if method in RIVALS and point.is_real:
        return False
    return not built_in(method).reason_to_skip(point)


def _against_precise(results: pd.DataFrame, points: list[Point]) -> pd.DataFrame:
    """The values of `exact` and its pressure, with the columns that `pulls` would give them."""
    truths, pressure_rows = [], []
    for point in points:
        where = point.columns() | {"method": "exact"}
        truths += [where | key._asdict() | {"precise": value} for key, value in precise.solve(point).items()]
        values, errors, converged = pressures(point)
        pressure = {
            "value": values[PRESSURE],
            "error": errors[PRESSURE],
            "status": "ok" if converged else "unconverged",
        }
        pressure_rows.append(where | pressure | {"observable": PRESSURE.observable})
    rows = pd.concat([results, pd.DataFrame(pressure_rows)]).merge(pd.DataFrame(truths).astype({"distance": "Int64"}))
    return rows.assign(miss=(rows.value - rows.precise) / rows.error, resolved=False)


def _checked_table(run: Run, misses: dict[str, pd.DataFrame]) -> Table:
    """A row for each entry of `misses`. Exits if anything is wrong."""
    table = [_row(name, rows, run.verdicts) for name, rows in misses.items()]
    trusted = pd.concat(misses.values(), ignore_index=True).query("status == 'ok'")
    worst = trusted.sort_values("miss", key=abs, ascending=False).head(20)
    print(worst[["method", *POINT_COLUMNS, "observable", "distance", "miss"]].to_string(index=False))
    faults = {
        "Runs that failed": len(run.failures),
        "Values that are `ok` and wrong": sum(trusted.miss.abs() > LARGEST_MISS),
        "Masses that are `ok` and not real": len(_unreal_masses(run.masses)),
    }
    if any(faults.values()):
        sys.exit(f"{markdown(table)}\n{markdown([faults])}")
    return table


def _row(name: str, rows: pd.DataFrame, verdicts: pd.DataFrame) -> Row:
    trusted = rows.query("status == 'ok'")
    return {
        "Method": name,
        "Values": len(rows),
        "`ok`": f"{(rows.status == 'ok').mean():.0%}",
        "Within 1σ": "{:.1%} ± {:.1%}".format(*coverage(rows)) if trusted.resolved.any() else "",
        "Largest miss of an `ok` value": f"{trusted.miss.abs().max():.2g}σ",
        "`disagrees`": sum(verdicts.verdict[verdicts.method.isin(rows.method)] == "disagrees"),
    }


def _unreal_masses(masses: pd.DataFrame) -> pd.DataFrame:
    """The masses that are `ok`, though their exact correlator turns negative, so that there is no real mass."""
    correlators = masses[(masses.method == "exact") & masses.observable.str.startswith("connected")]
    negative = correlators[correlators.value < -LARGEST_MISS * correlators.error]
    unreal = negative[POINT_COLUMNS].assign(observable=negative.observable.str.replace("connected", "mass"))
    return masses.query("status == 'ok'").merge(unreal.drop_duplicates())
