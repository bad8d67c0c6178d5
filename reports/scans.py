"""The sections on single scans. A point that lies on no longer scan is a scan by itself, with a layout of its own.

A row's `place` is the position of its point along the scan: the value of the coupling that varies, or 1/V.
`scan.bulk` has the observables without a distance, and `scan.telling` names the one to draw where only one fits.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping

from reference.couplings import ORDERING
from reference.observables import IMAGINARY
from reports.coordinates import COMPLEX_AXES
from reports.document import Block, figure, html_only, section, table, text
from reports.figures import correlators, diagnostics, observables, point
from reports.lines import Line
from reports.rows import DAGGER, by_observable, matching
from reports.tables import RunTables, ScanTables

# These limits keep the report of any study to about twenty pages.
MOST_SCANS = 4
MOST_METHODS = 3
# The PDF has the details of this many scans, and only the values of the others. In a larger study than
# MOST_SCANS it has only values.
MOST_PRINTED_IN_FULL = 2


def sections(run: RunTables, leading: Line | None) -> Iterator[Block]:
    """A section for each of the most telling scans of the `run`. The first page shows the `leading` one too."""
    lines = run.lines_with(run.results)
    ranked = most_telling(lines, run)
    if len(lines) > MOST_SCANS:
        yield text(f"Of the {len(lines)} scans, {MOST_SCANS} are shown in full. The CSV files hold all.")
    for number, line in enumerate(sorted(ranked[:MOST_SCANS], key=lines.index), 1):
        scan = ScanTables(run, line)
        name = f"scan-{number}"
        details = [*_correlators(name, scan), *_limits(name, scan), *_diagnostics(name, scan)]
        if len(lines) > MOST_SCANS or line not in ranked[:MOST_PRINTED_IN_FULL]:
            details = html_only(*details)
        title = f"On {line}, {line.label(scan.results.place.iloc[0])}" if scan.is_single else f"On {line}"
        yield from section(title, [*_values(name, scan, run.bulk, line is leading), *details])


def most_telling(lines: list[Line], run: RunTables) -> list[Line]:
    """The `lines` of the `run` by most failures and then most results, but with the lattices taking turns.

    The best scan of every lattice comes before the second best of any, so that one lattice cannot fill the report.
    All scans along one complex axis count as one lattice.
    """

    def interest(line: Line) -> tuple[int, int]:
        failures = len(line.of(run.wrong)) + line.of(run.wrong_starts).place.nunique()
        return failures, len(line.of(run.results))

    ranked = sorted(lines, key=interest, reverse=True)
    # The best scan of each lattice gets the turn 0, its second best the turn 1, and so on.
    turns: dict[str | None, Iterator[int]] = defaultdict(itertools.count)
    return sorted(
        ranked, key=lambda line: next(turns[line.axis if line.axis in COMPLEX_AXES else line.fixed.get("lattice")])
    )


def side_by_side(name: str, scan: ScanTables) -> Block:
    """The figure, with this `name`, of all methods' values on a `scan` of a single point."""
    return figure(name, "Each method's values and errors. A band is the truth's error.", point.side_by_side, scan)


def _values(name: str, scan: ScanTables, labels: Mapping[str, str], is_on_first_page: bool) -> Iterator[Block]:
    """The observables without a distance. A single point has its table in the PDF too, and a figure of its chains."""
    rows = scan.results[scan.results.observable.isin(scan.bulk)]
    if rows.empty:
        return
    # Imaginary parts get rows of their own, since twice the columns would not fit on a page.
    real_names = rows.observable.str.removesuffix(IMAGINARY)
    rows = rows.assign(observable=real_names, part=(rows.observable == real_names).map({True: "Re", False: "Im"}))
    keys = ["place", "method", "part"] if "Im" in set(rows.part) else ["place", "method"]
    shown = by_observable(rows, keys, labels).dropna(axis=1, how="all")
    places = shown.pop("place")
    caption = "The values." if set(rows.status) == {"ok"} else f"The values. {DAGGER} results.csv says why."
    if not scan.is_single:
        yield _along_scan(f"{name}-observables", scan)
        shown.insert(0, "lattice" if scan.line.in_volume else scan.line.symbol, places.map(scan.line.name))
        yield from html_only(table(shown, caption, "results.csv"))
        return
    if not is_on_first_page:
        yield side_by_side(f"{name}-observables", scan)
    yield table(shown, caption, "results.csv")
    if len(scan.histories):
        caption = (
            "The chains, at the smallest step size if there are several. The warm-up is shaded, and the distributions "
            "leave it out. A measurement is itself a mean, so the widths differ between methods."
        )
        yield figure(f"{name}-histories", caption, point.histories, scan)


