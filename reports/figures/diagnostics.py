"""What Langevin runs say about themselves, and the histories of chains that disagree."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.figures.drawing import error_bars, legend, panels, plain_log_axis, shortened
from reports.figures.style import BLUE, GREY, LABELS, RED, UNJOINED, series_style
from reports.lines import Line

# Below this cut-off the boundary term is large for any complex action, and would hide its plateau.
PLATEAU = 0.5
RATES = ("false_alarm_rate", "catch_rate")
# One curve at each point of a scan, with the style of that point.
Points = list[tuple[pd.DataFrame, dict[str, Any]]]


def diagnostics(curves: pd.DataFrame, line: Line, shown: list[float]) -> Figure:
    """For one method, at a few points of a scan. Each of PANELS is drawn if the run has its curve."""
    drawn = [name for name in PANELS if (curves.curve == name).any()]
    # The action's term and identity are shown only in place of the loops', and the scatter only to show the sectors.
    hidden = {"boundary_plateau": "boundary_term" in drawn, "temperature": "schwinger_dyson" in drawn}
    hidden["scatter"] = "sectors" not in drawn
    drawn = [name for name in drawn if not hidden.get(name)]
    columns = 2 if len(drawn) <= 4 else 3
    figure, grid = panels(2, columns, 4.7)
    styles = {position: series_style(index) for index, position in enumerate(shown)}
    for axes in grid.flat[len(drawn) :]:
        axes.set_axis_off()
    for name, axes in zip(drawn, grid.flat, strict=False):
        own = curves[curves.curve == name]
        PANELS[name](axes, [(own[own[line.axis] == position], style) for position, style in styles.items()])
    legend(figure, {line.label(position): style for position, style in styles.items()})
    return figure


def _tail(axes: Axes, points: Points, is_drift: bool) -> None:
    for rows, style in points:
        axes.plot(rows.x[rows.y > 0], rows.y[rows.y > 0], **style)
    axes.set_ylim(1e-8, 2)
    plain_log_axis(axes, "y")
    if is_drift:
        plain_log_axis(axes, "x")
        axes.set(xlabel="drift u / its bound at real angles", ylabel="share of sites above u", xlim=(0.2, 20))
    else:
        axes.set(xlabel="Y", ylabel="share of sites with |Im φ| > Y", xlim=(-0.1, 3.1))


def _term(axes: Axes, points: Points, label: str, ylabel: str) -> None:
    for rows, style in points:
        rows = rows[(rows.label == label) & (rows.x >= PLATEAU)]
        error_bars(axes, rows.x, rows, style, "y")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="cut-off Y on |Im φ|", ylabel=ylabel)


def _identity(axes: Axes, points: Points, label: str, ylabel: str, right: float) -> None:
    for rows, style in points:
        rows = rows[rows.label == label]
        error_bars(axes, rows.x, rows, style | UNJOINED, "y")
    axes.axhline(right, color=GREY, linewidth=0.6)
    axes.set(xlabel="step size", ylabel=ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(3))


def _scatter(axes: Axes, points: Points) -> None:
    dots: dict[str, Any] = UNJOINED | {"markersize": 2, "alpha": 0.6, "markeredgewidth": 0}
    for rows, style in points:
        axes.plot(rows.x, rows.y, **style | dots)
    turn = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    edge = 2 * turn + turn**-2
    axes.plot(edge.real, edge.imag, color=GREY, linewidth=0.6)
    axes.set(xlabel="Re P", ylabel="Im P", xlim=(-2.4, 3.4), ylim=(-2.9, 2.9), aspect="equal")


def _sectors(axes: Axes, points: Points) -> None:
    for index, (rows, style) in enumerate(points):
        aside = 0.15 * (index - (len(points) - 1) / 2)
        error_bars(axes, rows.x + aside, rows, style | UNJOINED | {"markersize": 4}, "y")
    axes.set(xlabel="phase of the sector", ylabel="share of time", ylim=(-0.04, 1.04), xlim=(-1.7, 1.7))
    axes.set_xticks([-1, 0, 1], ["−2π/3", "0", "2π/3"])


# By the curve's name.
PANELS: dict[str, Callable[[Axes, Points], None]] = {
    "drift_tail": partial(_tail, is_drift=True),
    "boundary_term": partial(_term, label="q", ylabel="boundary term ⟨ℒL*⟩"),
    "boundary_plateau": partial(_term, label="action", ylabel="boundary term ⟨ℒS⟩/V"),
    "schwinger_dyson": partial(_identity, label="q", ylabel="Schwinger-Dyson ⟨ℒL*⟩", right=0),
    "temperature": partial(_identity, label="", ylabel="⟨∇S·∇S⟩/⟨∇²S⟩", right=1),
    "imaginary_spread": partial(_tail, is_drift=False),
    "scatter": _scatter,
    "sectors": _sectors,
}


def zeros(curves: pd.DataFrame, line: Line, shown: list[float]) -> Figure:
    """The distribution of |det| at a few points of a scan, and its lower end all along the scan."""
    figure, (grid,) = panels(1, 1 + (curves[line.axis].nunique() > 1), 2.6)
    entries, tail, span = {}, grid[0], (curves.x.min() / 2, 2 * curves.x.max())
    for index, position in enumerate(shown):
        entries[line.label(position)] = series_style(index)
        seen = curves[(curves[line.axis] == position) & (curves.y > 0)]
        tail.plot(seen.x, seen.y, **series_style(index))
    for which in "xy":
        plain_log_axis(tail, which)
    tail.set(xlabel="d", ylabel="share of sites with |det| < d", xlim=span, ylim=(1e-8, 2))
    for nearest in grid[1:]:
        # The lowest edge that some site was below.
        reached = curves.x.where(curves.y > 0, curves.x.max()).groupby(curves[line.axis]).min()
        nearest.plot(reached.index, reached, color="black", marker="o", markersize=3, linewidth=0.8)
        plain_log_axis(nearest, "y")
        nearest.set(xlabel=line.symbol, ylabel="smallest |det| seen, at most", ylim=span)
    legend(figure, entries)
    return figure


def roc(curves: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """A small panel for each diagnostic of one method."""
    rows = math.ceil(len(scores) / 4)
    figure, grid = panels(rows, 4, 0.3 + 1.55 * rows, sharex=True, sharey=True)
    for axes in grid.flat[len(scores) :]:
        axes.set_axis_off()
    for (_, score), axes in zip(scores.iterrows(), grid.flat, strict=False):
        own = curves[curves.diagnostic == score.diagnostic]
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.6, linestyle=":")
        axes.plot([*own.false_alarm_rate, 1], [*own.catch_rate, 1], color=BLUE, linewidth=1.1)
        x, y = (score[[f"{rate}_low", rate, f"{rate}_high"]].to_numpy(float) for rate in RATES)
        across, up = np.diff([x, y])[..., None]
        axes.errorbar(x[1], y[1], up, across, "o", color=RED, markersize=3, elinewidth=0.8)
        axes.set(title=shortened(score.diagnostic), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.supxlabel("share of false alarms", fontsize="medium")
    figure.supylabel("share of failures caught", fontsize="medium")
    return figure


def traces(curves: pd.DataFrame) -> Figure:
    """Every chain of one method at one point."""
    figure, ((axes,),) = panels(1, 1, 2.4)
    entries: dict[str, dict] = {}
    for label, rows in curves.groupby("label", sort=False):
        start = str(label).split()[0] + " start"
        style = entries.setdefault(start, series_style(len(entries)) | {"marker": "none"})
        axes.plot(rows.x, rows.y, **style)
    axes.set(xlabel="measurement", ylabel=LABELS[curves.curve.iloc[0].split()[1]])
    legend(figure, entries)
    return figure
