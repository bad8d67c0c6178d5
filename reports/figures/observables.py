"""Values along a scan: the bulk observables, and the limits of step size and strength."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reference.observables import BOUNDED, BULK
from reports.figures.drawing import error_bars, legend, panels, plain_log_axis, pulls, shortened, truth_band
from reports.figures.style import GREY, LABELS, RED, TRUTH_LINE, Styles, method_styles, truth_entry
from reports.lines import Line, describe, lattice_name
from reports.rows import matching

BULK_ORDER = tuple(dict.fromkeys(BOUNDED + BULK))


def worth_drawing(rows: pd.DataFrame) -> list[str]:
    """The bulk observables for whole rows of three panels. Those that are zero throughout only fill up the last."""
    given, nonzero = set(rows.observable), set(rows.observable[rows.value != 0]) & set(BULK_ORDER)
    ranked = sorted(BULK_ORDER, key=lambda name: (name not in nonzero, name not in given))
    return ranked[: 3 * max(1, math.ceil(len(nonzero) / 3))]


def bulk(results: pd.DataFrame, line: Line, styles: Styles, smooth: pd.DataFrame | None = None) -> Figure:
    """`smooth` has reweighted curves along the scan."""
    names = worth_drawing(results)
    tiers, compared = math.ceil(len(names) / 3), bool(results.pull.notna().any())
    ratios = [3, 1.2] if compared else [3]
    figure, grid = panels(len(ratios) * tiers, 3, 0.6 * sum(ratios) * tiers, sharex=True, height_ratios=ratios * tiers)
    for index, name in enumerate(names):
        values, *below = grid[index // 3 * len(ratios) :, index % 3][: len(ratios)]
        rows = results[results.observable == name]
        curves = smooth[smooth.observable == name] if smooth is not None else rows[:0]
        by_method(values, rows, line, styles, curves)
        values.set_ylabel(LABELS[name])
        for axes in below:
            pulls(axes, ((own[line.axis], own, styles[str(method)]) for method, own in rows.groupby("method")))
    for axes in grid[-1]:
        along(axes, line)
    figure.align_ylabels()
    legend(figure, {method: styles[method] for method in results.method.unique()})
    return figure


def by_method(axes: Axes, rows: pd.DataFrame, line: Line, styles: Styles, curves: pd.DataFrame | None = None) -> None:
    """A method with smooth `curves` has those in place of straight lines."""
    for method, own in rows.groupby("method", sort=False):
        style = styles[str(method)]
        if curves is not None and len(curve := curves[curves.method == method]):
            band(axes, curve, style["color"])
            style = style | {"linestyle": "none"}
        error_bars(axes, own[line.axis], own, style)
    _fit_to_truth(axes, rows)


def band(axes: Axes, curve: pd.DataFrame, colour: object, linestyle: str = "-") -> None:
    """Rows of reweighted.csv, with their errors. Each simulation has its own stretch."""
    for _, rows in curve.groupby("first_tau"):
        tau, value, error = rows.tau, rows.value.where(rows.status == "ok"), rows.error
        axes.plot(tau, value, color=colour, linewidth=0.9, linestyle=linestyle)
        axes.fill_between(tau, value - error, value + error, color=colour, alpha=0.2, linewidth=0)


def along(axes: Axes, line: Line) -> None:
    """Label the scan's axis. One of 1/V starts at infinite volume."""
    axes.set_xlabel(line.symbol)
    if line.lattices:
        axes.set_xlim(left=0)
    if line.axis != "mu":
        # Their labels are long.
        axes.xaxis.set_major_locator(MaxNLocator(3))


def extrapolations(
    steps: pd.DataFrame, results: pd.DataFrame, line: Line, styles: Styles, shown: list[float]
) -> Figure:
    figure, grid = panels(len(shown), 3, 0.7 + 1.6 * len(shown), sharex="row")
    for position, row in zip(shown, grid, strict=True):
        for name, axes in zip(worth_drawing(steps), row, strict=False):
            here = {line.axis: position, "observable": name}
            at_steps, limits = matching(steps, here), matching(results, here)
            for method, points in at_steps.groupby("method", sort=False):
                style, limit = styles[str(method)], limits[limits.method == method]
                error_bars(axes, points.step, points, style)
                error_bars(axes, [0], limit, style | {"markerfacecolor": style["color"]})
                if limit.status.item() == "ok":
                    x = np.linspace(0, points.step.max())
                    fitted = limit.value.item() + points.slope.iloc[0] * x ** points.order.iloc[0]
                    axes.plot(x, fitted, color=style["color"], linewidth=0.7)
                truth_band(axes, limit.trusted_truth.item(), limit.truth_error.item())
            axes.set_title(f"{LABELS[name]}, {line.label(position)}")
            axes.xaxis.set_major_locator(MaxNLocator(3))
    for axes in grid[-1]:
        axes.set_xlabel("step size")
    legend(figure, {method: styles[method] for method in steps.method.unique()} | truth_entry(results))
    return figure


def strengths(curves: pd.DataFrame, results: pd.DataFrame, line: Line, shown: list[float]) -> Figure:
    """The loop ⟨P*⟩ of dynamical stabilisation against its strength, at a few points of a scan."""
    name = "polyakov_conj"
    figure, (grid,) = panels(1, len(shown), 2.2)
    for position, axes in zip(shown, grid, strict=True):
        rows = curves[(curves[line.axis] == position) & (curves.label == name)]
        limit = matching(results, {line.axis: position, "observable": name, "method": rows.method.iloc[0]}).iloc[0]
        error_bars(axes, rows.x, rows, {"color": RED, "marker": "s", "markersize": 4, "linestyle": "none"}, "y")
        if np.isfinite(limit.value + limit.error):
            axes.axhspan(limit.value - limit.error, limit.value + limit.error, color=RED, alpha=0.15, linewidth=0)
        axes.axhline(limit.trusted_truth, **TRUTH_LINE)
        plain_log_axis(axes, "x")
        axes.set(xlabel="strength α", title=f"{LABELS[name]}, {line.label(position)}")
    legend(figure, truth_entry(results))
    return figure


def biases(groups: list[pd.DataFrame]) -> Figure:
    """A panel for each group of `reports.volumes.biases`, against μ."""
    figure, (grid,) = panels(1, len(groups), 2.8)
    styles = method_styles(lattice_name(shape) for shape in pd.concat(groups).sort_values("volume").lattice)
    for axes, rows in zip(grid, groups, strict=True):
        first = rows.iloc[0]
        for shape, own in rows.groupby("lattice", sort=False):
            error_bars(axes, own.mu, own, styles[lattice_name(str(shape))])
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.set(xlabel="μ", ylabel=f"bias in {LABELS[first.observable]}")
        couplings = describe({"tau": first.tau, "kappa": first.kappa})
        axes.set_title(f"{shortened(first.method)}, {first.model}\n{couplings}")
    legend(figure, styles)
    return figure


def _fit_to_truth(axes: Axes, rows: pd.DataFrame) -> None:
    """Keep a diverged series from squeezing all the other values into one line."""
    truth = pd.concat([rows.truth.dropna(), rows.value[rows.pull.isna()].dropna()])
    if rows.method.nunique() > 3 and len(truth) and (span := truth.max() - truth.min()) > 0:
        low, high = axes.get_ylim()
        if high - low > 4 * span:
            axes.set_ylim(max(low, truth.min() - span / 2), min(high, truth.max() + span / 2))