def _along_scan(name: str, scan: ScanTables) -> Block:
    caption = "The observables."
    if scan.results.pull.count():
        caption += " A pull is the distance from the truth in errors; the band is ±2."
    # The reweighted curves run along τ, so a scan along anything else has none.
    smooth = scan.reweighted if scan.line.axis == ORDERING else scan.reweighted[:0]
    if len(smooth):
        caption += " The smooth curves are reweighted."
    return figure(name, caption, observables.bulk, scan, smooth)


def _correlators(name: str, scan: ScanTables) -> Iterator[Block]:
    rows = correlators.connected(scan.results, scan.masses)
    if rows.empty:
        return
    # The effective masses have a distance, unlike `mass_imag`.
    masses = scan.masses[scan.masses.observable.str.startswith("mass_") & scan.masses.distance.notna()]
    if scan.line.axis in COMPLEX_AXES:
        # Only the real end of such a scan has effective masses.
        masses = masses[:0]
    caption = "Connected correlators ⟨A B⟩ − ⟨A⟩⟨B⟩ of two sites, in absolute value. Rings mark the clearly negative."
    if rows.pull.count():
        caption += " Below them are their pulls."
    if len(masses):
        # Along a scan the figure has only the effective mass at t = 0. At a single point it has that at each t.
        times = "t = 0 and 1" if rows.place.nunique() > 1 else "t and t + 1"
        caption += f" The screening masses are effective ones at zero momentum, from {times}, where there is a signal."
    yield figure(f"{name}-correlators", caption, correlators.correlators, scan, rows, masses)


def _limits(name: str, scan: ScanTables) -> Iterator[Block]:
    steps = scan.steps[scan.steps.observable.isin(scan.bulk)]
    if len(steps):
        caption = "Values at each step size (open marks) and the limit at zero step (filled)."
        yield figure(f"{name}-steps", caption, observables.extrapolations, scan, steps)
    # The curve `stabilisation` has a line for each observable, against the strength of the stabilising force.
    strengths = matching(scan.curves, curve="stabilisation", label=scan.telling)
    if len(strengths):
        caption = "Dynamical stabilisation at each strength, and its limit at zero strength (the band)."
        yield figure(f"{name}-stabilisation", caption, observables.strengths, scan, strengths)


def _diagnostics(name: str, scan: ScanTables) -> Iterator[Block]:
    curves = scan.curves[scan.curves.method.isin(scan.diagnostics.method)]
    for number, method in enumerate(curves.method.unique()[:MOST_METHODS], 1):
        rows = matching(curves, method=method)
        caption = f"Diagnostics of {method}, from its own run alone. ℒ is the Langevin generator."
        yield figure(f"{name}-diagnostics-{number}", caption, diagnostics.diagnostics, scan, rows)
        # The curve `zero_distance` is the share of sites with |det| below each of some thresholds.
        zeros = matching(rows, curve="zero_distance")
        if len(zeros):
            caption = (
                f"How near {method} comes to a zero of the determinant, where its drift has a pole. |det| is the "
                "smaller of the quarks' and the antiquarks' determinants, each to the first power and divided by its "
                "mean over the group. A linear link's weight counts as one more determinant."
            )
            yield figure(f"{name}-zeros-{number}", caption, diagnostics.zeros, scan, zeros)
