"""Flux against exact values at random points, down to very dilute systems: `python -m benchmarks.sweep`."""

from __future__ import annotations

import argparse
import tempfile

import numpy as np
import pandas as pd

from comparison import compare
from comparison.running.pool import available_cores
from reference import Point
from reference.exact import is_cheap
from reference.models import DEFAULT, MODELS, named
from reference.point import POINT_COLUMNS

# Few rings are drawn from, because each new lattice is compiled for two seconds.
LATTICES = ("1", "2", "3", "4", "5", "8", "13", "40", "2x2", "2x3", "2x2x2")
TAUS, KAPPAS, LARGEST_MU = (1e-3, 1.0), (1e-5, 1.0), 5
# A determinant also has the saturated side. Its h is drawn from this range, and h̄ is smaller by a factor in the next.
FILLINGS, IMBALANCES = (1e-4, 1e4), (1e-6, 1.0)


def draw_points(count: int, seed: int, lattices: tuple[str, ...] = LATTICES, model: str = DEFAULT) -> list[Point]:
    """τ and κ are log-uniform and μ is uniform. Points that `exact` cannot solve in seconds are drawn again."""
    random = np.random.default_rng([seed, list(MODELS).index(model)])

    def log_uniform(ends: tuple[float, float]) -> float:
        return float(np.exp(random.uniform(*np.log(ends))))

    points: list[Point] = []
    while len(points) < count:
        tau, kappa = map(log_uniform, (TAUS, KAPPAS))
        lattice, mu = str(random.choice(lattices)), random.uniform(-LARGEST_MU, LARGEST_MU)
        if named(model).has_zeros:
            h, imbalance = map(log_uniform, (FILLINGS, IMBALANCES))
            kappa, mu = h * imbalance**0.5, np.copysign(np.log(imbalance) / 2, mu)
        point = Point(lattice, float(f"{tau:.3g}"), float(f"{kappa:.3g}"), round(mu, 2), model)
        points += [point] * is_cheap(point)
    return points


def pulls(results: pd.DataFrame) -> pd.DataFrame:
    """The rows of flux, with `miss` in units of their own error and the truth's. No allowance is made for rounding.

    `resolved` marks those whose error the exact value is precise enough to test.
    """
    flux = results[results.method == "flux"]
    exact = results[(results.method == "exact") & (results.status == "ok")][POINT_COLUMNS].drop_duplicates()
    flux = flux.merge(exact)
    miss = (flux.value - flux.truth) / np.hypot(flux.error, flux.truth_error)
    return flux.assign(miss=miss, resolved=flux.error > 5 * flux.truth_error)


def coverage(rows: pd.DataFrame) -> tuple[float, float]:
    """The share of `ok` values within 1σ, and its error. A point's values are correlated, so each point counts once."""
    tested = rows[(rows.status == "ok") & rows.resolved]
    by_point = (tested.miss.abs() < 1).groupby([tested[column] for column in POINT_COLUMNS]).agg(["sum", "size"])
    share = by_point["sum"].sum() / len(tested)
    return share, float(np.linalg.norm(by_point["sum"] - share * by_point["size"]) / len(tested))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=120, help="for each model")
    parser.add_argument("--models", nargs="+", default=list(MODELS))
    parser.add_argument("--lattices", nargs="+", default=LATTICES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--samples", type=int, default=600)
    parser.add_argument("--workers", type=int, default=available_cores())
    parser.add_argument("--out", help="keep the run in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = compare(
            scan=[
                point.columns()
                for model in options.models
                for point in draw_points(options.points, options.seed, tuple(options.lattices), model)
            ],
            methods=["exact", "flux"],
            samples=options.samples,
            seed=options.seed,
            workers=options.workers,
            out=options.out or scratch,
            report=False,
        )
    rows = pulls(run.results)
    trusted = rows[rows.status == "ok"]
    for table, column in ((rows, "status"), (run.verdicts, "verdict")):
        print(pd.crosstab(table.model, table[column]).to_string(), end="\n\n")
    for model, own in trusted.groupby("model"):
        print(
            "{}: 1σ covers {:.1%} ± {:.1%},".format(model, *coverage(own)), f"largest miss {own.miss.abs().max():.1f}"
        )
    print("\n1σ covers {:.1%} ± {:.1%} of the".format(*coverage(rows)), trusted.resolved.sum(), "testable `ok` values.")
    print((trusted[trusted.resolved].miss.abs() < 1).groupby(trusted.observable).mean().round(3).to_string())
    worst = trusted.loc[trusted.miss.abs().nlargest(8).index]
    print("\nThe largest misses:", worst[[*POINT_COLUMNS, "observable", "distance", "miss"]].to_string(), sep="\n")


if __name__ == "__main__":
    main()
