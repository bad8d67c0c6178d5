"""The figures of `contour` and `density_of_states`: `python -m benchmarks.rivals {hardest,gains,sweep,cost}`."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from benchmarks.calibration import sweep
from benchmarks.calibration.warning import log_uniform
from benchmarks.tables import FIGURES
from comparison import compare
from reference import Lattice, Point
from reference.couplings import POINT_COLUMNS
from reference.notation import roughly, with_error
from reports.figures import drawing, style
from reports.lines import lattice_name

RIVALS = "contour", "density_of_states"
# The contour for the longest is learned on the middle one, which saves compiling.
RINGS = "3", "64", "300"
SWEPT_MODELS = "su3", "su3_det1", "su3_det2", "xy", "z3", "directed"
# The cost is that of this error in the density, on cubes of these extents. Each has a budget that outlasts the tuning.
ERROR, EXTENTS = 0.002, {2: 8, 4: 8, 6: 8, 8: 12, 12: 24}
LADDERS = {"su3": (0.1, 0.05, 2), "su3_det1": (0.03, 0.1, 2)}
HARDEST = {"contour": Point("12^3", 0.03, 0.1, 2, "su3_det1"), "density_of_states": Point("8^3", 0.05, 0.042, 2)}


def severe(random: np.random.Generator, model: str, lattice: str) -> Point:
    """A point at which the phase for each site is about as large as the model allows."""
    kind, dimension = sweep.EVERY_MODEL[model], Lattice.parse(lattice).dimension
    if kind.link_charge:
        tau, kappa, mu = random.uniform(0.15, 1) / dimension, 0.1 * kind.has_zeros, random.uniform(0.3, 1.5)
    else:
        tau, mu = random.uniform(0.03, 0.24 if kind.has_zeros else 0.36) / dimension, random.uniform(1, 3)
        kappa = log_uniform(random, 0.1, 1.5) / np.exp(mu)
    tau, kappa, mu = (float(f"{own:.3g}") for own in (tau, kappa, mu))
    return Point(lattice, tau, kappa, mu, kind)


def scan(point: Point, **settings: Any) -> dict[str, Any]:
    return point.columns() | {"model": point.model} | settings


def hardest(seed: int, **options: Any) -> manual.Table:
    """A point for each rival that is beyond `reweighting`."""
    scans = [scan(point, methods=["flux", "langevin", "reweighting", rival]) for rival, point in HARDEST.items()]
    run = compare(scan=scans, budget=40, seed=seed, **options)
    rows = run.results.query("observable == 'density'")
    rows = rows.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left")
    yield ["Point", "Method", "CPU seconds", "Average phase", "`density`", "Status", "Verdict"]
    for row in rows.sort_values("model", ascending=False, kind="stable").fillna({"verdict": "truth"}).itertuples():
        where = f"`{row.model}`, {lattice_name(row.lattice)}, ({row.tau:g}, {row.kappa:g}, {row.mu:g})"
        phase = "" if np.isnan(row.average_phase) else with_error(row.average_phase, row.average_phase_error)
        numbers = roughly(row.cpu_seconds), phase
        yield [where, f"`{row.method}`", *numbers, with_error(row.value, row.error), row.status, row.verdict]


def gains(seed: int, **options: Any) -> manual.Table:
    """By what factor the contour shrinks |log_phase| on 8³."""
    random, models = np.random.default_rng(seed), ["su3"] * 4 + ["su3_det1", "su3_det2", "su3_det4"] * 2 + ["xy"] * 4
    scans = [scan(severe(random, model, "8^3")) for model in models]
    run = compare(scan=scans, methods="contour", budget=6, seed=seed, **options)
    rows = run.results.query("observable == 'energy'")
    rows = rows.assign(after=np.log(rows.average_phase), after_error=rows.average_phase_error / rows.average_phase)
    rows["factor"] = rows.flat_log_phase / rows.after
    yield ["Model", "τ, κ, μ", "`log_phase`, flat", "Deformed", "Factor"]
    for row in rows.itertuples():
        logs = with_error(row.flat_log_phase, row.flat_log_phase_error), with_error(row.after, row.after_error)
        yield [f"`{row.model}`", f"{row.tau}, {row.kappa}, {row.mu}", *logs, roughly(row.factor)]
    for is_xy, own in rows.groupby(rows.model == "xy").factor:
        mean = np.exp(np.log(own).mean())
        yield [f"**{'XY' if is_xy else 'SU(3)'}**", f"geometric mean of {own.count()}", "", "", f"**{mean:.3g}**"]


def swept(seed: int, **options: Any) -> manual.Table:
    """Against exact values at 200 points. Half are from all corners, and half where the phase is worst."""
    random, models = np.random.default_rng([seed, 2]), [sweep.EVERY_MODEL[name] for name in SWEPT_MODELS]
    points = sweep.draw_points(100, seed, models, RINGS)
    points += [severe(random, SWEPT_MODELS[at % len(models)], str(random.choice(RINGS))) for at in range(100)]
    scans = [
        scan(
            own,
            samples=int(log_uniform(random, 250, 600)),
            methods=["exact", *RIVALS[not own.model.group.continuous :]],
        )
        for own in sorted(points, key=lambda point: (point.model.name, point.lattice))
    ]
    run = compare(scan=scans, seed=seed, **options)
    yield from sweep.summary(run, sweep.misses_of(run, RIVALS))
    rows = run.results.query("observable == 'density' and method != 'exact'")
    print(pd.crosstab([rows.method, rows.lattice], rows.status))
    print(rows.query("status == 'ok'").groupby("method")[["average_phase", "flat_log_phase"]].min())


def cost(seed: int, **options: Any) -> manual.Table:
    """Each method's CPU time for one error in the density, against the volume."""
    methods = ["flux", "langevin", "reweighting", *RIVALS]
    scans = [
        scan(Point(f"{extent}^3", *couplings, model), budget=budget)
        for model, couplings in LADDERS.items()
        for extent, budget in EXTENTS.items()
    ]
    run = compare(scan=scans, methods=methods, seed=seed, **options)
    rows = run.results.query("observable == 'density'").merge(
        run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left"
    )
    rows["volume"] = [Lattice.parse(shape).volume for shape in rows.lattice]
    rows["cost"] = (rows.cpu_seconds * (rows.error / ERROR) ** 2).where(rows.status == "ok")
    yield ["Model", "Method", *(f"{extent}³" for extent in EXTENTS)]
    for _, own in rows.sort_values("volume").groupby(["model", "method"]):
        costs = own.cost.map(roughly).mask(own.verdict == "disagrees", "wrong")
        yield [f"`{own.model.iloc[0]}`", f"`{own.method.iloc[0]}`", *costs]
    with style.theme():
        figure, (panels,) = drawing.panels(1, len(LADDERS), 3.2, sharey=True)
        looks = {
            name: look | {"linestyle": "-", "linewidth": 0.8} for name, look in style.method_styles(methods).items()
        }
        wrong = style.VERDICT_MARKS["disagrees"] | {"color": "black", "markersize": 6} | style.UNJOINED
        for axes, (model, couplings) in zip(panels, LADDERS.items(), strict=True):
            for method, own in rows[rows.model == model].groupby("method"):
                axes.plot(own.volume, own.cost, **looks[str(method)])
                axes.plot(own.volume, own.cost.where(own.verdict == "disagrees"), zorder=3, **wrong)
            drawing.plain_log_axis(axes, "x")
            drawing.plain_log_axis(axes, "y")
            axes.set(xlabel="sites", title=f"{model} at (τ, κ, μ) = {couplings}")
        panels[0].set_ylabel(f"CPU seconds for density ± {ERROR}")
        drawing.legend(figure, looks | {"disagrees": wrong})
        figure.savefig(FIGURES / "cost-by-volume.png", dpi=130)


def main() -> None:
    parts = {"hardest": hardest, "gains": gains, "sweep": swept, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", help="by default runs/rivals-PART")
    manual.add_flag(parser)
    given = parser.parse_args()
    name = f"rivals-{given.part}"
    table = parts[given.part](given.seed, workers=given.workers, out=given.out or f"runs/{name}", report=False)
    manual.show(name, table, given.write)


if __name__ == "__main__":
    main()
