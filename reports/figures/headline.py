"""The first page's figure: one observable along one scan, and how far each method is from the truth.

A miss is a value less the truth. `ScanTables` describes the tables, such as `scan.wrong` and `scan.wrong_starts`.
A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
"""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from reports.figures.drawing import curves, legend, panels, scale_kept
from reports.figures.observables import label_scan, methods_along_scan
from reports.figures.style import GUIDE, WRONG_START, WRONG_START_MARK, Look
from reports.rows import matching, misses
from reports.tables import ScanTables

# This band lies behind the values and is as tall as the panel, so that it cannot pass for one of them.
WRONG_BAND = Look(color="0.88", linewidth=9, linestyle="-", zorder=0, solid_capstyle="butt")
# An error above this share of the values' range would flatten all other misses, so it may run off the scale.
ROUGH_SHARE = 0.05


def comparison(scan: ScanTables, name: str) -> Figure:
    """The observable of this `name` along the `scan` on the left, and its difference from the truth on the right."""
    figure, ((left, right),) = panels(1, 2, 2.7)
    rows = matching(scan.results, observable=name)
    entries = methods_along_scan(left, rows, scan.styles)

    # `pull_status` is `ok` only if the value and its truth both are, so any other miss is drawn faintly.
    missed = misses(rows).assign(status=rows.pull_status).dropna(subset="truth")
    # A miss of three errors or more is never rough, since it is what the panel is there to show.
    is_rough = (missed.error > ROUGH_SHARE * np.ptp(left.get_ylim())) & (abs(missed.value) < 3 * missed.error)
    # If all are rough, they must set the scale.
    is_rough &= not is_rough.all()
    right.axhline(0, **GUIDE)
    curves(right, missed[~is_rough], "method", scan.styles, linestyle="none")
    with scale_kept(right):
        curves(right, missed[is_rough], "method", scan.styles, linestyle="none")

    for place in scan.wrong.place.unique():
        right.axvline(place, **WRONG_BAND)
        entries["a method is wrong here"] = WRONG_BAND
    alone = matching(scan.wrong_starts, observable=name)
    if len(alone):
        left.plot(alone.place, alone.value, **WRONG_START_MARK)
        right.plot(alone.place, alone.value - alone.truth, **WRONG_START_MARK)
        entries[WRONG_START] = WRONG_START_MARK
    left.set_ylabel(scan.labels[name])
    right.set(ylabel=f"{scan.labels[name]} less the truth", ymargin=0.12)
    label_scan(left, scan.line)
    label_scan(right, scan.line)
    return legend(figure, entries)
