"""The look shared by all figures. Shape and line style repeat whatever colour says."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import pandas as pd
import seaborn as sns

from reference.models.observables import OBSERVABLES
from reports.figures.fonts import MAIN

Styles = dict[str, dict[str, Any]]

STYLE_SHEET = Path(__file__).parent.parent / "templates" / "figures.mplstyle"
UNJOINED: dict[str, Any] = {"linestyle": "none"}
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
WRONG_START = "wrong from one start"
WRONG_START_MARK: dict[str, Any] = {"marker": "v", "color": PALETTE[1], "markersize": 6.5}
TRUTH_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "black", "linestyle": "-", "marker": "_", "linewidth": 0.9},
    "flux": {"color": BLUE, "linestyle": "--", "marker": "o", "markersize": 3, "linewidth": 0.9},
}
TRUTH_LINE: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.7}
UNTRUSTED = "error not trusted"
FAINT: dict[str, Any] = {"alpha": 0.35}
UNTRUSTED_ENTRY = {UNTRUSTED: {"color": "black", "marker": "o", "markersize": 4} | FAINT}


@contextmanager
def theme(fonts: Sequence[str] = (MAIN,)) -> Iterator[None]:
    """Leaves the caller's own settings alone."""
    settings: Any = (
        sns.axes_style("ticks") | sns.plotting_context("paper", font_scale=0.9) | {"font.family": list(fonts)}
    )
    with mpl.style.context([settings, STYLE_SHEET]), warnings.catch_warnings():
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
                "markersize": 4.5,
            } | UNJOINED
    return styles


def series_style(index: int) -> dict[str, Any]:
    """For one of several points or lattices in a panel."""
    colours, markers = [BLUE, *COLOURS], "o" + MARKERS
    look = {"color": colours[index % len(colours)], "marker": markers[index % len(markers)]}
    return look | {"linestyle": LINES[index % len(LINES)], "markersize": 3, "linewidth": 0.8}


def truth_entry(results: pd.DataFrame) -> Styles:
    return {"truth": TRUTH_LINE} if results.trusted_truth.notna().any() else {}
