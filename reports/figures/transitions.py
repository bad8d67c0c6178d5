"""The transition in τ on finite lattices: its curves and histograms, its limit of infinite volume, and end points.

ORDERING is the name of τ. docs/transitions.md explains the fits, and docs/formats.md the columns.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reference import Lattice, Point, ising
from reference.couplings import COUPLINGS, ORDERING
from reference.models import named
from reports.coordinates import FIELDS, SYMBOLS, TAU
from reports.figures.drawing import curves, error_bars, legend, panels, plain_log_axis, smooth_band, truth_band
from reports.figures.observables import SIMULATION
from reports.figures.style import BLUE, GREY, TRUTH_LINE, UNJOINED, Look, Styles, series_styles
from reports.lines import describe, lattice_name, volume, volumes
from reports.rows import matching, stated, where_but, written
from reports.tables import RunTables

# The columns that name one transition, whatever the lattice.
ONE_TRANSITION = where_but("lattice", ORDERING)
PEAK = Look(UNJOINED, marker="|", color="black", markersize=7)


def reweighted(run: RunTables, where: dict[str, Any]) -> Figure:
    """The observables that peak at a transition, over V and against τ, and then the histograms of the links' flux.

    Each lattice of the `run` has a curve. `where` gives the values of the columns ONE_TRANSITION.
    """
    smooth, results, peaks, histograms = (
        matching(table, **where) for table in (run.reweighted, run.results, run.transitions, run.histograms)
    )
    peaked = named(where["model"], run.about.models).peaked
    names = [name for name in peaked if matching(smooth, observable=name).value.any()]
    styles = _lattice_styles([*smooth.lattice, *histograms.lattice])
    figure, (grid,) = panels(1, len(names) + (not histograms.empty), 2.6)
    for name, axes in zip(names, grid, strict=False):
        for (shape, _), stretch in _over_volume(smooth, name).groupby(["lattice", SIMULATION]):
            smooth_band(axes, stretch[ORDERING], stretch, styles[shape])
        curves(axes, _over_volume(results, name), "lattice", styles, ORDERING, linestyle="none")
        tops = matching(peaks[peaks.lattice.isin(styles)], observable=name)
        axes.plot(tops.position, tops.height / volumes(tops), **PEAK)
        axes.set(xlabel=TAU, ylabel=f"{run.labels[name]} / V")
        axes.locator_params("x", nbins=3)
    for shape, rows in histograms.groupby("lattice"):
        # Several simulations on one lattice may each give a histogram. That at the lowest τ is drawn.
        rows = rows.nsmallest(1, ORDERING, keep="all")
        smooth_band(grid[-1], rows.links, rows.assign(status="ok"), styles[shape])
        grid[-1].set(xlabel="link flux per site", ylabel="probability density")
    return legend(figure, styles | {"peak": PEAK})


def scaling(run: RunTables, limit: pd.Series) -> Figure:
    """A `limit` from scaling.csv of the `run`: the fit in 1/V on the left, and the fall of the nearest zero with L."""
    # These are Fisher zeros, the zeros of Z in complex τ. `position` is where each lies along the real axis.
    zeros = matching(run.zeros, **limit[ONE_TRANSITION]).assign(observable="zero")
    rows = pd.concat([zeros, matching(run.transitions, **limit[ONE_TRANSITION]).assign(status="ok")], ignore_index=True)
    dimension = Lattice.parse(zeros.lattice.iloc[0]).dimension
    figure, ((left, right),) = panels(1, 2, 2.7)

    styles = series_styles(
        rows.observable, lambda name: "nearest zero" if name == "zero" else f"{run.labels[name]} peak"
    )
    entries = curves(left, rows.assign(place=1 / volumes(rows)), "observable", styles, y="position", **UNJOINED)
    x = np.linspace(0, 1 / min(map(volume, limit.lattices.split())))
    # The fit is τ(L) = τ_c + slope · L^-power, and x = 1/V = L^-dimension.
    left.plot(x, limit[ORDERING] + limit.slope * x ** (limit.power / dimension), color=BLUE, linewidth=0.8)
    error_bars(left, 0, limit, Look(color="black", marker="*", markersize=7), ORDERING)
    left.set(xlabel="1/V", ylabel=TAU, title=f"{stated(limit, ORDERING)} at infinite volume")

    extents = volumes(zeros) ** (1 / dimension)
    error_bars(right, extents, zeros, entries["zero"], "imaginary")
    # The guides are Im z ∝ L^-y, drawn through the zero z of the largest lattice. Each has its name, its y and its line
    # style. At a first-order transition y is the dimension, and at an end point it is Ising's magnetic exponent.
    guides: list[tuple[str, float, str]] = [("first order", dimension, "-")]
    if dimension == 3:
        guides.append(("3D Ising end point", ising.MAGNETIC, ":"))
    for name, power, dashes in guides:
        entries[name] = Look(color=GREY, linestyle=dashes, linewidth=0.8)
        right.plot(extents, zeros.imaginary[extents.idxmax()] * (extents.max() / extents) ** power, **entries[name])
    plain_log_axis(right, "xy")
    right.set_xticks(extents, extents.map("{:.3g}".format))
    right.set_yticks(zeros.imaginary, zeros.imaginary.map("{:.2g}".format))
    title = f"Fitted exponent {written(limit, 'exponent')}"
    right.set(xlabel="L", ylabel=f"Im ln {TAU} of the nearest zero", title=title)
    return legend(figure, entries)


def end_points(run: RunTables, ends: pd.DataFrame) -> Figure:
    """A panel for each of the `ends` of the `run`: the ratio of two zeros on each lattice, and the fit to it."""
    styles = _lattice_styles(" ".join(ends.lattices).split())
    figure, (grid,) = panels(1, len(ends), 2.8, sharey=True)
    for (_, end), axes in zip(ends.iterrows(), grid, strict=True):
        # `along` names the coupling, κ or μ, that was scanned to locate the end point.
        fixed = end[ONE_TRANSITION].drop(end.along)
        # `ratio` is Im z₂ / Im z₁, for the two zeros of Z that are nearest to the real τ axis.
        rows = matching(run.zeros, **fixed).dropna(subset="ratio")
        # The fit has left out the points without a field.
        rows = rows[rows[FIELDS].any(axis=1) & rows.lattice.isin(end.lattices.split())]
        # `curves` takes the horizontal position from `place`. μ and -μ give the same field.
        rows = rows.assign(place=abs(rows[end.along]))
        x = np.linspace(rows.place.min(), rows.place.max())
        fields = np.array([_field(run, end, value) for value in x])
        critical = _field(run, end, end[end.along])
        for shape in curves(axes, rows, "lattice", styles, y="ratio", **UNJOINED):
            # This is the fit of `comparison/analysis/transitions/end_points.py`, which holds only near the end point.
            extent = Lattice.parse(shape).longest
            distance = end.slope * ising.scaling_field(fields, critical, extent) + end.correction * extent**-end.power
            fitted = np.where(abs(distance) < ising.NEAR, ising.ratio(distance), np.nan)
            axes.plot(x, fitted, **Look(styles[shape], marker=""))
        truth_band(axes, end[end.along], end[f"{end.along}_error"], vertical=True)
        axes.axhline(ising.CRITICAL_RATIO, **TRUTH_LINE)
        axes.set(xlabel=SYMBOLS[end.along], title=describe(fixed.filter(COUPLINGS)))
    grid[0].set_ylabel("Im z₂ / Im z₁")
    return legend(figure, styles)


def _over_volume(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    rows = matching(rows, observable=name)
    return rows.assign(value=rows.value / volumes(rows), error=rows.error / volumes(rows))


def _lattice_styles(shapes: Iterable[str]) -> Styles:
    return series_styles(sorted(dict.fromkeys(shapes), key=volume), lattice_name)


def _field(run: RunTables, end: pd.Series, value: float) -> float:
    """The strength of the quarks' field where the coupling that located this end point has the `value`."""
    # The field does not depend on the lattice, so a single site stands in for it.
    return Point.of({**end, "lattice": 1, end.along: value}, run.about.models).field
