"""Every built-in method but Langevin against exact values at random points: `python -m benchmarks.sweep`.

`exact` itself is held against `benchmarks.precise`. The exit status is 1 if a run fails or an `ok` value is wrong.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from benchmarks.calibration import precise
from benchmarks.calibration.misses import coverage, pulls
from benchmarks.models import EVERY_MODEL
from comparison import Run, compare
from comparison.methods import built_in
from comparison.methods.metropolis.imaginary_mu import ANGLES
from comparison.running.pool import available_cores
from reference import InputError, Model, Point
from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.exact import is_cheap, pressures
from reference.observables import Key
from reference.statuses import DISAGREES

METHODS = ("exact", "flux", "reweighting", "taylor", "imaginary_mu", "series", "contour", "density_of_states")
# Code is compiled anew for each model and lattice, so a model gets only a few. A discrete group has thin ones too.
LATTICES, THIN, LATTICES_A_MODEL = ("3", "8", "2x2", "1", "40", "2", "2x2x2"), ("3x3", "4x40"), 3
TAUS, SAMPLES = (1e-5, 5.0), (200, 400)
# Of the larger fugacity h. A linear model's loop is saturated at the first upper end, and a determinant at the second.
FIELDS, FILLINGS = (1e-6, 100.0), (1e-6, 1e4)
LARGEST_MU = 5
# Of the points, this share has τ = 0, and as many have κ = 0 and μ = 0.
SHARE_AT_ZERO = 0.03
# This share has three times the μ at the same h, so that h̄ is smaller by far.
SHARE_AT_LARGE_MU = 0.15
LARGEST_MISS = 5
# Past these Σ τ±ν, an exact value in SU(3) takes as long as thirty other points. The shorter lattices go all the way.
STRONGEST = {"8": 4, "40": 4, "64": 4, "300": 4, "2x2x2": 1.2}


def draw_points(count: int, seed: int, models: list[Model], lattices: tuple[str, ...] = ()) -> list[Point]:
    """τ and h are log-uniform, and μ is uniform. Points that `exact` cannot solve in seconds are drawn again."""
    random, points = np.random.default_rng(seed), list[Point]()
    while len(points) < count:
        model, mu = models[len(points) % len(models)], round(random.uniform(-LARGEST_MU, LARGEST_MU), 2)
        tau, h = (_log_uniform(random, ends) for ends in (TAUS, FIELDS if not model.has_zeros else FILLINGS))
        lattice = str(random.choice(lattices or _lattices_of(model)))
        # With μ on the links, the case without a field has a sign problem too.
        h = 0 if model.link_charge and random.random() < 1 / 3 else h
        with suppress(InputError):
            point = Point(lattice, tau, float(f"{h * np.exp(-abs(mu)):.3g}"), mu, model)
            is_slow = not model.group.is_abelian and point.neighbour_coupling > STRONGEST.get(lattice, np.inf)
            points += [point] if is_cheap(point) and not is_slow else []
    return points


def _lattices_of(model: Model) -> list[str]:
    """The models take the lattices in turn."""
    lattices = LATTICES if model.group.continuous else LATTICES + THIN
    first = LATTICES_A_MODEL * list(EVERY_MODEL).index(model.name)
    return [lattices[(first + step) % len(lattices)] for step in range(LATTICES_A_MODEL)]


def points_by_method(count: int, seed: int, models: list[Model], methods: list[str]) -> dict[str, list[Point]]:
    """Each method takes the first points of one list at which it applies."""
    random, points = np.random.default_rng([seed, 3]), []
    for point in draw_points(10 * count, seed, models):
        corner: dict[str, Any] = {}
        if random.random() < SHARE_AT_LARGE_MU:
            corner = {"kappa": float(f"{point.kappa * np.exp(-2 * abs(point.mu)):.3g}"), "mu": round(3 * point.mu, 2)}
        corner |= {name: 0 for name in COUPLINGS if random.random() < SHARE_AT_ZERO}
        with suppress(InputError):
            points.append(replace(point, **corner))
    return {method: [point for point in points if _applies(method, point)][:count] for method in methods}


def _applies(method: str, point: Point) -> bool:
    if method == "exact":
        return precise.can_solve(point)
    # It is by far the slowest to compile.
    if method == "contour" and str(point.lattice) != _lattices_of(point.model)[0]:
        return False
    is_reweighting = method in ("contour", "density_of_states") and point.is_real
    return not (is_reweighting or built_in(method).refusal(point))


def _log_uniform(random: np.random.Generator, ends: tuple[float, float]) -> float:
    return float(f"{np.exp(random.uniform(*np.log(ends))):.3g}")


def scans(points: dict[str, list[Point]], seed: int, samples: int | None = None) -> list[dict[str, Any]]:
    """Each method makes that many measurements, or a number that is drawn too. `imaginary_mu` does so at each μ."""
    random, found = np.random.default_rng([seed, 1]), []
    # In this order, a worker seldom needs other compiled code than the last.
    for point in sorted(set().union(*points.values()), key=lambda point: (point.model.name, point)):
        count = samples or int(_log_uniform(random, SAMPLES))
        for method in dict.fromkeys(["exact", *(method for method in points if point in points[method])]):
            total = count * len(ANGLES) if method == "imaginary_mu" else count
            found.append(point.columns() | {"model": point.model, "methods": method, "samples": total})
    return found


def against_precise(results: pd.DataFrame, points: list[Point]) -> pd.DataFrame:
    """The rows of `exact` and its pressure, as `pulls` would give them."""
    rows = []
    for point in points:
        values, errors, converged = pressures(point)
        found = {key: (values[key], errors[key], "ok" if converged else "unconverged") for key in values}
        for row in results.merge(pd.DataFrame([point.columns() | {"method": "exact"}])).itertuples():
            found[Key(row.observable, None if pd.isna(row.distance) else row.distance)] = (
                row.value,
                row.error,
                row.status,
            )
        for key, truth in precise.solve(point).items():
            value, error, status = found[key]
            row = {"method": "exact", "status": status, "miss": (value - truth) / error, "resolved": False}
            rows.append(point.columns() | key._asdict() | row)
    return pd.DataFrame(rows)


def without_real_mass(masses: pd.DataFrame) -> pd.DataFrame:
    """The masses that are `ok`, though their exact correlator turns negative."""
    exact = masses[(masses.method == "exact") & masses.observable.str.startswith("connected")]
    negative = exact[exact.value < -LARGEST_MISS * exact.error]
    pairs = negative[POINT_COLUMNS].assign(observable=negative.observable.str.replace("connected", "mass"))
    return masses[masses.status == "ok"].merge(pairs.drop_duplicates())


def misses_of(run: Run, methods: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    """Flux's masses and connected correlators stand apart. No other of these methods has any."""
    found = {f"`{method}`": pulls(run.results, method) for method in methods}
    if "flux" in methods:
        found["`flux`, in `masses.csv`"] = pulls(run.masses)
    return found


