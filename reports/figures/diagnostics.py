"""What Langevin runs say about themselves, how well that foretells a failure, and chains that did not mix.

The rows come from curves.csv, where `curve` names a quantity, `label` one of its lines, and `x` and `y` a point on that
line. docs/reports.md defines the diagnostics. ℒ is the Langevin generator, so ⟨ℒO⟩ = 0 in a run that is right.

A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
The figures have a line for each of up to three places.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reports.figures.drawing import curves, legend, panels, plain_log_axis, shifts, shortened, tiles
from reports.figures.observables import label_line
from reports.figures.style import BLUE, GUIDE, RED, UNJOINED, Look, Styles, series_styles
from reports.rows import matching
from reports.tables import ScanTables

LOWER_BOUND = Look(UNJOINED, color="black", marker="^", markersize=4)

# The boundary term is ⟨ℒO⟩ within a cut-off Y on |Im φ|. A plateau away from zero at large Y shows a failure. Below
# this Y the term is large for any complex action, even in a right run. It would dwarf the plateau, so it is not drawn.
LOWEST_CUT = 0.5
# Each key is a curve that tests the loops, and its value is the curve of the same test on the action. The second is
# drawn only if the run lacks the first, as in U(1) at κ = 0, where the loops vanish by symmetry.
ON_THE_ACTION = {"boundary_term": "boundary_plateau", "schwinger_dyson": "temperature"}


def diagnostics(scan: ScanTables, rows: pd.DataFrame) -> Figure:
    """The `rows` of one method, at a few points of the `scan`. Each of PANELS is drawn if the run has its curve."""
    names = set(rows.curve)
    names -= {ON_THE_ACTION.get(name) for name in names}
    # The scatter of the loop is drawn only to show the sectors.
    if "sectors" not in names:
        names.discard("scatter")
    drawn = [name for name in PANELS if name in names]
    styles = scan.highlights(rows)
    figure, pairs = tiles(drawn, 2 if len(drawn) <= 4 else 3, 2.2)
    for name, axes in pairs:
        PANELS[name](axes, matching(rows, curve=name), styles)
    return legend(figure, styles)


def _tail(axes: Axes, rows: pd.DataFrame, styles: Styles, log: str = "xy", **settings: Any) -> None:
    """The share of sites beyond each threshold. `log` names the logarithmic axes, and `settings` go to `axes.set`."""
    # A share of zero has no place on a logarithmic axis.
    curves(axes, rows[rows.y > 0].assign(error=0), "place", styles, "x", "y")
    axes.set(ylim=(1e-8, 2), **settings)
    plain_log_axis(axes, log)


def _boundary_term(axes: Axes, rows: pd.DataFrame, styles: Styles, label: str, ylabel: str) -> None:
    curves(axes, matching(rows[rows.x >= LOWEST_CUT], label=label), "place", styles, "x", "y")
    axes.axhline(0, **GUIDE)
    axes.set(xlabel="cut-off Y on |Im φ|", ylabel=ylabel)


def _identity(axes: Axes, rows: pd.DataFrame, styles: Styles, label: str, ylabel: str, right: float) -> None:
    """A quantity that must reach the value `right` at zero step."""
    curves(axes, matching(rows, label=label), "place", styles, "x", "y", linestyle="none")
    axes.axhline(right, **GUIDE)
    axes.set(xlabel="step size", ylabel=ylabel)
    axes.xaxis.set_major_locator(MaxNLocator(3))


def _scatter(axes: Axes, rows: pd.DataFrame, styles: Styles) -> None:
    curves(axes, rows, "place", styles, "x", "y", linestyle="none", markersize=2, alpha=0.6, markeredgewidth=0)
    # The traces of SU(3) fill the deltoid 2z + 1/z², with |z| = 1.
    z = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    edge = 2 * z + z**-2
    axes.plot(edge.real, edge.imag, **GUIDE)
    axes.set(xlabel="Re P", ylabel="Im P", xlim=(-2.4, 3.4), ylim=(-2.9, 2.9), aspect="equal")


def _sectors(axes: Axes, rows: pd.DataFrame, styles: Styles) -> None:
    """The share of time in each Z(3) sector. `x` is the sector's phase in thirds of a turn: -1, 0 or 1."""
    rows = rows.assign(x=rows.x + rows.place.map(shifts(styles, 0.15)))
    curves(axes, rows, "place", styles, "x", "y", linestyle="none", markersize=4)
    axes.set(xlabel="phase of the sector", ylabel="share of time", ylim=(-0.04, 1.04), xlim=(-1.7, 1.7))
    axes.set_xticks([-1, 0, 1], ["−2π/3", "0", "2π/3"])


