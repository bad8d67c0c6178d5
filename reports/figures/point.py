"""One point by itself: the methods side by side, and their chains."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.drawing import legend, panels, shortened, truth_band
from reports.figures.observables import worth_drawing
from reports.figures.style import (
    FAINT,
    LABELS,
    TRUTH_LINE,
    UNTRUSTED_ENTRY,
    WRONG_START_MARK,
    Styles,
    series_style,
    truth_entry,
)


def side_by_side(results: pd.DataFrame, wrong_starts: pd.DataFrame, styles: Styles) -> Figure:
    """A panel for each observable, and in it a row for each method, and for each start that is wrong by itself."""
    names = [name for name in worth_drawing(results) if name in set(results.observable)]
    methods = list(results.method.unique())
    labels = [*map(shortened, methods), *(f"{row.start} start alone" for row in wrong_starts.itertuples())]
    tiers = math.ceil(len(names) / 3)
    figure, grid = panels(tiers, 3, 0.3 + tiers * (0.65 + 0.2 * len(labels)), sharey=True)
    for axes in grid.flat[len(names) :]:
        axes.set_axis_off()
    for name, axes in zip(names, grid.flat, strict=False):
        rows = results[results.observable == name]
        for truth, error in rows[["trusted_truth", "truth_error"]].dropna().head(1).to_numpy():
            truth_band(axes, truth, error, vertical=True)
        for place, (_, row) in enumerate(wrong_starts.iterrows() if name in wrong_starts else (), len(methods)):
            axes.errorbar(row[name], -place, xerr=row[f"{name}_error"], elinewidth=0.8, **WRONG_START_MARK)
        for _, row in rows[rows.status == "ok"].iterrows():
            _mark(axes, row, -methods.index(row.method), styles[row.method])
        # An exact value has no width to speak of, so by itself it would push all others off the scale.
        has_scale = ((rows.status == "ok") & (rows.method != "exact")).any()
        low, high = axes.set_xlim(axes.get_xlim()) if has_scale else (-math.inf, math.inf)
        for _, row in rows[rows.status != "ok"].iterrows():
            look = styles[row.method] | FAINT
            if row.value < low or row.value > high:
                look |= {"marker": "<" if row.value < low else ">", "clip_on": False}
                row["value"], row["error"] = min(max(row.value, low), high), 0
            _mark(axes, row, -methods.index(row.method), look)
        axes.set_xlabel(LABELS[name])
        axes.locator_params(axis="x", nbins=3)
        if set(rows.method) == {"exact"}:
            # The axis then spans only rounding.
            axes.set_xticks(rows.value, rows.value.map("{:.6g}".format))
    grid[0, 0].set_yticks([-place for place in range(len(labels))], labels)
    grid[0, 0].set_ylim(0.4 - len(labels), 0.6)
    untrusted = (results.status[results.observable.isin(names)] != "ok").any()
    legend(figure, truth_entry(results) | (UNTRUSTED_ENTRY if untrusted else {}))
    return figure


def _mark(axes: Axes, row: pd.Series, place: int, style: dict[str, Any]) -> None:
    upright: dict[str, Any] = {"marker": "|"} if style["marker"] == "_" else {}
    axes.errorbar(row.value, place, xerr=row.error, elinewidth=0.8, **style | upright)


def histories(rows: pd.DataFrame, results: pd.DataFrame) -> Figure:
    """A row for each method: its chains in two observables, each beside the distribution of the measurements."""
    methods, starts = list(rows.method.unique()), list(rows.start.unique())
    styles = {start: series_style(index) | {"marker": "none"} for index, start in enumerate(starts)}
    figure, grid = panels(len(methods), 4, 0.4 + 1.25 * len(methods), width_ratios=[3, 1] * 2)
    for method, row in zip(methods, grid, strict=True):
        observables = list(rows[rows.method == method].groupby("observable", sort=False))
        for axes in row[2 * len(observables) :]:
            axes.set_axis_off()
        for (name, own), history, beside in zip(observables, row[::2], row[1::2], strict=False):
            for _, chain in own[own.kind == "history"].groupby("label", sort=False):
                history.plot(chain.x, chain.y, **styles[chain.start.iloc[0]] | {"linewidth": 0.6})
            for start, shares in own[own.kind == "distribution"].groupby("start", sort=False):
                beside.plot(shares.y, shares.x, **styles[str(start)])
            beside.sharey(history)
            beside.tick_params(labelleft=False)
            beside.set(xticks=[], xlim=(0, None))
            result = results[(results.method == method) & (results.observable == name)]
            for truth, warm_up in result[["trusted_truth", "warm_up"]].to_numpy(float, na_value=math.nan):
                history.axhline(truth, **TRUTH_LINE)
                history.axvspan(0, warm_up, color="0.92", linewidth=0, zorder=0)
            history.set(ylabel=LABELS[str(name)], xlabel="measurement")
            history.set_title(shortened(method), loc="left")
    legend(figure, {f"{start} start": style for start, style in styles.items()} | truth_entry(results))
    return figure
