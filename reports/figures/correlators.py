"""Connected correlators on a log scale, their pulls by distance, and the screening masses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from reports.figures.drawing import error_bars, legend, panels, plain_log_axis, pulls
from reports.figures.observables import along, by_method
from reports.figures.style import GREY, LABELS, Styles, series_style
from reports.lines import Line

PAIRS = ("pq", "pp", "qq")
# All those of an extent of 64. More marks would run together.
MOST_DISTANCES = 33
# The marks of one distance are spread over this much of the way to the next.
SPREAD = 0.36


def connected(results: pd.DataFrame, masses: pd.DataFrame) -> pd.DataFrame:
    """The rows `subtracted_…`. A method that gave only the plain correlators has the true ⟨A⟩⟨B⟩ taken off those."""
    own = masses[masses.observable.str.startswith("subtracted_")]
    plain = results[results.observable.str.startswith("corr_") & ~results.method.isin(own.method)]
    plain = plain.assign(observable=plain.observable.str.replace("corr_", "subtracted_"))
    same = ["lattice", "tau", "kappa", "mu", "observable", "distance"]
    true = own[own.pull.isna()].drop_duplicates(same)[[*same, "value"]].rename(columns={"value": "connected"})
    plain = plain.merge(true, on=same)
    plain = plain.assign(value=plain.value - plain.truth + plain.connected)[own.columns]
    return pd.concat([own, plain]) if len(plain) else own


def correlators(rows: pd.DataFrame, masses: pd.DataFrame, line: Line, styles: Styles, shown: list[float]) -> Figure:
    """`rows` are from `connected`. A point has a colour, and a method a mark."""
    masses = masses[masses.observable.str.startswith("mass_")]
    ratios = [height for height, count in ((3, 1), (1.2, rows.pull.count()), (2.4, len(masses))) if count]
    figure, grid = panels(len(ratios), 3, 0.5 + 0.72 * sum(ratios), height_ratios=ratios)
    methods = list(rows.method.unique())
    for pair, column in zip(PAIRS, grid.T, strict=True):
        own = rows[(rows.observable == f"subtracted_{pair}") & (rows.distance < MOST_DISTANCES)]
        label = LABELS[f"corr_{pair}"]
        if not own.value.any():
            # Without a field, the symmetry allows only ⟨L L*⟩.
            for axes in column:
                axes.set_axis_off()
            continue
        groups = [
            _group(part, shown.index(position), len(shown), methods, styles)  # type: ignore[arg-type]
            for (position, _), part in own[own[line.axis].isin(shown)].groupby([line.axis, "method"], sort=False)
        ]
        _on_log_scale(column[0], groups)
        column[0].set_ylabel(f"|{label} connected|")
        lowest = column[0]
        if rows.pull.notna().any():
            column[0].tick_params(labelbottom=False)
            (lowest := column[1]).sharex(column[0])
            pulls(lowest, groups)
        lowest.set_xlabel("distance")
        lowest.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if len(masses):
            _masses(column[-1], masses[masses.observable == f"mass_{pair}"], line, styles, len(shown) > 1)
            column[-1].set_ylabel(f"mass of {label}")
    figure.align_ylabels()
    points = {line.label(place): series_style(index) | _SWATCH for index, place in enumerate(shown)}
    marks = {method: styles[method] | ({"color": GREY} if len(shown) > 1 else {}) for method in methods}
    legend(figure, marks | (points if len(shown) > 1 else {}))
    return figure


_SWATCH = {"marker": "none", "linestyle": "-", "linewidth": 4}


def _group(
    rows: pd.DataFrame, index: int, points: int, methods: list[str], styles: Styles
) -> tuple[np.ndarray, pd.DataFrame, dict[str, Any]]:
    method, rows = rows.method.iloc[0], rows.sort_values("distance")
    style = styles[method] | ({"color": series_style(index)["color"]} if points > 1 else {})
    # Exact values are a line, which the others are set against.
    aside = 0 if method == "exact" else SPREAD * ((methods.index(method) + 0.5) / len(methods) - 0.5)
    return rows.distance.to_numpy(float) + aside, rows, style


def _on_log_scale(axes: Axes, groups: list[tuple[np.ndarray, pd.DataFrame, dict[str, Any]]]) -> None:
    """The scale ends a little below the smallest value that is trusted and stands out from its error."""
    for x, rows, style in groups:
        error_bars(axes, x, rows.assign(value=rows.value.abs().where(rows.value != 0)), style)
    rows = pd.concat([rows for _, rows, _ in groups] or [pd.DataFrame(columns=["value", "error", "status"])])
    rows = rows[rows.value.abs() > 2 * rows.error]
    if len(clear := (rows[rows.status == "ok"] if (rows.status == "ok").any() else rows).value.abs()):
        axes.set_ylim(min(clear.min() / 5, clear.max() / 40), 3 * clear.max())
        plain_log_axis(axes, "y")
        axes.yaxis.set_major_locator(LogLocator(numticks=5))


def _masses(axes: Axes, rows: pd.DataFrame, line: Line, styles: Styles, scanned: bool) -> None:
    """Along a scan, the effective mass at t = 0, and otherwise that at each t."""
    if rows.empty:
        axes.set_axis_off()
    elif scanned:
        grey = {method: style | {"color": GREY} for method, style in styles.items()}
        by_method(axes, rows[rows.distance == 0], line, grey)
        along(axes, line)
    else:
        rows = rows[rows.distance < MOST_DISTANCES]
        for method, own in rows.groupby("method", sort=False):
            error_bars(axes, own.distance, own, styles[str(method)])
        axes.set(xlabel="t", xlim=(-0.5, rows.distance.max() + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
