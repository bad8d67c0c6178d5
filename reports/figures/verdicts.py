"""Verdicts at a glance: along scans, and on maps over two couplings."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from reference import Lattice, Model
from reference.couplings import ORDERING, SCANNED
from reference.models import named
from reference.observables import IMAGINARY
from reference.peaks import find_peak
from reference.statuses import hidden_failures
from reports.coordinates import (
    AXES,
    BETA_PER_TAU,
    FIELDS,
    IMAGINARY_TAU,
    MODULUS,
    PHASE,
    is_complex,
    with_polar,
)
from reports.figures.drawing import (
    curves,
    label_coupling,
    legend,
    name_rows,
    panels,
    plain_log_axis,
    shortened,
    tiles,
    wrapped,
)
from reports.figures.observables import label_line
from reports.figures.phase_diagram import phase_line
from reports.figures.style import ALL_MARKS, GRID, VERDICT_MARKS, WRONG_START, Look, Styles
from reports.lines import Line, describe
from reports.rows import WHERE, groups, matching, where_but
from reports.tables import Tables

# A plane has the values that are fixed on it, by column, and then the couplings on its two axes.
Plane = tuple[dict[str, Any], str, str]
COMPLEX_PLANE = (ORDERING, IMAGINARY_TAU)
# The pairs of axes that a map may have, in the order in which they claim the verdicts.
PLANES = [*itertools.combinations(AXES, 2), *((SCANNED + IMAGINARY, y) for y in AXES)]
PLANES.insert(1, COMPLEX_PLANE)
PEAK_LINE = Look(color="black", linestyle="--", linewidth=0.9, marker="|", zorder=1)


def with_starts(verdicts: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """The `verdicts`, with WRONG_START in place of each one that hides a failure of one of its `starts`."""
    is_hidden = verdicts.set_index(WHERE).index.isin(hidden_failures(starts, verdicts).set_index(WHERE).index)
    return verdicts.assign(verdict=verdicts.verdict.mask(is_hidden, WRONG_START))


def strips(verdicts: pd.DataFrame, lines: list[Line], clock: str = "CPU") -> Figure:
    """A row of marks for the `verdicts` on each method along each of the `lines`, with its time on this `clock`."""
    heights = [line.of(verdicts).method.nunique() + 0.4 for line in lines]
    height = 0.4 + 0.63 * len(lines) + 0.22 * sum(heights)
    figure, grid = panels(len(lines), 2, height, width_ratios=[4, 1], height_ratios=heights, sharey="row")
    entries = dict(VERDICT_MARKS)
    for line, (marks, cost) in zip(lines, grid, strict=True):
        rows = line.of(verdicts)
        by_method = rows.groupby("method", sort=False)
        # With `min_count`, a method that sampled nothing gets NaN, and not 0.
        seconds = by_method.seconds.sum(min_count=1)
        entries |= curves(marks, rows.assign(value=by_method.ngroup()), "verdict", ALL_MARKS)
        name_rows(marks, seconds.index.map(shortened))
        marks.grid(**GRID)
        label_line(marks, line)
        marks.set_title(str(line), loc="left")
        bars = cost.barh(range(len(seconds)), seconds.fillna(0), 0.5, color="0.75")
        cost.bar_label(bars, seconds.map("{:.3g}".format).replace("nan", "no sampling"), padding=2, fontsize=7)
        # The factor leaves room for the labels. The floor gives the axis a width even if nothing was sampled.
        cost.set(xlabel=f"{clock} seconds", xlim=(0, 1.4 * max(1e-3, seconds.max())), xticks=[])
        cost.tick_params(left=False)
    return legend(figure, entries)


def planes(verdicts: pd.DataFrame) -> tuple[list[Plane], pd.DataFrame]:
    """The planes on which the `verdicts` have two scans or more, and the verdicts on none. No verdict lies on two."""
    filled = []
    verdicts = with_polar(verdicts)
    for x, y in PLANES:
        for fixed, rows in groups(verdicts, where_but(x, y)):
            # A scan here is a value of y that has several values of x. In the plane of τ it may also be a circle.
            grids = [(x, y), (PHASE, MODULUS)] if (x, y) == COMPLEX_PLANE else [(x, y)]
            if any(sum(rows.groupby(level)[along].nunique() > 1) > 1 for along, level in grids):
                filled.append((fixed, x, y))
                verdicts = verdicts.drop(rows.index)
    return filled, verdicts


def maps(
    verdicts: pd.DataFrame,
    tables: Tables,
    shown: list[Plane],
    models: Mapping[str, Model] | None = None,
    marks: Styles = VERDICT_MARKS,
) -> Figure:
    """The verdicts on some planes, over the phase diagram where the tables have it, or else over the truth's peaks.

    Args:
        verdicts: As `with_starts` gives them.
        tables: The run's `results`, `phase_lines` and `end_points`.
        shown: Some of the `planes`.
        models: The user's own models.
        marks: The look of each value in the column `verdict`. The legend has them all.
    """
    titles = [describe(matching(verdicts, **fixed).iloc[0], along=[x, y]) for fixed, x, y in shown]
    # The methods on one plane stand in a row, and share a title and their axes.
    is_one_plane = len(set(titles)) == 1 < len(shown)
    # Otherwise four panels are set two by two, so that none is alone in a row.
    columns = min(5, len(shown)) if is_one_plane else 2 if len(shown) == 4 else min(3, len(shown))
    figure, pairs = tiles(shown, columns, 2.2 if columns > 2 else 3, sharex=is_one_plane, sharey=is_one_plane)
    entries = dict(marks)
    for ((fixed, x, y), axes), title in zip(pairs, titles, strict=True):
        model = named(fixed["model"], models)
        rows = matching(verdicts, **fixed)
        entries |= curves(axes, rows, "verdict", ALL_MARKS | marks, x, y)
        # The phase diagram is that of flux on the plane of μ and τ, in three dimensions. A line needs two points.
        same = {name: fixed.get(name) for name in ("model", *FIELDS)}
        transitions = matching(tables["phase_lines"], method="flux", **same)
        # Complex couplings, and gauge theories in two dimensions, have no transition for a line to mark.
        if not (model.is_gauge or is_complex(rows).any()):
            is_in_space = Lattice.parse(fixed["lattice"]).dimension == 3
            if (x, y) == (SCANNED, ORDERING) and len(transitions) > 1 and is_in_space:
                entries |= phase_line(axes, transitions, matching(tables["end_points"], **same), "black")
            else:
                entries |= _peak_line(axes, matching(tables["results"], **fixed), x, y, model)
        # The axis is logarithmic if its coupling is positive and spans more than a decade.
        if rows[y].max() > 10 * rows[y].min() > 0:
            plain_log_axis(axes, "y")
            if model.is_gauge:
                # β spans too little for ticks at the powers of ten alone.
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.grid(**GRID)
        axes.margins(0.08)
        # Papers on a spin model may have a β too.
        if model.group.beta and not model.is_gauge:
            rows = rows.assign(**{BETA_PER_TAU: model.group.beta})
        label_coupling(axes.xaxis, x, rows)
        label_coupling(axes.yaxis, y, rows)
        method = shortened(fixed["method"])
        axes.set_title(method if is_one_plane else f"{method}\n{wrapped(title, columns)}", fontsize=8)
        if is_one_plane:
            axes.label_outer()
            figure.supxlabel(f"On {title}", fontsize=8)
    return legend(figure, entries)


def _peak_line(axes: Axes, results: pd.DataFrame, x: str, y: str, model: Model) -> Styles:
    """Joins the peaks along x of the truth, in the model's first peaked observable. Returns the legend's entry."""
    name = model.peaked[0]
    scans = matching(results, observable=name).dropna(subset="truth").groupby(y)
    peaks = {level: find_peak(scan[x], scan.truth, scan.truth_error) for level, scan in scans}
    positions = {level: peak.position for level, peak in peaks.items() if peak}
    axes.plot(list(positions.values()), list(positions), **PEAK_LINE)
    return {f"{model.observables[name].label} peak": PEAK_LINE} if positions else {}
