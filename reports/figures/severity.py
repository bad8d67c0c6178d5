"""ln(Z/Z_pq) at each point, marked with a method's verdict there. The rows join severity.csv and verdicts.csv.

Z/Z_pq is the average phase, and the column `log_phase` has its logarithm.
A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
"""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from reports.figures.drawing import curves, legend, name_rows, panels, tiles, wrapped
from reports.figures.observables import label_scan
from reports.figures.style import ALL_MARKS, GUIDE, Styles
from reports.lines import Line
from reports.rows import matching

LOG_PHASE = "ln(Z/Z_pq)"


def along_scans(rows: pd.DataFrame, lines: list[Line]) -> Figure:
    """The `rows` in a panel for each of the `lines`."""
    figure, pairs = tiles(lines, len(lines), 1.4)
    entries: Styles = {}
    for line, axes in pairs:
        on_line = line.of(rows)
        axes.plot(on_line.place, on_line.log_phase, **GUIDE)
        entries |= curves(axes, on_line, "verdict", ALL_MARKS, y="log_phase")
        label_scan(axes, line)
        axes.margins(y=0.15)
        axes.set_title(wrapped(str(line), len(lines)), fontsize=8)
    figure.axes[0].set_ylabel(LOG_PHASE)
    return legend(figure, entries)


def by_verdict(rows: pd.DataFrame) -> Figure:
    """The trusted `rows` of any number of scans, on one line for each verdict."""
    figure, ((axes,),) = panels(1, 1, 1.7)
    rows = matching(rows, status="ok")
    names = [name for name in ALL_MARKS if name in set(rows.verdict)]
    # The average phase is at most 1, so a `log_phase` above 0 is only noise.
    rows = rows.assign(x=-rows.log_phase.clip(upper=0), y=rows.verdict.map(names.index))
    curves(axes, rows, "verdict", ALL_MARKS, "x", "y", alpha=0.6)
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=f"−{LOG_PHASE}", xlim=(-0.01, None))
    name_rows(axes, names)
    return figure
