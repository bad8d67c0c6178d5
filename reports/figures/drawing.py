"""What all figures are drawn with: panels, values with errors, pulls, bands, axes and the legend."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from reference.couplings import ORDERING, SCANNED
from reference.observables import IMAGINARY
from reports.coordinates import (
    BETA_PER_TAU,
    COMPLEX_AXES,
    FIELDS,
    IMAGINARY_TAU,
    SYMBOLS,
    TAU,
    fugacity,
    shows_fugacity,
)
from reports.figures.style import FAINT, TRUTH_LINE, UNJOINED, UNTRUSTED, Look, Styles

# The text width of a journal's page, in inches.
WIDTH = 7.2
# This many characters of a legend fit across that width. An entry's mark and margin take MARK_CHARACTERS of them.
LEGEND_CHARACTERS = 112
MARK_CHARACTERS = 8
LONGEST_LABEL = 26
UNTRUSTED_ENTRY = {UNTRUSTED: Look(color="black", marker="o", markersize=4, alpha=FAINT)}


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure as wide as the page, and the two-dimensional array of its axes.

    Args:
        rows: The number of rows of panels.
        columns: The number of panels in a row.
        height: The figure's height in inches.
        **options: Those of `Figure.subplots`.
    """
    figure = Figure((WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    # The panels are small, and ticks make most of the time that a figure takes.
    for axes in grid.flat:
        axes.locator_params(nbins=4)
    return figure, grid


def tiles(things: Any, columns: int, height: float, **options: Any) -> tuple[Figure, Iterable[tuple[Any, Axes]]]:
    """A figure with a panel for each of some things, and the pairs of a thing and its axes.

    Args:
        things: A sequence of whatever the panels show. They fill the rows in turn.
        columns: The number of panels in a row.
        height: The height of one row in inches. The figure gets 0.3 inches more for its legend.
        **options: Those of `Figure.subplots`.
    """
    rows = math.ceil(len(things) / columns)
    figure, grid = panels(rows, columns, 0.3 + rows * height, **options)
    for axes in grid.flat[len(things) :]:
        axes.set_axis_off()
    return figure, zip(things, grid.flat, strict=False)


def error_bars(axes: Axes, x: Any, rows: pd.DataFrame, style: Look, y: str = "value") -> None:
    """Draws values with the table's own errors. Those whose status is not `ok` are faint, and do not set the scale.

    Args:
        axes: Where to draw.
        x: The position of each row, or one for all.
        rows: A table, or one row of it. The errors are in the column `Y_error`, or else in `error`. Both may be
            absent, and so may `status`.
        style: The look of the marks, and of the line between them.
        y: The column of the values.
    """
    # An error that is NaN or infinite gets no bar.
    errors = np.nan_to_num(rows.get(f"{y}_error", rows.get("error", 0)), posinf=0)
    x, values, errors, is_faint = np.broadcast_arrays(x, rows[y], errors, rows.get("status", "ok") != "ok")
    style = Look(elinewidth=0.8) | style
    if not is_faint.all():
        # NaN breaks the line at a faint value. A line drawn past it would look like a value there.
        axes.errorbar(x, np.where(is_faint, np.nan, values), errors if errors.any() else None, **style)
    if is_faint.any():
        with scale_kept(axes):
            look = Look(style, alpha=FAINT, linestyle="none")
            marks, _, (bars,) = axes.errorbar(x[is_faint], values[is_faint], errors[is_faint], **look)
        # `legend` finds the faint marks by this id.
        marks.set_gid(UNTRUSTED)
        bars.set_linestyle(":")


def curves(
    axes: Axes, rows: pd.DataFrame, by: Any, styles: Styles, x: str = "place", y: str = "value", **changes: Any
) -> Styles:
    """Draws `error_bars` for each group of rows in its own look, and returns the styles of the groups that it drew.

    Args:
        axes: Where to draw.
        rows: As for `error_bars`.
        by: The column that tells the groups apart, or a list of such columns.
        styles: The look of each group. A group that has none is not drawn.
        x: The column of the positions. The default, `place`, is the position along a scan, from `Line.of`.
        y: The column of the values.
        **changes: Changes to all the looks.
    """
    parts = dict(list(rows.groupby(by)))
    drawn = {key: look | changes for key, look in styles.items() if key in parts}
    for key, look in drawn.items():
        error_bars(axes, parts[key][x], parts[key], look, y)
    return drawn


def pulls(axes: Axes, rows: pd.DataFrame, by: Any, styles: Styles, x: str = "place") -> None:
    """Draws pulls over a band of ±2, on a scale that is logarithmic beyond ±4.

    Args:
        axes: Where to draw.
        rows: Rows with a `pull`, which is the value less the truth over their joint error, and a `pull_status`, which
            is `ok` only if both of those are.
        by: As for `curves`.
        styles: As for `curves`.
        x: As for `curves`.
    """
    axes.axhspan(-2, 2, color="0.9", linewidth=0)
    curves(axes, rows.assign(error=0, status=rows.pull_status), by, styles, x, "pull", linestyle="none", markersize=3.5)
    # The scale reaches the largest trusted pull, or 4 at least, with a margin. The ticks are at ±3, or at the last
    # power of ten below that pull.
    largest = max([4, *abs(rows.pull[np.isfinite(rows.pull) & (rows.pull_status == "ok")])])
    tick = 3 if largest < 10 else 10 ** int(math.log10(largest))
    axes.set_yscale("symlog", linthresh=4, linscale=0.7)
    axes.set_yticks([-tick, 0, tick], [f"−{tick:g}", "0", f"{tick:g}"])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set(ylabel="pull", ylim=(-1.7 * largest, 1.7 * largest))


def smooth_band(axes: Axes, x: pd.Series, rows: pd.DataFrame, style: Look) -> None:
    """Draws a finely sampled curve in a band of its errors. It has a gap where the status is not `ok`.

    Args:
        axes: Where to draw.
        x: The position of each row.
        rows: Rows with a value, an error and a status.
        style: Gives the colour and the kind of line.
    """
    values = rows.value.where(rows.status == "ok")
    axes.plot(x, values, **Look(style, marker="", linewidth=0.9))
    axes.fill_between(x, values - rows.error, values + rows.error, color=style["color"], alpha=0.2, linewidth=0)


def truth_band(axes: Axes, value: float, error: float, vertical: bool = False) -> None:
    """Draws a dotted line in a grey band right across a panel, or nothing if the value or its error is NaN.

    Args:
        axes: Where to draw.
        value: The position of the line.
        error: Half the width of the band.
        vertical: Whether the value is on the horizontal axis.
    """
    span, line = (axes.axvspan, axes.axvline) if vertical else (axes.axhspan, axes.axhline)
    if np.isfinite(value + error):
        span(value - error, value + error, color="0.88", linewidth=0, zorder=0)
        line(value, **TRUTH_LINE)


@contextmanager
def scale_kept(axes: Axes) -> Iterator[None]:
    """What is drawn on the `axes` within this context does not widen their vertical scale."""
    limits = axes.dataLim.intervaly.copy()
    yield
    axes.dataLim.intervaly = limits


def shifts(keys: Any, step: float) -> dict[Any, float]:
    """An offset for each of the `keys`, about zero and `step` apart, to draw side by side what would overlap."""
    return {key: step * (index - (len(keys) - 1) / 2) for index, key in enumerate(keys)}


def name_rows(axes: Axes, labels: Any) -> None:
    """Puts the `labels` at y = 0, 1, 2 and so on of the `axes`, which then count from the top."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)


def label_coupling(axis: Axis, name: str, rows: pd.DataFrame) -> None:
    """Labels an `axis` that has the coordinate of this `name`.

    If the `rows` are of one gauge theory, τ shows β too. If they are of cold matter at one κ, μ shows h too.
    """
    label = f"Re {SYMBOLS[name]}" if np.any(rows.get(name + IMAGINARY)) else (SYMBOLS | COMPLEX_AXES)[name]
    factor, *others = set(rows.get(BETA_PER_TAU, [0]))
    between = "\n" if isinstance(axis, XAxis) else " "
    if name in (ORDERING, IMAGINARY_TAU) and factor and not others:
        label = f"{label.replace(TAU, 'β')} ({label})"
        axis.set_major_formatter(lambda tau, _: f"{factor * tau:g}{between}({tau:g})".replace("-", "−"))
    if name == SCANNED and shows_fugacity(rows) and rows[FIELDS[0]].nunique() == 1:
        label += " (h)"
        axis.set_major_formatter(lambda mu, _: f"{mu:g}{between}({fugacity(rows.iloc[0], mu):.3g})".replace("-", "−"))
    axis.set_label_text(label)


def plain_log_axis(axes: Axes, which: str) -> None:
    """Makes the `axes` logarithmic in x, y or both, as `which` is `x`, `y` or `xy`.

    Matplotlib's own labels for such axes need its math parser, which is off so that users' names stay text.
    """
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set(major_formatter=_power_of_ten, minor_locator=NullLocator())


def legend(figure: Figure, entries: Styles) -> Figure:
    """Finishes the `figure` with a legend of these `entries`, and returns it. An entry's text is its label or its key.

    Call it last, since it also marks where faint values lie off the scale.
    """
    for axes in figure.axes:
        faint = [line for line in axes.lines if line.get_gid() == UNTRUSTED]
        if faint:
            _mark_off_scale(axes, faint)
            entries = entries | UNTRUSTED_ENTRY
    if entries:
        handles = [Line2D([], [], **UNJOINED | look) for look in entries.values()]
        labels = [for_legend(shortened(str(look.get("label", key)))) for key, look in entries.items()]
        columns = LEGEND_CHARACTERS // (max(map(len, labels)) + MARK_CHARACTERS)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)
    return figure


def for_legend(label: str) -> str:
    """The `label`, after a space if it starts with an underscore. Matplotlib would leave it out of a legend."""
    return f" {label}" if label.startswith("_") else label


def shortened(label: str) -> str:
    """The `label`, cut off with an ellipsis if it is too long for a legend or a tick."""
    return label if len(label) <= LONGEST_LABEL else label[: LONGEST_LABEL - 1] + "…"


def wrapped(title: str, columns: int) -> str:
    """The `title` of a panel, broken into lines that fit if the figure has this many `columns`."""
    return textwrap.fill(title, LEGEND_CHARACTERS // columns - 6)


def superscript(number: int) -> str:
    """The `number` in raised digits, as in 10⁻⁵."""
    return str(number).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _mark_off_scale(axes: Axes, faint: list[Line2D]) -> None:
    """Fixes the vertical scale, and draws an arrow at its edge for each faint value beyond it."""
    if len(axes.containers) == len(faint):
        # Each set of error bars is one container. Here all are faint, so they must set the scale after all.
        for bars in axes.findobj(LineCollection):
            axes.update_datalim([end for segment in bars.get_segments() for end in segment], updatex=False)
    axes.autoscale_view()
    low, high = axes.set_ylim(axes.get_ylim())
    for line in faint:
        x, y = np.transpose(line.get_xydata())
        for beyond, marker in ((y < low, "v"), (y > high, "^")):
            if beyond.any():
                look = Look(color=line.get_color(), markersize=4, alpha=FAINT, clip_on=False)
                axes.plot(x[beyond], y[beyond].clip(low, high), marker, **look)


def _power_of_ten(x: float, _position: int) -> str:
    """The label of a tick of a logarithmic axis, which is at a power of ten: 0.01, or 10⁻⁴ if it is below 0.001."""
    return f"10{superscript(round(math.log10(x)))}" if 0 < x < 1e-3 else f"{x:g}"
