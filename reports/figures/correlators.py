"""Connected correlators on a log scale, their pulls by distance, and the screening masses.

A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
"""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from reference.couplings import POINT_COLUMNS
from reference.observables import CORRELATORS
from reports.figures.drawing import curves, legend, panels, plain_log_axis, pulls, shifts, tiles
from reports.figures.observables import label_scan, methods_along_scan
from reports.figures.style import GREY, Look, Styles
from reports.rows import matching, not_vanishing
from reports.tables import ScanTables

# These are all the distances of an extent of 64. More marks would run together.
MOST_DISTANCES = 33
# The marks of the methods at one distance are spread over this much of the way to the next.
SPREAD = 0.36
# A ring goes round a value whose sign the logarithmic scale hides, and round a resolved oscillation.
RING = Look(color="black", marker="o", markersize=9, markerfacecolor="none", markeredgewidth=0.6, linestyle="none")


def connected(results: pd.DataFrame, masses: pd.DataFrame) -> pd.DataFrame:
    """The connected correlators ⟨A B⟩ − ⟨A⟩⟨B⟩, under the names of the plain ones.

    They are the rows `subtracted_…` of `masses`. A method that has only the plain ones, in `results`, has the truth's
    ⟨A⟩⟨B⟩ taken off those.
    """
    rows = masses[masses.observable.str.startswith("subtracted_")]
    rows = rows.assign(observable=rows.observable.str.replace("subtracted_", "corr_"))
    same = [*POINT_COLUMNS, "observable", "distance"]
    # The rows without a pull are the truth itself.
    true = rows[rows.pull.isna()].groupby(same).value.first().rename("true_connected")
    plain = results[~results.method.isin(rows.method)].join(true, on=same, how="inner")
    # The truth's ⟨A⟩⟨B⟩ is its plain correlator, in the column `truth`, less its connected one.
    plain = plain.assign(value=plain.value - plain.truth + plain.true_connected)
    return pd.concat([rows, plain.filter(rows.columns)]) if len(plain) else rows


def correlators(scan: ScanTables, rows: pd.DataFrame, masses: pd.DataFrame) -> Figure:
    """A column of panels for each correlator. A method has a mark, and each of several points has a colour.

    Args:
        scan: The tables of the scan.
        rows: Its correlators, from `connected`.
        masses: Its rows `mass_…`.
    """
    points = scan.highlights(rows)
    methods = {method: scan.styles[method] for method in rows.method.unique()}
    # At a single point the methods keep their colours. At several, the colour tells the points apart, so the legend
    # has a grey mark for each method and a swatch for each point.
    styles = {(place, method): look for place in points for method, look in methods.items()}
    swatches = {}
    if len(points) > 1:
        styles = {(place, method): Look(look, color=points[place]["color"]) for (place, method), look in styles.items()}
        methods = {method: Look(look, color=GREY) for method, look in methods.items()}
        swatches = {place: Look(look, marker="none", linestyle="-", linewidth=4) for place, look in points.items()}
    # Exact values are a line that the others are set against, so they stay in place.
    offsets = shifts(methods, SPREAD / len(methods)) | {"exact": 0}
    has_pulls = rows.pull.count() > 0
    rows = rows[(rows.distance < MOST_DISTANCES) & rows.place.isin(points)]
    rows = rows.assign(x=rows.distance + rows.method.map(offsets)).sort_values("x")

    # From the top, the rows of panels are the correlators, their pulls if there are any, and likewise the masses.
    heights = [height for height, is_drawn in ((3, True), (1.2, has_pulls), (2.4, len(masses))) if is_drawn]
    figure, grid = panels(len(heights), len(CORRELATORS), 0.5 + 0.72 * sum(heights), height_ratios=heights)
    for name, column in zip(CORRELATORS, grid.T, strict=True):
        shown = matching(rows, observable=name)
        if not_vanishing(shown).empty:
            # Without a field, the symmetry allows only ⟨L L*⟩.
            for axes in column:
                axes.set_axis_off()
            continue
        # The distance is labelled below the lowest panel that has it as its axis.
        sizes = lowest = column[0]
        swatches |= _on_log_scale(sizes, shown, styles)
        sizes.set_ylabel(f"|{scan.labels[name]} connected|")
        if has_pulls:
            sizes.tick_params(labelbottom=False)
            lowest = column[1]
            lowest.sharex(sizes)
            pulls(lowest, shown, ["place", "method"], styles, "x")
        _label_integers(lowest, "distance")
        if len(masses):
            of_correlator = matching(masses, observable=name.replace("corr_", "mass_"))
            _masses(column[-1], of_correlator, scan, methods, is_scanned=len(points) > 1)
            column[-1].set_ylabel(f"mass of {scan.labels[name]}")
    figure.align_ylabels()
    return legend(figure, methods | swatches)


def lightest(scan: ScanTables) -> Figure:
    """The real and the imaginary part of each method's lightest mass along the `scan`."""
    figure, pairs = tiles({"mass": "Re m", "mass_imag": "Im m"}.items(), 2, 2.2)
    entries: Styles = {}
    for (name, label), axes in pairs:
        rows = matching(scan.masses, observable=name)
        entries |= methods_along_scan(axes, rows, scan.styles)
        resolved = matching(rows, oscillation="resolved", status="ok")
        for method, part in resolved.groupby("method"):
            axes.plot(part.place, part.value, **Look(RING, color=scan.styles[method]["color"]))
            entries["oscillation resolved"] = RING
        axes.set(ylabel=label, ymargin=0.1)
        label_scan(axes, scan.line)
    return legend(figure, entries)


def _on_log_scale(axes: Axes, rows: pd.DataFrame, styles: Styles) -> Styles:
    """Draws absolute values, and rings the negative ones. Returns the legend's entry for the ring, if there is one.

    Values above twice their error set the scale, and only the `ok` ones if there are any.
    """
    # The sign of a value that is lost in its error means nothing.
    negative = rows[rows.value < -2 * rows.error]
    axes.plot(negative.x, -negative.value, **RING)
    rows = rows.assign(value=abs(rows.value).where(rows.value != 0))
    curves(axes, rows, ["place", "method"], styles, "x")
    clear = rows[rows.value > 2 * rows.error]
    if "ok" in set(clear.status):
        clear = matching(clear, status="ok")
    if len(clear):
        smallest, largest = clear.value.agg(["min", "max"])
        # The margins are a factor 5 below and 3 above. The scale spans at least 3 × 40, which is over two decades, so
        # that it has two ticks.
        axes.set_ylim(min(smallest / 5, largest / 40), 3 * largest)
        plain_log_axis(axes, "y")
        axes.yaxis.set_major_locator(LogLocator(numticks=5))
    return {"negative": RING} if len(negative) else {}


def _masses(axes: Axes, rows: pd.DataFrame, scan: ScanTables, styles: Styles, is_scanned: bool) -> None:
    """Along a scan this is the effective mass at t = 0, and at a single point that at each t."""
    if rows.empty:
        axes.set_axis_off()
    elif is_scanned:
        methods_along_scan(axes, matching(rows, distance=0), styles)
        label_scan(axes, scan.line)
    else:
        rows = rows[rows.distance < MOST_DISTANCES]
        curves(axes, rows, "method", styles, "distance")
        axes.set_xlim(-0.5, rows.distance.max() + 0.5)
        _label_integers(axes, "t")


def _label_integers(axes: Axes, label: str) -> None:
    axes.set_xlabel(label)
    axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
