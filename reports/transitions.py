"""The sections on the transition in τ, from the phase diagram down to the peaks on single lattices.

ORDERING is the name of τ, and SCANNED that of μ. The tables are made in comparison/analysis/transitions/.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from reference.couplings import ORDERING, SCANNED
from reports.coordinates import FIELDS, SYMBOLS, TAU
from reports.document import Block, figure, table, text
from reports.figures import phase_diagram, transitions
from reports.figures.drawing import superscript
from reports.figures.transitions import ONE_TRANSITION
from reports.lines import describe
from reports.rows import groups, matching, readable, stated, where_but
from reports.tables import RunTables

MOST_FIGURES = 2
MOST_END_POINTS = 3
MOST_ROWS = 24
KINDS = {
    "first_order": "a first-order transition",
    "continuous": "a continuous transition",
    "crossover": "a crossover",
    "undecided": "a transition or crossover whose order these lattices leave open",
}


def sentences(run: RunTables) -> Iterator[str]:
    """The transitions and end points of the `run`, for the first page. Those of a known order are preferred."""
    decided = run.scaling[run.scaling.transition != "undecided"]
    for _, row in (decided if len(decided) else run.scaling).head(MOST_FIGURES).iterrows():
        kind = KINDS[row.transition]
        yield f"At {describe(row[ONE_TRANSITION])}, infinite volume has {kind}, at {stated(row, ORDERING)}."
    # A row whose `source` is `crossing` has the τ at which the mass m of the lightest charged particle vanishes. It is
    # found where the curves of L·m for several extents L cross.
    for _, row in matching(run.phase_lines, source="crossing").head(MOST_FIGURES).iterrows():
        yield f"At {describe(row[ONE_TRANSITION])}, the mass vanishes at {stated(row, ORDERING)}."
    for _, end in run.end_points.head(MOST_END_POINTS).iterrows():
        # `along` names the coupling, κ or μ, that was scanned to find the end point. The other one was fixed.
        fixed = describe(end[ONE_TRANSITION].drop(end.along))
        yield f"At {fixed}, the first-order line ends at {stated(end, end.along)}, {stated(end, ORDERING)}."


def diagram(run: RunTables) -> Iterator[Block]:
    """The phase diagram of each method and model that the `run` has at several μ, and the end points."""
    ends = run.end_points
    drawn = [
        (whose, rows) for whose, rows in groups(run.phase_lines, ["method", "model"]) if rows[SCANNED].nunique() > 1
    ]
    for number, (whose, rows) in enumerate(drawn[:MOST_FIGURES], 1):
        # A row whose `source` is `mass` is an onset: the μ that pays for the lightest charged particle at that τ.
        if "mass" in set(rows.source):
            caption = "The onset of {model} at zero temperature, where μ reaches the mass from flux at μ = 0."
        else:
            caption = (
                "The transition of {model} from {method}: at infinite volume where three lattices ran, and otherwise "
                "on the largest. A crossover is placed at the peak of the heat capacity or the nearest Fisher zero."
            )
        yield figure(
            f"phase-diagram-{number}", caption.format(**whose), phase_diagram.diagram, rows, matching(ends, **whose)
        )
    if len(ends):
        caption = "The end points. The statistical and systematic errors are those of the coupling that was scanned."
        yield table(_with_fit(ends, ["model", *FIELDS, SCANNED, ORDERING]), caption, "end_points.csv", MOST_ROWS)
        caption = (
            f"The ratio of the two Fisher zeros of Z that are nearest to the real {TAU} axis. On large lattices it "
            "crosses the 3D Ising value (dotted) at the end point (the band). The fit allows for the mixing of fields."
        )
        yield figure("end-points", caption, transitions.end_points, run, ends.head(MOST_END_POINTS))


def infinite_volume(run: RunTables) -> Iterator[Block]:
    """The finite-size scaling of the `run`: figures of the first limits of a known order, and a table of all."""
    decided_first = run.scaling.sort_values("transition", key=lambda kinds: kinds == "undecided", kind="stable")
    for number, (_, limit) in enumerate(decided_first.head(MOST_FIGURES).iterrows(), 1):
        caption = (
            f"Finite-size scaling at {describe(limit[ONE_TRANSITION])}. Left: where the transition lies on each "
            f"lattice, and the fit. Right: how fast the nearest Fisher zero closes in on the real {TAU} axis."
        )
        yield figure(f"scaling-{number}", caption, transitions.scaling, run, limit)
    shown = _with_fit(run.scaling, ["model", *FIELDS, SCANNED, "transition", "exponent", ORDERING])
    caption = (
        "The nearest Fisher zero closes in on the real axis as a power of the lattice's extent. Its exponent is the "
        "dimension at a first-order transition, and 2.48 at an end point in three dimensions."
    )
    yield table(shown, caption, "scaling.csv", MOST_ROWS)


def peaks_in_ordering(run: RunTables) -> Iterator[Block]:
    """The peaks in τ on single lattices, with the reweighted curves where the `run` has the most lattices."""
    peaks = run.transitions
    with_peaks = run.reweighted.merge(peaks[ONE_TRANSITION].drop_duplicates()).sort_values(ONE_TRANSITION)
    by_lattices = sorted(groups(with_peaks, ONE_TRANSITION), key=lambda group: -group[1].lattice.nunique())
    for number, (where, _) in enumerate(by_lattices[:MOST_FIGURES], 1):
        caption = f"Reweighted curves with their errors at {describe(where)}, and the points that were asked for."
        if len(matching(run.histograms, **where)):
            caption += " The histograms are at each lattice's transition."
        yield figure(f"transition-{number}", caption, transitions.reweighted, run, where)
    # A peak's `source` is `reweighted` or `parabola`, and its `position` is its τ.
    shown = readable(peaks, [*where_but(ORDERING), "observable", "source", "position", "height"], position=TAU)
    caption = "Each peak is from a reweighted curve, or else from a parabola through the highest points."
    yield table(shown, caption, "transitions.csv", MOST_ROWS)
    if run.scaling.empty and peaks.lattice.nunique() > 1:
        yield text(
            "No limit of infinite volume was taken. That needs flux on three lattices of one shape, each with values "
            f"of {TAU} that are close enough to share a simulation, bracket the transition, and have the status ok."
        )


def peaks_in_scanned(run: RunTables) -> Block:
    """The table of the peaks in μ that the `run` has."""
    shown = readable(run.peaks, [*where_but(SCANNED), "observable", "position", "height"], position=SYMBOLS[SCANNED])
    caption = "Each peak is from a parabola through the highest points. Errors include the shift from other shapes."
    return table(shown, caption, "peaks.csv", MOST_ROWS)


def _with_fit(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """These columns, and then the two parts of a fit's error, its quality and its lattices."""
    shown = readable(rows, columns)
    for name in ("statistical", "systematic"):
        shown[name] = [f"{error:.2g}" for error in rows[name]]
    shown["χ²/dof"] = [f"{row.chi_squared:.1f}/{row.dof}" for row in rows.itertuples()]
    shown["lattices"] = [", ".join(map(_as_power, shapes.split())) for shapes in rows.lattices]
    return shown


def _as_power(shape: str) -> str:
    """`6x6x6` as `6³`, and `4x6` as `4×6`."""
    extents = shape.split("x")
    return extents[0] + superscript(len(extents)) if len(set(extents)) == 1 else "×".join(extents)
