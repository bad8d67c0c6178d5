"""Values along a scan: the observables without a distance, their limits in step size and strength, and biases.

A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
`scan.bulk` has the observables without a distance, and `scan.telling` names the one to draw where only one fits.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reference.couplings import ORDERING, SCANNED
from reference.observables import IMAGINARY
from reference.statuses import Cause
from reports.figures.drawing import (
    curves,
    error_bars,
    label_coupling,
    legend,
    panels,
    plain_log_axis,
    pulls,
    shortened,
    smooth_band,
    tiles,
    truth_band,
)
from reports.figures.style import GUIDE, RED, TRUTH_LINE, UNJOINED, Look, Styles, method_styles
from reports.lines import Line, describe, lattice_name
from reports.rows import ROUNDING, matching, not_vanishing
from reports.tables import ScanTables

# `first_tau`, the column of reweighted.csv that tells apart the simulations. Each gives its own stretch of a curve.
SIMULATION = f"first_{ORDERING}"


def worth_drawing(rows: pd.DataFrame, names: Collection[str]) -> list[str]:
    """The `names` of the observables that get a panel, for a grid with `columns_for` them.

    Those that do not vanish in all `rows` come first. The others are taken only to fill the grid's last row, and those
    that the `rows` lack come last. If there are imaginary parts, the grid has one row of real parts above one of those.
    """
    real = [name for name in names if not name.endswith(IMAGINARY)]
    nonzero = set(not_vanishing(rows).observable).intersection(real)
    ranked = sorted(real, key=lambda name: (name not in nonzero, name not in set(rows.observable)))
    # The count is rounded up to whole rows, and there is one row even if all are zero.
    ranked = ranked[: 3 * max(1, math.ceil(len(nonzero) / 3))]
    if len(real) == len(names):
        return ranked
    return ranked[:4] + [name + IMAGINARY for name in ranked[:4] if name + IMAGINARY in names]


def columns_for(names: list[str]) -> int:
    """The number of panels across a grid of the observables with these `names`. Up to eight then fill two rows."""
    return 3 if len(names) <= 6 else 4


def bulk(scan: ScanTables, smooth: pd.DataFrame) -> Figure:
    """A panel for each observable along the `scan`, above its pulls. `smooth` has any reweighted curves along it."""
    names = worth_drawing(scan.results, scan.bulk)
    columns = columns_for(names)
    # A tier is a row of observables, together with the row of their pulls.
    tiers = math.ceil(len(names) / columns)
    has_pulls = scan.results.pull.count() > 0
    heights = [3, 1.2] * tiers if has_pulls else [3] * tiers
    figure, grid = panels(len(heights), columns, 0.6 * sum(heights), sharex=True, height_ratios=heights)
    # The last tier may not be full.
    for axes in grid[-len(heights) // tiers :, (len(names) - 1) % columns + 1 :].flat:
        axes.set_axis_off()
    # A smooth curve takes the place of the straight lines between its method's values.
    styles = scan.styles | {method: scan.styles[method] | UNJOINED for method in set(smooth.method)}
    for index, name in enumerate(names):
        tier, column = divmod(index, columns)
        # With pulls, each tier is two rows of the grid.
        axes = grid[2 * tier if has_pulls else tier, column]
        for (method, _), stretch in matching(smooth, observable=name).groupby(["method", SIMULATION]):
            smooth_band(axes, stretch.place, stretch, scan.styles[method])
        rows = matching(scan.results, observable=name)
        methods_along_scan(axes, rows, styles)
        axes.set_ylabel(scan.labels[name])
        if has_pulls:
            pulls(grid[2 * tier + 1, column], rows, "method", styles)
    for axes in grid[-1]:
        label_scan(axes, scan.line)
    figure.align_ylabels()
    return legend(figure, {method: scan.styles[method] for method in scan.results.method})


def methods_along_scan(axes: Axes, rows: pd.DataFrame, styles: Styles) -> Styles:
    """Draws each method's values of one observable, and returns the styles that it used.

    Among more than three methods one may well diverge, as a series does. The scale then keeps near the truth.

    Args:
        axes: Where to draw.
        rows: Results on a scan.
        styles: The look of each method.
    """
    drawn = curves(axes, rows, "method", styles)
    # A row without a pull is the truth itself, or has none.
    lowest, highest = pd.concat([rows.truth, rows.value[rows.pull.isna()]]).agg(["min", "max"])
    span = highest - lowest
    if len(drawn) > 3:
        low, high = axes.get_ylim()
        # The scale is cut only if the truth varies, and fills less than a quarter of it.
        if high - low > 4 * span > ROUNDING:
            axes.set_ylim(max(low, lowest - span / 2), min(high, highest + span / 2))
    return drawn


def label_line(axes: Axes, line: Line) -> None:
    """Labels the horizontal one of the `axes` as that of the `line`."""
    if line.in_volume:
        axes.set_xlabel(line.symbol)
    else:
        label_coupling(axes.xaxis, line.axis, line.points)


def label_scan(axes: Axes, line: Line) -> None:
    """As `label_line`, for the `axes` of a small panel along the `line`. An axis of 1/V starts at infinite volume."""
    label_line(axes, line)
    if line.in_volume:
        axes.set_xlim(left=0)
    if line.axis != SCANNED:
        # The other couplings have more digits, so fewer ticks fit.
        axes.xaxis.set_major_locator(MaxNLocator(3))


def extrapolations(scan: ScanTables, steps: pd.DataFrame) -> Figure:
    """The values in `steps` against the step size, with their limits. Three points of the `scan` each get a row."""
    # Points whose verdict has the cause `step_size` are taken first. Then come the scan's highlights: its middle or its
    # worst failure, its upper end, and last its lower end, `start`.
    decided = matching(scan.verdicts, cause=Cause.STEP_SIZE).place
    start, *others = scan.highlights(steps)
    places = sorted(list(dict.fromkeys([*decided[decided.isin(steps.place)], *others, start]))[:3])
    names = worth_drawing(scan.results[scan.results.observable.isin(steps.observable)], scan.bulk)[:3]
    figure, grid = panels(len(places), len(names), 0.7 + 1.6 * len(places), sharex="row")
    same = ["method", "place", "observable"]
    # Each limit gains the slope and the order of its fit, which are the same at all its steps, and its largest step.
    all_limits = scan.results.join(steps.groupby(same)[["slope", "order", "step"]].max(), on=same, how="inner")
    entries: Styles = {}
    for (place, name), axes in zip(itertools.product(places, names), grid.flat, strict=True):
        limits = matching(all_limits, place=place, observable=name)
        entries |= curves(axes, matching(steps, place=place, observable=name), "method", scan.styles, "step")
        curves(axes, limits.assign(step=0), "method", scan.styles, "step", markerfacecolor="auto")
        for limit in matching(limits, status="ok").itertuples():
            x = np.linspace(0, limit.step)
            fitted = limit.value + limit.slope * x**limit.order
            axes.plot(x, fitted, color=entries[limit.method]["color"], linewidth=0.7)
        # All methods at a point have the same truth. `max` picks it from their rows, and gives NaN if there is none.
        truth_band(axes, limits.trusted_truth.max(), limits.truth_error.max())
        axes.set_title(f"{scan.labels[name]}, {scan.line.label(place)}")
        axes.xaxis.set_major_locator(MaxNLocator(3))
    for axes in grid[-1]:
        axes.set_xlabel("step size")
    return legend(figure, entries | truth_entry(scan))


def strengths(scan: ScanTables, rows: pd.DataFrame) -> Figure:
    """The `rows` of one observable against the strength of dynamical stabilisation, at a few points of the `scan`."""
    places = scan.highlights(rows)
    figure, pairs = tiles(places, len(places), 1.9)
    for place, axes in pairs:
        here = matching(rows, place=place)
        limit = matching(scan.results, place=place, observable=scan.telling, method=here.method.iloc[0]).iloc[0]
        error_bars(axes, here.x, here, Look(UNJOINED, color=RED, marker="s", markersize=4), "y")
        if np.isfinite(limit.value + limit.error):
            axes.axhspan(limit.value - limit.error, limit.value + limit.error, color=RED, alpha=0.15, linewidth=0)
        axes.axhline(limit.trusted_truth, **TRUTH_LINE)
        plain_log_axis(axes, "x")
        axes.set(xlabel="strength α", title=f"{scan.labels[scan.telling]}, {scan.line.label(place)}")
    return legend(figure, truth_entry(scan))


def biases(groups: list[pd.DataFrame], labels: Mapping[str, str]) -> Figure:
    """A panel for each of the `groups` of misses, with a curve in μ for each lattice. `labels` name the observables."""
    shapes = pd.concat(groups).sort_values("volume").lattice
    styles = {shape: Look(look, label=lattice_name(shape)) for shape, look in method_styles(shapes).items()}
    figure, pairs = tiles(groups, len(groups), 2.5)
    for rows, axes in pairs:
        first = rows.iloc[0]
        curves(axes, rows, "lattice", styles, SCANNED)
        axes.axhline(0, **GUIDE)
        title = (
            f"{shortened(first.method)}, {first.model}\n{describe(first.drop(['model', 'lattice']), along=[SCANNED])}"
        )
        label_coupling(axes.xaxis, SCANNED, rows)
        axes.set(ylabel=f"bias in {labels[first.observable]}", title=title)
    return legend(figure, styles)


def truth_entry(scan: ScanTables) -> Styles:
    """The legend's entry for the truth, if the `scan` has one that can be trusted."""
    return {"truth": TRUTH_LINE} if scan.results.trusted_truth.count() else {}
