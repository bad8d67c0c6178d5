"""The look shared by all figures. Shape and line style repeat whatever colour says."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.style
import seaborn as sns

from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE
from reports.figures.fonts import MAIN

# A look holds keyword arguments of Matplotlib's `plot`.
Look = dict[str, Any]
# Styles give the look of each method, lattice, verdict or point of a scan.
Styles = dict[Any, Look]

TEMPLATES = Path(__file__).parent.parent / "templates"
PALETTE = sns.color_palette("colorblind")
BLUE = PALETTE[0]
RED = PALETTE[3]
GREY = "0.45"
# The methods under test take these in turn. Blue is left out, since it is the colour of flux.
COLOURS = [PALETTE[index] for index in (3, 2, 4, 1, 5, 9, 7, 6)]
MARKERS = "sD^vPX<>"

UNJOINED = Look(linestyle="none")
# A thin line that guides the eye, such as that at zero.
GUIDE = Look(color=GREY, linewidth=0.6)
GRID = Look(color=GREY, alpha=0.15, linewidth=0.5)
TRUTH_LINE = Look(color="black", linestyle=":", linewidth=0.7)
# The opacity of a value whose error cannot be trusted.
FAINT = 0.35
UNTRUSTED = "error not trusted"
VERDICT_MARKS = {
    AGREES: Look(UNJOINED, marker="o", color=BLUE, markersize=5.5),
    DISAGREES: Look(UNJOINED, marker="X", color=RED, markersize=8, markeredgewidth=0),
    INCONCLUSIVE: Look(UNJOINED, marker="s", color=GREY, markerfacecolor="white", markersize=5),
}
# This stands in place of the verdict where only a start alone shows a failure.
WRONG_START = "wrong from one start"
WRONG_START_MARK = Look(UNJOINED, marker="v", color=PALETTE[1], markersize=6.5)
ALL_MARKS = VERDICT_MARKS | {WRONG_START: WRONG_START_MARK}
# Whether correlators oscillate.
OSCILLATION_MARKS = {
    "resolved": Look(UNJOINED, marker="*", color=RED, markersize=8, label="oscillation resolved"),
    "unresolved": Look(VERDICT_MARKS[AGREES], markerfacecolor="white", label="none resolved"),
    "none": Look(VERDICT_MARKS[AGREES], label="real mass"),
    "no mass": Look(UNJOINED, marker=".", color=GREY, label="no mass to trust"),
}
TRUTH_STYLES = {
    "exact": Look(color="black", linestyle="-", marker="_", linewidth=0.9),
    "flux": Look(color=BLUE, linestyle="--", marker="o", markersize=3, linewidth=0.9),
    # The pressure belongs to no method.
    "": Look(color="black", linestyle="-", marker="o", markersize=3, linewidth=0.9),
}


@contextmanager
def theme(fonts: Sequence[str] = (MAIN,)) -> Iterator[None]:
    """Sets Matplotlib's style, with these families of `fonts`, and restores the caller's settings afterwards."""
    styles: Any = [sns.axes_style("ticks"), sns.plotting_context("paper", 0.9), {"font.family": fonts}]
    with matplotlib.style.context([*styles, TEMPLATES / "figures.mplstyle"]), warnings.catch_warnings():
        # `render` gives one notice for all characters that no font has.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def method_styles(methods: Iterable[str]) -> Styles:
    """A look for each of the `methods`. Those that give the truth are lines, and the others are open marks."""
    looks = (
        Look(UNJOINED, color=colour, marker=marker, markerfacecolor="none", markersize=4.5)
        for colour, marker in cycle(zip(COLOURS, MARKERS, strict=True))
    )
    return {
        method: TRUTH_STYLES[method] if method in TRUTH_STYLES else next(looks) for method in dict.fromkeys(methods)
    }


def series_styles(keys: Iterable[Any], label: Callable[[Any], str] = str) -> Styles:
    """A line with small marks for each of the `keys`, such as lattices. `label` gives a key's text in the legend."""
    looks = zip(dict.fromkeys(keys), cycle([BLUE, *COLOURS]), cycle("o" + MARKERS), cycle(["-", "--", ":", "-."]))
    return {
        key: Look(color=colour, marker=marker, linestyle=line, markersize=3, linewidth=0.8, label=label(key))
        for key, colour, marker, line in looks
    }
