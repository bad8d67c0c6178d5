"""ln(Z/Z_pq) and the equation of state, marked with a method's verdict at each point.

Z/Z_pq is the average phase, and the column `log_phase` has its logarithm.
A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
"""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from reference.observables import DENSITY
from reports.figures.drawing import curves, error_bars, legend, name_rows, panels, plain_log_axis, tiles, wrapped
from reports.figures.observables import label_scan
from reports.figures.style import ALL_MARKS, GUIDE, TRUTH_STYLES, Styles
from reports.lines import Line
from reports.rows import matching
from reports.tables import ScanTables

LOG_PHASE = "ln(Z/Z_pq)"
# A density that grows by more than this factor along a scan is drawn again, on a logarithmic scale.
WIDE_RANGE = 1e3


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


def equation_of_state(scan: ScanTables, verdicts: pd.DataFrame) -> Figure:
    """The density and the pressure along the `scan`, marked with these `verdicts` on one method."""
    density = matching(scan.results, observable=DENSITY)
    # The truth has no pull of its own. A scan may have it from `exact` at some points, and from flux at the others.
    true = density[density.method.isin(TRUTH_STYLES) & density.pull.isna()]
    clear = true.value[(true.status == "ok") & (true.value > 3 * true.error)]
    is_wide = not (true.value < -3 * true.error).any() and clear.max() > WIDE_RANGE * clear.min()
    figure, (grid,) = panels(1, 2 + is_wide, 2.4, sharex=True)
    pressure = scan.severity.assign(value=scan.severity.pressure, error=scan.severity.pressure_error)
    entries = {"truth": TRUTH_STYLES[""] | {"markersize": 2}}
    contents = [(scan.labels[DENSITY], true, density)] * (1 + is_wide) + [("pressure", pressure, pressure)]
    for axes, (label, truth, marked) in zip(grid, contents, strict=True):
        error_bars(axes, truth.place, truth, entries["truth"])
        entries |= curves(axes, marked.merge(verdicts[["method", "place", "verdict"]]), "verdict", ALL_MARKS)
        axes.set_ylabel(label)
        label_scan(axes, scan.line)
    if is_wide:
        grid[1].set_ylim(clear.min() / 5, 5 * clear.max())
        plain_log_axis(grid[1], "y")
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
