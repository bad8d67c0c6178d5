"""Values along a scan: the bulk observables, correlators, masses and step-size extrapolations."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from reference.notation import exactly
from reference.observables import BOUNDED, BULK, CORRELATORS
from reports.figures.style import (
    GREY,
    LABELS,
    RED,
    Styles,
    error_bars,
    legend,
    method_styles,
    panels,
    plain_log_axis,
    shortened,
)
from reports.lines import Line, describe, lattice_name

BULK_ORDER = tuple(dict.fromkeys(BOUNDED + BULK))
# All those of an extent of 64. More marks would run together.
MOST_DISTANCES = 33


def bulk(results: pd.DataFrame, line: Line, styles: Styles) -> Figure:
    tiers = math.ceil(len(BULK_ORDER) / 3)
    figure, grid = panels(2 * tiers, 3, 3.0 * tiers, sharex=True, height_ratios=[3, 1.2] * tiers)
    for name, values, pulls in zip(BULK_ORDER, grid[::2].flat, grid[1::2].flat, strict=False):
        rows = results[results.observable == name]
        _by_method(values, rows, line.axis, styles)
        _fit_to_trusted(values, rows)
        values.set_ylabel(LABELS[name])
        _pulls(pulls, rows, line.axis, styles)
    for axes in grid[-1]:
        axes.set_xlabel(line.symbol)
    figure.align_ylabels()
    return _with_legend(figure, results, styles)


def correlators(results: pd.DataFrame, line: Line, styles: Styles, shown: list[float]) -> Figure:
    rows = results[results.observable.isin(CORRELATORS)]
    farthest = rows.distance.max()
    figure, grid = panels(3, 3, 5.4, height_ratios=[3, 3, 1.2])
    for name, (by_distance, along, pulls) in zip(CORRELATORS, grid.T, strict=True):
        own = rows[rows.observable == name]
        _against_distance(by_distance, own, line, styles, shown)
        by_distance.set(xlabel="distance", ylabel=LABELS[name])
        _by_method(along, own[own.distance == farthest], line.axis, styles)
        along.set_ylabel(f"{LABELS[name]} at distance {farthest}")
        along.tick_params(labelbottom=False)
        pulls.sharex(along)
        _pulls(pulls, own[own.distance == farthest], line.axis, styles)
        pulls.set_xlabel(line.symbol)
    figure.align_ylabels()
    return _with_legend(figure, rows, styles)


def masses(table: pd.DataFrame, line: Line, styles: Styles, shown: list[float]) -> Figure:
    figure, grid = panels(2, 3, 4.4)
    for pair, (connected, mass) in zip(("pq", "pp", "qq"), grid.T, strict=True):
        label = LABELS[f"corr_{pair}"]
        _against_distance(connected, table[table.observable == f"connected_{pair}"], line, styles, shown)
        connected.set(xlabel="t", ylabel=f"C(t) of {label}")
        _by_method(mass, table[(table.observable == f"mass_{pair}") & (table.distance == 0)], line.axis, styles)
        mass.set(xlabel=line.symbol, ylabel=f"effective mass of {label}")
    return _with_legend(figure, table, styles)


def extrapolations(
    steps: pd.DataFrame, results: pd.DataFrame, line: Line, styles: Styles, shown: list[float]
) -> Figure:
    figure, grid = panels(len(shown), 3, 0.7 + 1.6 * len(shown), sharex="row")
    for position, row in zip(shown, grid, strict=True):
        for name, axes in zip(BOUNDED, row, strict=True):
            at_steps, limits = (
                table[(table[line.axis] == position) & (table.observable == name)] for table in (steps, results)
            )
            for method, points in at_steps.groupby("method", sort=False):
                style, limit = styles[str(method)], limits[limits.method == method]
                error_bars(axes, points.step, points, style)
                error_bars(axes, [0], limit, style | {"markerfacecolor": style["color"]})
                x = np.linspace(0, points.step.max())
                axes.plot(
                    x,
                    limit.value.item() + points.slope.iloc[0] * x ** points.order.iloc[0],
                    color=style["color"],
                    linewidth=0.7,
                )
                truth, error = limit.truth.item(), limit.truth_error.item()
                if np.isfinite(truth + error):
                    axes.axhspan(truth - error, truth + error, color="0.88", linewidth=0, zorder=0)
                    axes.axhline(truth, color="black", linewidth=0.7, linestyle=":")
            axes.set_title(f"{LABELS[name]} at {line.symbol} = {exactly(position)}")
            axes.xaxis.set_major_locator(MaxNLocator(3))
    for axes in grid[-1]:
        axes.set_xlabel("step size")
    legend(
        figure,
        {method: styles[method] for method in steps.method.unique()} | {"truth": {"color": "black", "linestyle": ":"}},
    )
    return figure


def strengths(curves: pd.DataFrame, results: pd.DataFrame, line: Line, shown: list[float]) -> Figure:
    """The loop ⟨P*⟩ of dynamical stabilisation against its strength, at a few points of a scan."""
    name = "polyakov_conj"
    figure, (grid,) = panels(1, len(shown), 2.2)
    for position, axes in zip(shown, grid, strict=True):
        rows = curves[(curves[line.axis] == position) & (curves.label == name)]
        limit = results[(results[line.axis] == position) & (results.observable == name)]
        limit = limit[limit.method == rows.method.iloc[0]].iloc[0]
        error_bars(axes, rows.x, rows, {"color": RED, "marker": "s", "markersize": 4, "linestyle": "none"}, "y")
        if np.isfinite(limit.value + limit.error):
            axes.axhspan(limit.value - limit.error, limit.value + limit.error, color=RED, alpha=0.15, linewidth=0)
        axes.axhline(limit.truth, color="black", linewidth=0.7, linestyle=":")
        plain_log_axis(axes, "x")
        axes.set(xlabel="strength α", title=f"{LABELS[name]} at {line.symbol} = {exactly(position)}")
    legend(figure, {"truth": {"color": "black", "linestyle": ":"}})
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
        axes.set_title(
            f"{shortened(first.method)}, {first.model}\n{describe({'tau': first.tau, 'kappa': first.kappa})}"
        )
    legend(figure, styles)
    return figure


def _by_method(axes: Axes, rows: pd.DataFrame, x: str, styles: Styles) -> None:
    for method, own in rows.groupby("method", sort=False):
        error_bars(axes, own[x], own, styles[str(method)])


def _against_distance(axes: Axes, rows: pd.DataFrame, line: Line, styles: Styles, shown: list[float]) -> None:
    rows = rows[rows.distance < MOST_DISTANCES]
    for position in shown:
        own = rows[rows[line.axis] == position].sort_values("distance", kind="stable").dropna(subset="value")
        _by_method(axes, own, "distance", styles)
        if len(own):
            first = own.iloc[0]
            axes.annotate(
                f"{line.symbol} = {exactly(position)}",
                (first.distance, first.value),
                (5, 3),
                textcoords="offset points",
                fontsize=6.5,
                color=GREY,
            )
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.margins(y=0.12)


def _pulls(axes: Axes, rows: pd.DataFrame, x: str, styles: Styles) -> None:
    rows = rows.dropna(subset="pull")
    axes.axhspan(-2, 2, color="0.9", linewidth=0)
    for method, own in rows.groupby("method", sort=False):
        axes.plot(own[x], own.pull, **styles[str(method)])[0].set(linestyle="none", markersize=3.5)
    largest = max([4.0, *rows.pull.abs()])
    tick = 3 if largest < 10 else 10 ** int(np.log10(largest))
    axes.set_yscale("symlog", linthresh=4, linscale=0.7)
    axes.set_yticks([-tick, 0, tick], [f"−{tick:g}", "0", f"{tick:g}"])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(ylabel="pull", ylim=(-1.7 * largest, 1.7 * largest))


def _fit_to_trusted(axes: Axes, rows: pd.DataFrame) -> None:
    """Keep a diverged series from squeezing all the other values into one line."""
    truth = pd.concat([rows.truth.dropna(), rows.value[rows.pull.isna()].dropna()])
    if len(truth) and (span := truth.max() - truth.min()) > 0:
        low, high = axes.get_ylim()
        if high - low > 4 * span and rows.method.nunique() > 3:
            axes.set_ylim(max(low, truth.min() - span / 2), min(high, truth.max() + span / 2))


def _with_legend(figure: Figure, rows: pd.DataFrame, styles: Styles) -> Figure:
    legend(figure, {method: styles[method] for method in rows.method.unique()})
    return figure
