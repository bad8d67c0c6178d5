"""The first page's figure: one observable along one scan, and how far each method is from the truth."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reports.figures.drawing import error_bars, legend, panels
from reports.figures.observables import along, by_method
from reports.figures.style import GREY, LABELS, VERDICT_MARKS, WRONG_START, WRONG_START_MARK, Styles
from reports.lines import Line
from reports.rows import misses_of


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
    for method, own in compared.groupby("method", sort=False):
        error_bars(misses, own[line.axis], own, styles[str(method)] | {"linestyle": "none"})
    entries = {method: styles[method] for method in rows.method.unique()}
    if len(wrong):
        # Along the top, so that the mark hides no value.
        mark = VERDICT_MARKS["disagrees"] | {"linestyle": "none", "markersize": 6}
        places = wrong[line.axis].unique()
        misses.plot(places, np.ones(len(places)), transform=misses.get_xaxis_transform(), clip_on=False, **mark)
        entries["a method is wrong"] = mark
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
