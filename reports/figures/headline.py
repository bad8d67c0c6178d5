"""The first page's figure: one observable along one scan, and how far each method is from the truth."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reports.figures.drawing import error_bars, legend, panels
from reports.figures.observables import along, by_method
from reports.figures.style import GREY, LABELS, WRONG_START, WRONG_START_MARK, Styles
from reports.lines import Line
from reports.rows import misses_of

WRONG_BAND: dict[str, Any] = {"color": "0.88", "linewidth": 9, "linestyle": "-", "zorder": 0, "solid_capstyle": "butt"}
# An error above this share of the values' range would flatten all other misses, so it may run off the scale.
ROUGH_SHARE = 0.05


def comparison(
    rows: pd.DataFrame, wrong: pd.DataFrame, wrong_starts: pd.DataFrame, line: Line, styles: Styles
) -> Figure:
    """`rows` are the results for one observable, and `wrong` the verdicts that disagree."""
    name = rows.observable.iloc[0]
    figure, ((values, misses),) = panels(1, 2, 2.7)
    by_method(values, rows, line, styles)
    compared = rows[rows.truth.notna()]
    compared = misses_of(compared).assign(status=compared.pull_status)
    misses.axhline(0, color=GREY, linewidth=0.6)
    is_rough = (compared.error > ROUGH_SHARE * np.ptp(values.get_ylim())) & (compared.value.abs() < 3 * compared.error)
    for (sets_no_limits, method), own in compared.groupby([is_rough & ~is_rough.all(), "method"], sort=False):
        limits = misses.dataLim.intervaly.copy()
        error_bars(misses, own[line.axis], own, styles[str(method)] | {"linestyle": "none"})
        if sets_no_limits:
            misses.dataLim.intervaly = limits
    entries = {method: styles[method] for method in rows.method.unique()}
    if len(wrong):
        # Behind the values and as tall as the panel, so that it cannot pass for one.
        for place in wrong[line.axis].unique():
            misses.axvline(place, **WRONG_BAND)
        entries["a method is wrong here"] = WRONG_BAND
    if name in wrong_starts and len(alone := wrong_starts.merge(rows[["method", line.axis, "truth"]])):
        values.plot(alone[line.axis], alone[name], linestyle="none", **WRONG_START_MARK)
        misses.plot(alone[line.axis], alone[name] - alone.truth, linestyle="none", **WRONG_START_MARK)
        entries[WRONG_START] = WRONG_START_MARK
    values.set_ylabel(LABELS[name])
    misses.set_ylabel(f"{LABELS[name]} less the truth")
    misses.margins(y=0.12)
    for axes in (values, misses):
        along(axes, line)
    legend(figure, entries)
    return figure