# The function that draws each curve, in the order of the panels. A curve may have a line for each observable O that it
# tests, and `label` picks one: `q` for Tr P⁻¹, which continues L* to complex angles, or `action` for S. The curve
# `temperature` has a single line, with an empty label.
PANELS: dict[str, Callable[[Axes, pd.DataFrame, Styles], None]] = {
    "drift_tail": partial(
        _tail, xlabel="drift u / its bound at real angles", ylabel="share of sites above u", xlim=(0.2, 20)
    ),
    "boundary_term": partial(_boundary_term, label="q", ylabel="boundary term ⟨ℒL*⟩"),
    "boundary_plateau": partial(_boundary_term, label="action", ylabel="boundary term ⟨ℒS⟩/V"),
    "schwinger_dyson": partial(_identity, label="q", ylabel="Schwinger-Dyson ⟨ℒL*⟩", right=0),
    "temperature": partial(_identity, label="", ylabel="⟨∇S·∇S⟩/⟨∇²S⟩", right=1),
    "imaginary_spread": partial(_tail, log="y", xlabel="Y", ylabel="share of sites with |Im φ| > Y", xlim=(-0.1, 3.1)),
    "scatter": _scatter,
    "sectors": _sectors,
}


def zeros(scan: ScanTables, rows: pd.DataFrame) -> Figure:
    """The distribution of |det| in these `rows` at a few points of the `scan`, and its lower end all along the scan."""
    styles = scan.highlights(rows)
    # A single point needs no second panel along the scan.
    figure, (grid,) = panels(1, min(2, len(styles)), 2.6)
    span = rows.x.min() / 2, 2 * rows.x.max()
    _tail(grid[0], rows, styles, xlabel="d", ylabel="share of sites with |det| < d", xlim=span)
    if len(styles) > 1:
        # `y` is the share of sites with |det| below the threshold `x`. So the lowest `x` with y > 0 is an upper bound
        # on the smallest |det| at that place. If no site was below any threshold, the highest one is a lower bound.
        reached = rows.x.where(rows.y > 0).groupby(rows.place).min()
        grid[1].plot(reached, color="black", marker="o", markersize=3, linewidth=0.8)
        if reached.hasnans:
            grid[1].plot(reached[reached.isna()].fillna(rows.x.max()), **LOWER_BOUND)
            styles = styles | {f"no site below {rows.x.max():g}": LOWER_BOUND}
        plain_log_axis(grid[1], "y")
        label_line(grid[1], scan.line)
        grid[1].set(ylabel="smallest |det| seen, at most", ylim=span)
    return legend(figure, styles)


def roc(rows: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """A small panel for each diagnostic of one method, from its `rows` of roc.csv and its `scores`.

    A ROC curve is the share of failures caught against that of false alarms, as the diagnostic's threshold falls. It
    ends at (1, 1), where everything is called a failure. The dotted diagonal is what tossing a coin would give.
    """
    figure, pairs = tiles(list(scores.itertuples()), 4, 1.55, sharex=True, sharey=True)
    for score, axes in pairs:
        curve = matching(rows, diagnostic=score.diagnostic)
        axes.plot([0, 1], linestyle=":", **GUIDE)
        axes.plot([*curve.false_alarm_rate, 1], [*curve.catch_rate, 1], color=BLUE, linewidth=1.1)
        # The dot is the diagnostic's own rule, and its cross spans the 95% intervals.
        axes.plot(score.false_alarm_rate, score.catch_rate, "o", color=RED, markersize=3)
        axes.hlines(score.catch_rate, score.false_alarm_rate_low, score.false_alarm_rate_high, RED, linewidth=0.8)
        axes.vlines(score.false_alarm_rate, score.catch_rate_low, score.catch_rate_high, RED, linewidth=0.8)
        axes.set(title=shortened(score.diagnostic), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    figure.supxlabel("share of false alarms", fontsize="medium")
    figure.supylabel("share of failures caught", fontsize="medium")
    return figure


def traces(rows: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    """Every chain of one method at one point, in the colour of its start.

    Args:
        rows: Those of one curve such as `trace polyakov`. Their `label` is a chain's start and number: `ordered 3`.
        labels: For each observable's name, its text on an axis, such as ⟨P⟩ for `polyakov`.
    """
    figure, ((axes,),) = panels(1, 1, 2.4)
    rows = rows.assign(start=rows.label.str.split().str[0])
    styles = start_styles(rows)
    chains(axes, rows, styles)
    axes.set_ylabel(labels[rows.curve.iloc[0].removeprefix("trace ")])
    return legend(figure, styles)


def start_styles(rows: pd.DataFrame) -> Styles:
    """A line without marks for each start in the `rows`."""
    return {start: Look(look, marker="none") for start, look in series_styles(rows.start, "{} start".format).items()}


def chains(axes: Axes, rows: pd.DataFrame, styles: Styles, **changes: Any) -> None:
    """Draws the history of each chain.

    Args:
        axes: Where to draw.
        rows: Rows with a chain's `start` and `label`, a measurement's number `x` and its value `y`.
        styles: The look of each start.
        **changes: Changes to all the looks.
    """
    for (start, _), chain in rows.groupby(["start", "label"], sort=False):
        axes.plot(chain.x, chain.y, **styles[start] | changes)
    axes.set_xlabel("measurement")
