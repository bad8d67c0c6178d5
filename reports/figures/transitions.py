"""The transition in τ: its curves and histograms, its limit of infinite volume, end points and the phase diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reference import Lattice, Model, Point, ising
from reference.models import named
from reference.notation import exactly, with_error
from reference.observables import PEAKED
from reports.figures.drawing import error_bars, legend, panels, plain_log_axis, truth_band
from reports.figures.observables import band
from reports.figures.style import GREY, LABELS, TRUTH_LINE, UNJOINED, Styles, series_style
from reports.lines import SYMBOLS, lattice_name
from reports.rows import matching

KINDS: Styles = {
    "first order": {"linestyle": "-", "linewidth": 1.6},
    "continuous": {"linestyle": "-.", "linewidth": 1.2},
    "crossover": {"linestyle": "--", "linewidth": 1.0},
    "undecided": {"linestyle": ":", "linewidth": 1.0},
}
END_POINT: dict[str, Any] = {"marker": "*", "markersize": 10, "markeredgecolor": "white", "markeredgewidth": 0.5}


def curves(smooth: pd.DataFrame, results: pd.DataFrame, peaks: pd.DataFrame, histograms: pd.DataFrame) -> Figure:
    """Of one method at one κ and μ, on all its lattices. Each peak is taken over the volume."""
    names = [name for name in PEAKED if smooth.value[smooth.observable == name].any()]
    figure, (grid,) = panels(1, len(names) + bool(len(histograms)), 2.6)
    styles = _lattice_styles(pd.concat([smooth.lattice, histograms.lattice]))
    for shape, style in styles.items():
        volume = Lattice.parse(shape).volume
        for name, axes in zip(names, grid, strict=False):
            here = {"lattice": shape, "observable": name}
            curve, points, tops = (matching(table, here) for table in (smooth, results, peaks))
            curve, points = (own.assign(value=own.value / volume, error=own.error / volume) for own in (curve, points))
            band(axes, curve, style["color"], style["linestyle"])
            error_bars(axes, points.tau, points, style | UNJOINED)
            axes.plot(tops.position, tops.height / volume, "|", color="black", markersize=7)
            axes.set(xlabel="τ", ylabel=f"{LABELS[name]} / V")
            axes.locator_params(axis="x", nbins=3)
        own = histograms[histograms.lattice == shape]
        if len(own := own[own.tau == own.tau.min()]):
            band(grid[-1], own.assign(tau=own.links, status="ok", first_tau=0), style["color"], style["linestyle"])
            grid[-1].set(xlabel="links for each site", ylabel="probability density")
    entries = {lattice_name(shape): style for shape, style in styles.items()}
    legend(figure, entries | {"peak": {"marker": "|", "color": "black", "markersize": 7}})
    return figure


def scaling(limit: pd.Series, zeros: pd.DataFrame, peaks: pd.DataFrame) -> Figure:
    """`limit` is a row of scaling.csv, and the others are the rows that it was made from."""
    figure, ((left, right),) = panels(1, 2, 2.7)
    dimension = Lattice.parse(zeros.lattice.iloc[0]).dimension
    entries = {"nearest zero": series_style(0) | UNJOINED}
    sets = [(zeros, entries["nearest zero"])]
    for index, (name, own) in enumerate(peaks.groupby("observable"), 1):
        sets.append((own, series_style(index) | UNJOINED | {"markerfacecolor": "none"}))
        entries[f"{LABELS[str(name)]} peak"] = sets[-1][1]
    for rows, style in sets:
        error_bars(left, 1 / _volumes(rows), rows.assign(value=rows.position, error=rows.position_error), style)
    x = np.linspace(0, 1 / min(Lattice.parse(shape).volume for shape in limit.lattices.split()))
    fitted = limit.tau + limit.slope * x ** (limit.power / dimension)
    left.plot(x, fitted, color=series_style(0)["color"], linewidth=0.8)
    left.errorbar(0, limit.tau, limit.tau_error, color="black", marker="*", markersize=7, elinewidth=0.8)
    left.set(xlabel="1/V", ylabel="τ", title=f"τ = {with_error(limit.tau, limit.tau_error)} at infinite volume")

    extents = _volumes(zeros) ** (1 / dimension)
    error_bars(right, extents, zeros.assign(value=zeros.imaginary, error=zeros.imaginary_error), sets[0][1])
    last = np.argmax(extents)
    guides = {"first order": dimension} | ({"3D Ising end point": ising.MAGNETIC} if dimension == 3 else {})
    for (name, power), dashes in zip(guides.items(), ("-", ":"), strict=False):
        entries[name] = {"color": GREY, "linestyle": dashes, "linewidth": 0.8}
        right.plot(extents, zeros.imaginary.iloc[last] * (extents / extents[last]) ** -power, **entries[name])
    for which in "xy":
        plain_log_axis(right, which)
    right.set_xticks(extents, [f"{extent:.3g}" for extent in extents])
    right.set_yticks(zeros.imaginary, [f"{value:.2g}" for value in zeros.imaginary])
    exponent = with_error(limit.exponent, limit.exponent_error)
    right.set(xlabel="L", ylabel="Im ln τ of the nearest zero", title=f"It falls with the exponent {exponent}")
    legend(figure, entries)
    return figure


def end_points(ends: pd.DataFrame, zeros: pd.DataFrame, models: Mapping[str, Model]) -> Figure:
    """A panel for each: the ratio of two zeros on each lattice, with the fit."""
    figure, (grid,) = panels(1, len(ends), 2.8, sharey=True)
    styles = _lattice_styles(pd.Series(" ".join(ends.lattices).split()))
    for (_, end), axes in zip(ends.iterrows(), grid, strict=True):
        fixed = "mu" if end.along == "kappa" else "kappa"
        same = (zeros[["method", "model", fixed]] == end[["method", "model", fixed]]).all(axis=1)
        rows = zeros[same & zeros.ratio.notna() & (zeros.kappa > 0) & zeros.lattice.isin(end.lattices.split())]
        x = np.linspace(rows[end.along].abs().min(), rows[end.along].abs().max())
        fields = np.array([_field(end, value, models) for value in x])
        for shape, own in rows.groupby("lattice"):
            style, extent = styles[str(shape)], Lattice.parse(str(shape)).longest
            error_bars(axes, own[end.along].abs(), own.assign(value=own.ratio, error=own.ratio_error), style | UNJOINED)
            distance = end.slope * ising.scaling_field(fields, _field(end, end[end.along], models), extent)
            distance += end.correction * extent**-end.power
            fitted = np.where(np.abs(distance) < ising.NEAR, ising.ratio(distance), np.nan)
            axes.plot(x, fitted, **style | {"marker": ""})
        truth_band(axes, end[end.along], end[f"{end.along}_error"], vertical=True)
        axes.axhline(ising.CRITICAL_RATIO, **TRUTH_LINE)
        axes.set(xlabel=SYMBOLS[end.along], title=f"{SYMBOLS[fixed]} = {exactly(end[fixed])}")
    grid[0].set_ylabel("Im z₂ / Im z₁")
    legend(figure, {lattice_name(shape): style for shape, style in styles.items()})
    return figure


def phase_diagram(lines: pd.DataFrame, ends: pd.DataFrame) -> Figure:
    """Of one method and model, with a line for each κ that ran at several μ."""
    figure, ((axes,),) = panels(1, 1, 3.7)
    entries: Styles = {}
    scanned = lines[(lines.groupby("kappa").mu.transform("size") > 1) | (lines.kappa == 0)]
    for index, (kappa, own) in enumerate((scanned if len(scanned) else lines).groupby("kappa")):
        style = series_style(index) | UNJOINED
        entries[f"κ = {exactly(own.kappa.iloc[0])}"] = style
        error_bars(axes, own.mu, own.assign(value=own.tau, error=own.tau_error), style)
        entries |= phase_line(axes, own, ends[ends.kappa == kappa], style["color"], (lines.mu.min(), lines.mu.max()))
    for _, end in ends[ends.along == "kappa"].iterrows():
        axes.errorbar(end.mu, end.tau, end.tau_error, color="black", elinewidth=0.8, zorder=5, **END_POINT)
        note = f"κ = {with_error(end.kappa, end.kappa_error)}"
        axes.annotate(note, (end.mu, end.tau), (7, -1), textcoords="offset points", fontsize=7)
        entries["end point"] = END_POINT | {"color": "black"}
    axes.text(0.98, 0.8, "ordered", transform=axes.transAxes, ha="right", color=GREY)
    axes.text(0.03, 0.06, "disordered", transform=axes.transAxes, color=GREY)
    axes.set(xlabel="μ", ylabel="τ")
    axes.locator_params(nbins=7)
    legend(figure, dict(sorted(entries.items(), key=lambda entry: not entry[0].startswith("κ"))))
    return figure


def phase_line(axes: Axes, rows: pd.DataFrame, ends: pd.DataFrame, colour: Any, span: tuple[float, float]) -> Styles:
    """At one κ, and returns its legend's entries. A single point without a field holds for the whole `span` of μ."""
    rows = rows.sort_values("mu")
    points = [(row.mu, row.tau, str(row.transition).replace("_", " ")) for row in rows.itertuples()]
    if len(rows) == 1 and not rows.kappa.any():
        points = [(mu, *points[0][1:]) for mu in span]
    entries: Styles = {}
    for _, end in ends[ends.along == "mu"].head(1).iterrows():
        # The points within the end point's error take the side on which they lie.
        sides = [(mu, tau, "first order" if abs(mu) < end.mu else "crossover") for mu, tau, _ in points]
        points = sorted([*sides, (end.mu, end.tau, "")])
        axes.errorbar(end.mu, end.tau, end.tau_error, end.mu_error, color=colour, elinewidth=0.8, zorder=5, **END_POINT)
        entries["end point"] = END_POINT | {"color": "black"}
    stretches: list[tuple[str, list[Any]]] = []
    for before, after in zip(points, points[1:], strict=False):
        kinds = {before[2], after[2]} - {""}
        kind = kinds.pop() if len(kinds) == 1 else "undecided"
        if not stretches or stretches[-1][0] != kind:
            stretches.append((kind, [before[:2]]))
        stretches[-1][1].append(after[:2])
    for kind, corners in stretches:
        axes.plot(*zip(*corners, strict=True), color=colour, zorder=1, **KINDS[kind])
        entries[kind.replace("undecided", "order undecided")] = KINDS[kind] | {"color": "black"}
    return entries


def _lattice_styles(shapes: pd.Series) -> Styles:
    ordered = sorted(set(shapes), key=lambda shape: Lattice.parse(shape).volume)
    return {shape: series_style(index) for index, shape in enumerate(ordered)}


def _volumes(rows: pd.DataFrame) -> np.ndarray:
    return np.array([Lattice.parse(shape).volume for shape in rows.lattice], float)


def _field(end: pd.Series, value: float, models: Mapping[str, Model]) -> float:
    couplings = {"kappa": end.kappa, "mu": end.mu, end.along: value}
    return Point(1, 0, couplings["kappa"], couplings["mu"], named(end.model, models)).field
