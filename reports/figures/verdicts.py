"""Verdicts at a glance: along scans, and on maps over two couplings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reference import Lattice, Model
from reference.couplings import POINT_COLUMNS
from reference.models import named
from reference.peaks import find_peak
from reference.statuses import hidden_failures
from reports.document import Tables
from reports.figures.drawing import legend, panels, plain_log_axis, shortened
from reports.figures.style import GREY, VERDICT_MARKS, WRONG_START, WRONG_START_MARK, Styles
from reports.figures.transitions import phase_line
from reports.lines import SYMBOLS, Line, describe
from reports.rows import matching

PEAK_LINE = {"color": "black", "linestyle": "--", "linewidth": 0.9, "marker": "|"}


def strips(verdicts: pd.DataFrame, lines: list[Line]) -> Figure:
    """One row of marks for each method on each scan, with the CPU time that the row cost."""
    counts = [line.of(verdicts).method.nunique() for line in lines]
    height, ratios = 0.4 + sum(0.72 + 0.22 * count for count in counts), [count + 0.4 for count in counts]
    figure, grid = panels(len(lines), 2, height, width_ratios=[4, 1], height_ratios=ratios, sharey="row")
    entries = dict(VERDICT_MARKS)
    for line, (marks, cost) in zip(lines, grid, strict=True):
        rows = line.of(verdicts)
        seconds = (rows.cpu_seconds / rows.shared_by).astype(float).groupby(rows.method, sort=False).sum(min_count=1)
        place = {method: -index for index, method in enumerate(seconds.index)}
        entries |= _marks(marks, rows.assign(place=rows.method.map(place)), line.axis, "place")
        marks.set_yticks(list(place.values()), [shortened(str(method)) for method in place])
        marks.set(xlabel=line.symbol, ylim=(0.4 - len(place), 0.6))
        marks.set_title(str(line), loc="left")
        bars = cost.barh(list(place.values()), seconds.fillna(0), 0.5, color="0.75")
        labels = ["no sampling" if pd.isna(value) else f"{value:.3g}" for value in seconds]
        cost.bar_label(bars, labels, padding=2, fontsize=7)
        cost.set(xlabel="CPU seconds", xlim=(0, 1.4 * max(1e-3, seconds.fillna(0).max())), xticks=[])
        cost.tick_params(left=False)
    legend(figure, entries)
    return figure


def planes(verdicts: pd.DataFrame) -> list[tuple[dict, str, str]]:
    """The planes of two couplings that the points fill: what is fixed on each, and its two axes."""
    found = []
    left = verdicts
    for x, y, third in (("mu", "tau", "kappa"), ("mu", "kappa", "tau"), ("tau", "kappa", "mu")):
        for values, rows in left.groupby(["method", "model", "lattice", third], sort=False):
            if (rows.groupby(y)[x].nunique() > 1).sum() > 1:
                found.append((dict(zip(("method", "model", "lattice", third), values, strict=True)), x, y))
                left = left.drop(rows.index)
    return found


def maps(
    verdicts: pd.DataFrame,
    tables: Tables,
    shown: list[tuple[dict, str, str]],
    models: Mapping[str, Model] | None = None,
) -> Figure:
    """Over the phase diagram where the tables have it, and otherwise with the peaks of the true susceptibility."""
    columns = min(3, len(shown)) if len(shown) != 4 else 2
    height = math.ceil(len(shown) / columns)
    figure, grid = panels(height, columns, 0.5 + height * (2.1 if columns == 3 else 2.8))
    for axes in grid.flat[len(shown) :]:
        axes.set_axis_off()
    entries = dict(VERDICT_MARKS)
    for (fixed, x, y), axes in zip(shown, grid.flat, strict=False):
        rows = matching(verdicts, fixed)
        entries |= _marks(axes, rows, x, y)
        on_plane = {name: fixed[name] for name in ("model", "kappa") if (x, y) == ("mu", "tau")}
        lines = matching(tables["phase_lines"], on_plane | {"method": "flux"})
        if on_plane and len(lines) > 1 and Lattice.parse(fixed["lattice"]).dimension == 3:
            entries |= phase_line(axes, lines, matching(tables["end_points"], on_plane), "black", axes.get_xlim())
        elif peaks := _peaks(matching(tables["results"], fixed), x, y):
            axes.plot(*zip(*peaks, strict=True), **PEAK_LINE, zorder=1)
            entries["susceptibility peak"] = PEAK_LINE
        if rows[y].min() > 0 and rows[y].max() > 10 * rows[y].min():
            plain_log_axis(axes, "y")
        axes.set(xlabel=SYMBOLS[x], ylabel=SYMBOLS[y])
        if y == "tau" and (beta := named(fixed["model"], models).group.beta):
            scales = partial(np.multiply, beta), partial(np.multiply, 1 / beta)
            axes.secondary_yaxis("right", functions=scales).set_ylabel(f"β = {beta:g}τ")
        axes.margins(0.08)
        axes.set_title(f"{shortened(fixed['method'])}\n{describe(fixed)}", fontsize=8)
    legend(figure, entries)
    return figure


def with_starts(verdicts: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """With a mark of its own, in place of the verdict, where only a start alone shows a failure."""
    where = ["method", *POINT_COLUMNS]
    hidden = verdicts.set_index(where).index.isin(hidden_failures(starts, verdicts).set_index(where).index)
    return verdicts.assign(verdict=verdicts.verdict.mask(hidden, WRONG_START))


def _peaks(results: pd.DataFrame, x: str, y: str) -> list[tuple[float, object]]:
    curves = results[results.observable == "susceptibility"].dropna(subset="truth").groupby(y)
    tops = ((find_peak(curve[x], curve.truth, curve.truth_error), level) for level, curve in curves)
    return [(top.position, level) for top, level in tops if top]


def _marks(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> Styles:
    """Returns the marks that it used."""
    axes.grid(color=GREY, alpha=0.15, linewidth=0.5)
    marks = VERDICT_MARKS | {WRONG_START: WRONG_START_MARK}
    used = {name: mark for name, mark in marks.items() if (rows.verdict == name).any()}
    for name, mark in used.items():
        axes.plot(rows[x][rows.verdict == name], rows[y][rows.verdict == name], linestyle="none", **mark)
    return used
