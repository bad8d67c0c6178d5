"""The phase diagram in the plane of μ and τ: the lines of transitions, drawn by their order, and their end points.

SCANNED is the name of μ, and ORDERING that of τ. An end point's `along` names the coupling, μ or κ, that was scanned to
locate it.
"""

from __future__ import annotations

import itertools
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reference.couplings import ORDERING, SCANNED
from reports.coordinates import FIELDS, SYMBOLS
from reports.figures.drawing import error_bars, legend, panels
from reports.figures.style import GREY, UNJOINED, Look, Styles, series_styles
from reports.lines import describe
from reports.rows import groups, matching, stated

KINDS = {
    "first_order": Look(linestyle="-", linewidth=1.6, label="first order"),
    "continuous": Look(linestyle="-.", linewidth=1.2),
    "crossover": Look(linestyle="--", linewidth=1.0),
    "undecided": Look(linestyle=":", linewidth=1.0, label="order undecided"),
}
END_POINT = Look(marker="*", markersize=10, color="black", markeredgecolor="white", markeredgewidth=0.5, zorder=5)


def diagram(rows: pd.DataFrame, ends: pd.DataFrame) -> Figure:
    """A line for each field, that is each κ, that ran at several μ.

    Args:
        rows: The rows of phase_lines.csv for one method and model.
        ends: Their rows of end_points.csv.
    """
    figure, ((axes,),) = panels(1, 1, 3.7)
    fields = groups(rows.sort_values(FIELDS), FIELDS)
    # At κ = 0, μ has no effect, and so a single point gives a whole line.
    lines = [(field, part) for field, part in fields if len(part) > 1 or not any(field.values())]
    # If no field has a line, the single points are drawn after all.
    lines = lines or fields
    styles = series_styles(describe(field) for field, _ in lines)
    entries: Styles = {}
    for (field, part), look in zip(lines, styles.values(), strict=True):
        look |= UNJOINED
        error_bars(axes, part[SCANNED], part, look, ORDERING)
        if len(part) == 1 and not any(field.values()):
            # The point is repeated at both edges of the diagram.
            part = pd.concat(part.assign(**{SCANNED: edge}) for edge in rows[SCANNED].agg(["min", "max"]))
        entries |= phase_line(axes, part, matching(ends, **field), look["color"])
    # An end point that was located in the field, at a fixed μ, lies on none of these lines.
    for _, end in ends[ends.along != SCANNED].iterrows():
        error_bars(axes, end[SCANNED], end, END_POINT, ORDERING)
        axes.annotate(stated(end, end.along), end[[SCANNED, ORDERING]], (7, -1), textcoords="offset points", fontsize=7)
        entries["end point"] = END_POINT
    axes.text(0.98, 0.8, "ordered", transform=axes.transAxes, ha="right", color=GREY)
    axes.text(0.03, 0.06, "disordered", transform=axes.transAxes, color=GREY)
    axes.set(xlabel=SYMBOLS[SCANNED], ylabel=SYMBOLS[ORDERING])
    axes.locator_params(nbins=7)
    return legend(figure, styles | entries)


def phase_line(axes: Axes, rows: pd.DataFrame, ends: pd.DataFrame, colour: Any) -> Styles:
    """Draws the line of transitions at one field, and returns the legend's entries for it.

    Args:
        axes: Where to draw.
        rows: The line's rows of phase_lines.csv.
        ends: The rows of end_points.csv at this field. The first that was located in μ parts the line.
        colour: That of the line.
    """
    # A corner of the line is its μ, its τ, and the order of the transition there.
    corners = list(zip(rows[SCANNED], rows[ORDERING], rows.transition, strict=True))
    entries: Styles = {}
    for _, end in matching(ends, along=SCANNED).head(1).iterrows():
        end_x, end_y, x_error, y_error = end[[SCANNED, ORDERING, f"{SCANNED}_error", f"{ORDERING}_error"]]
        axes.errorbar(end_x, end_y, y_error, x_error, **Look(END_POINT, color=colour, elinewidth=0.8))
        # The field grows with |μ|, and beyond the end point it turns the transition into a crossover. Every corner
        # takes the order of its side, even one that is too near to tell by itself.
        corners = [(x, y, "first_order" if abs(x) < end_x else "crossover") for x, y, _ in corners]
        corners.append((end_x, end_y, ""))
        entries["end point"] = END_POINT
    # Neighbouring segments of one order are drawn as one line, so that its dashes run on.
    for kind, segments in itertools.groupby(itertools.pairwise(sorted(corners)), key=_order_between):
        # Neighbouring segments share a corner, and `dict.fromkeys` keeps it once.
        x, y, _ = zip(*dict.fromkeys(itertools.chain(*segments)), strict=True)
        axes.plot(x, y, color=colour, zorder=1, **KINDS[kind])
        entries[kind] = Look(KINDS[kind], color="black")
    return entries


def _order_between(corners: tuple[tuple[float, float, str], ...]) -> str:
    """The order along a segment is undecided if its corners differ. An end point has no order of its own."""
    kinds = {kind for _, _, kind in corners if kind}
    return kinds.pop() if len(kinds) == 1 else "undecided"
