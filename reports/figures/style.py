"""The look shared by all figures. Shape and line style repeat whatever colour says."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reference.observables import OBSERVABLES
from reports.figures.fonts import MAIN

# Inches: the text width of a journal's page.
WIDTH = 7.2
# What fits across that width in a legend, and what an entry's mark and margin take of it.
LEGEND_CHARACTERS, MARK_CHARACTERS = 112, 8
PALETTE = sns.color_palette("colorblind")
BLUE, RED, GREY = PALETTE[0], PALETTE[3], "0.45"
COLOURS = [PALETTE[index] for index in (3, 2, 4, 1, 5, 9, 7, 6)]
MARKERS = "sD^vPX<>"
LINES = ["-", "--", ":", "-."]
LABELS = {name: entry.label for name, entry in OBSERVABLES.items()}
VERDICT_MARKS: dict[str, dict[str, Any]] = {
    "agrees": {"marker": "o", "color": BLUE, "markersize": 5.5},
    "disagrees": {"marker": "X", "color": RED, "markersize": 8, "markeredgewidth": 0},
    "inconclusive": {"marker": "s", "color": GREY, "markerfacecolor": "white", "markersize": 5},
}
TRUTH_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "black", "linestyle": "-", "marker": "_", "linewidth": 0.9},
    "flux": {"color": BLUE, "linestyle": "--", "marker": "o", "markersize": 3, "linewidth": 0.9},
}

Styles = dict[str, dict[str, Any]]


@contextmanager
def theme(fonts: Sequence[str] = (MAIN,)) -> Iterator[None]:
    """Leaves the caller's own settings alone. Dollar signs in users' names stay dollar signs."""
    own = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.useoffset": False,
        "font.family": list(fonts),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "pdf.fonttype": 42,
        # Otherwise every tick is measured again to place the title.
        "axes.titley": 1.0,
    }
    settings: Any = sns.axes_style("ticks") | sns.plotting_context("paper", font_scale=0.9) | own
    with mpl.rc_context(settings), warnings.catch_warnings():
        # `render` has given one notice of these.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def method_styles(methods: Iterable[str]) -> Styles:
    looks = zip(itertools.cycle(COLOURS), itertools.cycle(MARKERS))
    styles = {}
    for method in dict.fromkeys(methods):
        if method in TRUTH_STYLES:
            styles[method] = TRUTH_STYLES[method]
        else:
            colour, marker = next(looks)
            styles[method] = {
                "color": colour,
                "marker": marker,
                "markerfacecolor": "none",
                "linestyle": "none",
                "markersize": 4.5,
            }
    return styles


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure((WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    # The panels are small, and ticks make most of the time that a figure takes.
    for axes in grid.flat:
        axes.locator_params(nbins=4)
    return figure, grid


def error_bars(axes: Axes, x: Any, rows: pd.DataFrame, style: dict[str, Any], y: str = "value") -> None:
    """The table's own errors, never a plotting library's."""
    axes.errorbar(np.asarray(x, float), rows[y], rows["error"].fillna(0), elinewidth=0.8, **style)


def legend(figure: Figure, entries: Styles) -> None:
    unjoined: dict[str, Any] = {"linestyle": "none"}
    handles = [mpl.lines.Line2D([], [], **unjoined | style) for style in entries.values()]
    labels = [shortened(label) for label in entries]
    columns = LEGEND_CHARACTERS // (max(map(len, labels), default=0) + MARK_CHARACTERS)
    figure.legend(handles, labels, loc="outside upper center", ncols=max(1, min(columns, len(labels))))


def plain_log_axis(axes: Axes, which: str) -> None:
    """Matplotlib's own labels for log axes need the math parser, which is off."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(mpl.ticker.NullLocator())


def shortened(label: str, length: int = 26) -> str:
    return label if len(label) <= length else label[: length - 1] + "…"
