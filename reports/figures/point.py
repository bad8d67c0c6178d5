"""One point by itself: the methods side by side, and their chains."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.diagnostics import chains, start_styles
from reports.figures.drawing import UNTRUSTED_ENTRY, curves, legend, name_rows, panels, shortened, tiles, truth_band
from reports.figures.observables import columns_for, truth_entry, worth_drawing
from reports.figures.style import FAINT, TRUTH_LINE, WRONG_START_MARK, Look, Styles
from reports.rows import matching
from reports.tables import ScanTables

# The chains of this many methods fit on a page.
MOST_HISTORIES = 4


def side_by_side(scan: ScanTables) -> Figure:
    """A panel for each observable at the `scan`'s one point, with a row for each method and for each wrong start."""
    names = [name for name in worth_drawing(scan.results, scan.bulk) if name in set(scan.results.observable)]
    # `start` is empty for the result of all chains together. The other rows are from one start alone, such as
    # `ordered`, where that start is wrong.
    rows = pd.concat([scan.results.assign(start=""), scan.wrong_starts], ignore_index=True)
    by_row = rows.groupby(["method", "start"], sort=False)
    rows["y"] = by_row.ngroup()
    labels = [shortened(method) + (f", {start} start" if start else "") for (method, start), _ in by_row]
    figure, pairs = tiles(names, columns_for(names), 0.65 + 0.2 * len(labels), sharey=True)
    entries = truth_entry(scan)
    for name, axes in pairs:
        entries |= _one_observable(axes, matching(rows, observable=name), scan.styles)
        axes.set_xlabel(scan.labels[name])
        name_rows(axes, labels)
    return legend(figure, entries)


def _one_observable(axes: Axes, rows: pd.DataFrame, styles: Styles) -> Styles:
    """Draws the trusted values, and then the others faintly on that scale. Returns the legend's entry for those."""

    def mark(row: Any, **changes: Any) -> None:
        look = WRONG_START_MARK if row.start else styles[row.method]
        # The dash that marks an exact value is turned upright.
        look = Look(look, marker=look["marker"].replace("_", "|"), elinewidth=0.8) | changes
        axes.errorbar(row.value, row.y, xerr=row.error, **look)

    # All methods at a point have the same truth. `max` picks it from their rows, and gives NaN if there is none.
    truth_band(axes, rows.trusted_truth.max(), rows.truth_error.max(), vertical=True)
    trusted = matching(rows, status="ok")
    for row in trusted.itertuples():
        mark(row)
    # The trusted values fix the scale, and a faint value beyond it becomes an arrow at the edge. But an exact value has
    # hardly any error, so if it is the only trusted one, the scale is left free to take in the faint values.
    low, high = axes.set_xlim(axes.get_xlim()) if set(trusted.method) - {"exact"} else (-math.inf, math.inf)
    for row in rows.drop(trusted.index).itertuples():
        if row.value < low:
            mark(row._replace(value=low, error=0), alpha=FAINT, marker="<", clip_on=False)
        elif row.value > high:
            mark(row._replace(value=high, error=0), alpha=FAINT, marker=">", clip_on=False)
        else:
            mark(row, alpha=FAINT)
    axes.locator_params("x", nbins=3)
    if set(rows.method) == {"exact"}:
        # The axis then spans only the rounding error.
        axes.set_xticks(rows.value, rows.value.map("{:.6g}".format))
    return UNTRUSTED_ENTRY if len(trusted) < len(rows) else {}


def histories(scan: ScanTables) -> Figure:
    """A row for each method at the `scan`'s one point: its chains in two observables, each beside its distribution."""
    methods = scan.histories.method.unique()[:MOST_HISTORIES]
    styles = start_styles(scan.histories)
    figure, grid = panels(len(methods), 4, 0.4 + 1.25 * len(methods), width_ratios=[3, 1, 3, 1])
    for method, row in zip(methods, grid, strict=True):
        observables = matching(scan.histories, method=method).groupby("observable", sort=False)
        # Each observable takes two panels of the row: its history, and then its distribution.
        for axes in row[2 * len(observables) :]:
            axes.set_axis_off()
        for (name, rows), history, beside in zip(observables, row[::2], row[1::2], strict=False):
            chains(history, matching(rows, kind="history"), styles, linewidth=0.6)
            # The distribution lies on its side, so that it shares the axis of the values.
            curves(beside, matching(rows, kind="distribution"), "start", styles, x="y", y="x")
            beside.sharey(history)
            beside.tick_params(labelleft=False)
            beside.set(xticks=[], xlim=(0, None))
            # There is at most one such row. Its `warm_up` is the number of measurements that each chain dropped.
            for result in matching(scan.results, method=method, observable=name).fillna({"warm_up": 0}).itertuples():
                history.axhline(result.trusted_truth, **TRUTH_LINE)
                history.axvspan(0, result.warm_up, color="0.92", linewidth=0, zorder=0)
            history.set_ylabel(scan.labels[name])
            history.set_title(shortened(method), loc="left")
    return legend(figure, styles | truth_entry(scan))
