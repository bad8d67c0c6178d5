"""The sections on the transition in τ, from the phase diagram down to the peaks on single lattices."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.notation import with_error
from reports.document import About, Block, Tables, figure, heading, paragraph, table
from reports.figures import transitions as figures
from reports.lines import describe
from reports.rows import matching, named, with_errors

SAME = ["method", "model", "kappa", "mu"]
MOST_FIGURES, MOST_END_POINTS, MOST_ROWS = 2, 3, 24
KINDS = {
    "first_order": "a first-order transition",
    "continuous": "a continuous transition",
    "crossover": "a crossover",
    "undecided": "a transition or crossover whose order these lattices leave open",
}


def sentences(tables: Tables) -> list[str]:
    """For the first page. Of many limits, those whose order is decided."""
    limits = tables["scaling"]
    limits = limits[(limits.transition != "undecided") | (limits.transition == "undecided").all()].head(MOST_FIGURES)
    found = [
        f"At {describe(row[SAME].to_dict())}, infinite volume has {KINDS[row.transition]}, at τ = "
        f"{with_error(row.tau, row.tau_error)}."
        for _, row in limits.iterrows()
    ]
    for _, row in matching(tables["phase_lines"], {"source": "crossing"}).head(MOST_FIGURES).iterrows():
        found.append(
            f"At {describe(row[SAME].to_dict())}, the mass vanishes at τ = {with_error(row.tau, row.tau_error)}."
        )
    for _, end in tables["end_points"].head(MOST_END_POINTS).iterrows():
        fixed, symbol = ("mu", "κ") if end.along == "kappa" else ("kappa", "μ")
        found.append(
            f"At {describe(end[['model', fixed]].to_dict())}, the first-order line ends at {symbol} = "
            f"{with_error(end[end.along], end[f'{end.along}_error'])}, τ = {with_error(end.tau, end.tau_error)}."
        )
    return found


def sections(tables: Tables, about: About) -> Iterator[Block]:
    yield from _diagram(tables, about)
    yield from _limits(tables)
    yield from _peaks_in_tau(tables)


def peaks_in_mu(peaks: pd.DataFrame) -> Iterator[Block]:
    if len(peaks):
        yield heading("Peaks in μ")
        shown = peaks[["method", "model", "lattice", "tau", "kappa", "observable"]]
        shown = shown.assign(mu=with_errors(peaks, "position"), height=with_errors(peaks, "height"))
        caption = "From a parabola through the highest points. The errors include the shift from fitting other shapes."
        yield table(named(shown), caption, MOST_ROWS, "peaks.csv")


def _diagram(tables: Tables, about: About) -> Iterator[Block]:
    ends = tables["end_points"]
    drawn = [own for _, own in tables["phase_lines"].groupby(["method", "model"], sort=False) if own.mu.nunique() > 1]
    if drawn or len(ends):
        yield heading("The phase diagram")
    for number, own in enumerate(drawn[:MOST_FIGURES], 1):
        whose = own[["method", "model"]].iloc[0].to_dict()
        caption = (
            f"The transition of {whose['model']} from {whose['method']}: at infinite volume where three lattices ran, "
            "and otherwise on the largest. A crossover is placed at the peak of the heat capacity or the nearest zero."
        )
        if (own.source == "mass").any():
            caption = f"The onset of {whose['model']} at zero temperature, where μ reaches the mass from flux at μ = 0."
        yield figure(f"phase-diagram-{number}", partial(figures.phase_diagram, own, matching(ends, whose)), caption)
    if len(ends):
        shown = ends[["model"]].assign(**{name: with_errors(ends, name) for name in ("kappa", "mu", "tau")})
        caption = "The end points. The two parts of the error are for the coupling that was scanned."
        yield table(named(shown.join(_fit(ends))), caption, MOST_ROWS, "end_points.csv")
        caption = (
            "The ratio of the two Fisher zeros of Z that are nearest to the real τ axis. On large lattices it "
            "crosses the 3D Ising value (dotted) at the end point (the band). The fit allows for the mixing of fields."
        )
        draw = partial(figures.end_points, ends.head(MOST_END_POINTS), tables["zeros"], about.models)
        yield figure("end-points", draw, caption)


def _limits(tables: Tables) -> Iterator[Block]:
    if (limits := tables["scaling"]).empty:
        return
    yield heading("Infinite volume")
    for number, (_, limit) in enumerate(_decided_first(limits).head(MOST_FIGURES).iterrows(), 1):
        zeros, peaks = (matching(tables[name], limit[SAME].to_dict()) for name in ("zeros", "transitions"))
        caption = (
            f"Finite-size scaling at {describe(limit[SAME].to_dict())}. Left: where the transition lies on each "
            "lattice, and the fit. Right: how fast the nearest Fisher zero closes in on the real τ axis."
        )
        yield figure(f"scaling-{number}", partial(figures.scaling, limit, zeros, peaks), caption)
    shown = limits[["model", "kappa", "mu", "transition"]]
    shown = shown.assign(exponent=with_errors(limits, "exponent"), tau=with_errors(limits, "tau"))
    caption = "The exponent is the dimension at a first-order transition, and 2.48 at an end point in three dimensions."
    yield table(named(shown.join(_fit(limits))), caption, MOST_ROWS, "scaling.csv")


def _peaks_in_tau(tables: Tables) -> Iterator[Block]:
    peaks, smooth = tables["transitions"], tables["reweighted"]
    if peaks.empty:
        return
    yield heading("Peaks in τ")
    with_peaks = smooth.merge(peaks[SAME].drop_duplicates())
    groups = sorted(with_peaks.groupby(SAME), key=lambda group: -group[1].lattice.nunique())
    for number, (_, own) in enumerate(groups[:MOST_FIGURES], 1):
        where = own[SAME].iloc[0].to_dict()
        others = [matching(tables[name], where) for name in ("results", "transitions", "histograms")]
        caption = f"Reweighted curves with their errors at {describe(where)}, and the points that were asked for."
        caption += " The histograms are at each lattice's transition." if len(others[-1]) else ""
        yield figure(f"transition-{number}", partial(figures.curves, own, *others), caption)
    shown = peaks[["method", "model", "lattice", "kappa", "mu", "observable", "source"]]
    shown = shown.assign(tau=with_errors(peaks, "position"), height=with_errors(peaks, "height"))
    caption = "From a reweighted curve, or else from a parabola through the highest points."
    yield table(named(shown), caption, MOST_ROWS, "transitions.csv")
    if tables["scaling"].empty and peaks.lattice.nunique() > 1:
        yield paragraph(
            "There is no limit of infinite volume. It needs flux on three lattices of one shape, each with values of τ "
            "that are close enough to share a simulation, that bracket the transition, and whose status is ok."
        )


def _decided_first(limits: pd.DataFrame) -> pd.DataFrame:
    return limits.sort_values("transition", key=lambda kinds: kinds == "undecided", kind="stable")


def _fit(rows: pd.DataFrame) -> pd.DataFrame:
    errors = {name: rows[name].map("{:.2g}".format) for name in ("statistical", "systematic")}
    quality = [f"{row.chi_squared:.1f}/{row.dof}" for row in rows.itertuples()]
    return pd.DataFrame(errors | {"χ²/dof": quality, "lattices": rows.lattices.map(_extents)})


def _extents(lattices: str) -> str:
    """`6x6x6 8x8x8` as `6³, 8³`."""
    shapes = [shape.split("x") for shape in lattices.split()]
    return ", ".join(own[0] + " ¹²³⁴"[len(own)] if len(set(own)) == 1 else "×".join(own) for own in shapes)
