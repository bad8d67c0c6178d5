"""ln(Z/Z_pq) at each point, marked with a method's verdict there."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.drawing import error_bars, legend, panels
from reports.figures.observables import along
from reports.figures.style import GREY, UNJOINED, VERDICT_MARKS, WRONG_START, WRONG_START_MARK, Styles
from reports.lines import Line

LABEL = "ln(Z/Z_pq)"
MARKS = VERDICT_MARKS | {WRONG_START: WRONG_START_MARK}


def with_verdicts(rows: pd.DataFrame, lines: list[Line]) -> Figure:
    """A panel for each scan. Without any, all points are sorted by their verdict."""
    figure, (grid,) = panels(1, max(1, len(lines)), 1.7)
    entries: Styles = {}
    for line, axes in zip(lines, grid, strict=False):
        entries |= _along_scan(axes, line.of(rows), line)
    if not lines:
        _by_verdict(grid[0], rows)
    else:
        grid[0].set_ylabel(LABEL)
    legend(figure, entries)
    return figure


def _along_scan(axes: Axes, rows: pd.DataFrame, line: Line) -> Styles:
    """Returns the marks that it used."""
    rows = rows.assign(error=rows.log_phase_error)
    axes.plot(rows[line.axis], rows.log_phase, color=GREY, linewidth=0.6)
    used = {name: mark for name, mark in MARKS.items() if (rows.verdict == name).any()}
    for name, mark in used.items():
        own = rows[rows.verdict == name]
        error_bars(axes, own[line.axis], own, mark | UNJOINED, "log_phase")
    along(axes, line)
    axes.margins(y=0.15)
    axes.set_title(str(line), fontsize=8)
    return used


def _by_verdict(axes: Axes, rows: pd.DataFrame) -> None:
    rows = rows[rows.status == "ok"]
    names = [name for name in MARKS if (rows.verdict == name).any()]
    for place, name in enumerate(names):
        sizes = -rows.log_phase[rows.verdict == name].clip(upper=0)
        axes.plot(sizes, [-place] * len(sizes), **MARKS[name] | UNJOINED, alpha=0.6)
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter(lambda x, _: f"{x:g}")
    axes.set_yticks([-place for place in range(len(names))], names)
    axes.set(xlabel=f"−{LABEL}", xlim=(-0.01, None), ylim=(0.5 - len(names) - 0.01, 0.5))