def summary(run: Run, misses: dict[str, pd.DataFrame]) -> manual.Table:
    """It prints the largest misses as it goes."""
    yield ["Method", "Values", "`ok`", "Within 1σ", "Largest miss of an `ok` value", "`disagrees`"]
    for name, rows in misses.items():
        trusted = rows[rows.status == "ok"]
        worst = trusted.loc[trusted.miss.abs().nlargest(6).index]
        print(f"{name} at {len(rows[POINT_COLUMNS].drop_duplicates())} points:")
        print(worst[["method", *POINT_COLUMNS, "observable", "distance", "miss"]].to_string(index=False))
        covered = "{:.1%} ± {:.1%}".format(*coverage(rows)) if trusted.resolved.any() else ""
        largest = f"{trusted.miss.abs().max():.2g}σ"
        convicted = run.verdicts.merge(rows[["method"]].drop_duplicates()).verdict == DISAGREES
        yield [name, len(rows), f"{len(trusted) / len(rows):.0%}", covered, largest, convicted.sum()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=110, help="for each method")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--models", nargs="+", default=list(EVERY_MODEL), choices=EVERY_MODEL)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--samples", type=int, help="by default drawn for each point")
    parser.add_argument("--workers", type=int, default=available_cores())
    parser.add_argument("--out", help="keep the run in this folder")
    manual.add_flag(parser)
    options = parser.parse_args()
    models = [EVERY_MODEL[name] for name in options.models]
    points = points_by_method(options.points, options.seed, models, options.methods)
    study = scans(points, options.seed, options.samples)
    with tempfile.TemporaryDirectory() as scratch:
        run = compare(scan=study, seed=options.seed, workers=options.workers, out=options.out or scratch, report=False)
    misses = {"`exact`": against_precise(run.results, points["exact"])} if "exact" in points else {}
    misses |= misses_of(run, tuple(method for method in points if method != "exact"))
    manual.show("sweep", summary(run, misses), options.write)
    wrong = sum(((rows.status == "ok") & (rows.miss.abs() > LARGEST_MISS)).sum() for rows in misses.values())
    unreal = len(without_real_mass(run.masses))
    print(f"{len(run.failures)} runs failed, {wrong} `ok` values are wrong, and {unreal} `ok` masses are not real.")
    sys.exit(bool(len(run.failures) or wrong or unreal))


if __name__ == "__main__":
    main()
