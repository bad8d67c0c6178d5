"""The sections on single scans and on single points."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from reference.statuses import hidden_failures
from reports.document import Block, Tables, figure, heading, not_in_print, paragraph, table
from reports.figures import correlators, diagnostics, observables, point
from reports.figures.style import Styles
from reports.lines import Line, spread
from reports.rows import DAGGER, cells

# These keep the report of any study to about twenty pages.
MOST_DRAWN_IN_FULL, MOST_METHODS = 4, 3
# The PDF has only the values of the others.
MOST_PRINTED_IN_FULL = 2


def sections(lines: list[Line], tables: Tables, styles: Styles, drawn: Line | None) -> Iterator[Block]:
    """If `drawn` is a single point, the first page has its values side by side already."""
    ranked = most_telling(lines, tables)
    detailed = sorted(ranked[:MOST_DRAWN_IN_FULL], key=lines.index)
    if len(detailed) < len(lines):
        yield paragraph(f"Of the {len(lines)} scans, {len(detailed)} are shown in full. The CSV files hold all.")
    printed = [detailed.index(line) + 1 for line in ranked[:MOST_PRINTED_IN_FULL]]
    for number, line in enumerate(detailed, 1):
        own, name = on_line(line, tables), f"scan-{number}"
        yield heading(f"On {title(line, own)}")
        yield from _values(name, line, own, styles, line == drawn)
        details = chain(
            _correlators(name, line, own, styles), _limits(name, line, own, styles), _diagnostics(name, line, own)
        )
        yield from details if number in printed else not_in_print(details)


def most_telling(lines: list[Line], tables: Tables) -> list[Line]:
    """First come, on as many lattices as possible, the scans with the most failures, and then with the most points."""
    hidden = hidden_failures(tables["starts"], tables["verdicts"])

    def interest(line: Line) -> tuple[int, ...]:
        wrong = (line.of(tables["verdicts"]).verdict == "disagrees").sum()
        return wrong + line.of(hidden)[line.axis].nunique(), len(line.of(tables["results"]))

    ranked = sorted(lines, key=interest, reverse=True)
    lattices = [dict(line.fixed).get("lattice") for line in ranked]
    return [ranked[index] for index in sorted(range(len(ranked)), key=lambda at: lattices[:at].count(lattices[at]))]


def on_line(line: Line, tables: Tables) -> dict[str, pd.DataFrame]:
    return {name: line.of(rows) for name, rows in tables.items() if {"lattice", "tau", "mu"} <= set(rows)}


def is_single(line: Line, own: Tables) -> bool:
    return own["results"][line.axis].nunique() == 1


def title(line: Line, own: Tables) -> str:
    return f"{line}, {line.label(own['results'][line.axis].iloc[0])}" if is_single(line, own) else str(line)


def side_by_side(name: str, own: Tables, styles: Styles) -> Block:
    wrong_starts = hidden_failures(own["starts"], own["verdicts"])
    caption = "Each method's values and errors. A band is the truth's error."
    return figure(name, partial(point.side_by_side, own["results"], wrong_starts, styles), caption)


def _values(name: str, line: Line, own: Tables, styles: Styles, drawn: bool) -> Iterator[Block]:
    results, single = own["results"], is_single(line, own)
    if not results.observable.isin(observables.BULK_ORDER).any():
        return
    if not single:
        caption = "The observables."
        if results.pull.count():
            caption += " A pull is the distance from the truth in errors; the band is ±2."
        smooth = own["reweighted"] if line.axis == "tau" and len(own["reweighted"]) else None
        caption += "" if smooth is None else " The smooth curves are reweighted."
        yield figure(f"{name}-observables", partial(observables.bulk, results, line, styles, smooth), caption)
    elif not drawn:
        yield side_by_side(f"{name}-observables", own, styles)
    place = "lattice" if line.lattices else line.symbol
    rows = [
        {place: None if single else line.name(position), "method": method} | cells(part, observables.BULK_ORDER)  # type: ignore[arg-type]
        for (position, method), part in results.groupby([line.axis, "method"], sort=False)
    ]
    daggers = (results.status[results.observable.isin(observables.BULK_ORDER)] != "ok").any()
    caption = f"The values. {DAGGER} results.csv says why." if daggers else "The values."
    values = table(pd.DataFrame(rows).dropna(axis=1, how="all"), caption, source="results.csv")
    yield from [values] if single else not_in_print([values])
    if single and len(chains := own["histories"]):
        chains = chains[chains.method.isin(chains.method.unique()[: MOST_METHODS + 1])]
        caption = (
            "The chains at the smallest step, with the warm-up shaded, and the distribution of their measurements "
            "after it. A measurement is itself a mean, so the widths differ between methods."
        )
        yield figure(f"{name}-histories", partial(point.histories, chains, results), caption)


def _correlators(name: str, line: Line, own: Tables, styles: Styles) -> Iterator[Block]:
    masses = own["masses"]
    if (rows := correlators.connected(own["results"], masses)).empty:
        return
    shown = _highlights(line, own, rows)
    caption = "Connected correlators ⟨A B⟩ − ⟨A⟩⟨B⟩ of two sites, by their size."
    caption += " Below them are their pulls." if rows.pull.count() else ""
    if masses.observable.str.startswith("mass_").any():
        times = "t = 0 and 1" if len(shown) > 1 else "t and t + 1"
        caption += f" The screening masses are effective ones at zero momentum, from {times}, where there is a signal."
    yield figure(f"{name}-correlators", partial(correlators.correlators, rows, masses, line, styles, shown), caption)


def _limits(name: str, line: Line, own: Tables, styles: Styles) -> Iterator[Block]:
    results, steps, curves = own["results"], own["steps"], own["curves"]
    if len(steps := steps[steps.observable.isin(observables.worth_drawing(steps)[:3])]):
        draw = partial(observables.extrapolations, steps, results, line, styles, _of_step_size(line, own, steps))
        caption = "Values at each step size (open marks) and the limit at zero step (filled)."
        yield figure(f"{name}-steps", draw, caption)
    if len(strengths := curves[curves.curve == "stabilisation"]):
        draw = partial(observables.strengths, strengths, results, line, _highlights(line, own, strengths))
        caption = "Dynamical stabilisation at each strength, and its limit at zero strength (the band)."
        yield figure(f"{name}-stabilisation", draw, caption)


def _diagnostics(name: str, line: Line, own: Tables) -> Iterator[Block]:
    curves = own["curves"][own["curves"].method.isin(own["diagnostics"].method)]
    for number, (method, rows) in enumerate(list(curves.groupby("method", sort=False))[:MOST_METHODS], 1):
        shown = _highlights(line, own, rows)
        caption = f"Diagnostics of {method}, from its own run alone. ℒ is the Langevin generator."
        yield figure(f"{name}-diagnostics-{number}", partial(diagnostics.diagnostics, rows, line, shown), caption)
        if len(zeros := rows[rows.curve == "zero_distance"]):
            caption = (
                f"How near {method} comes to a zero of the determinant, where its drift has a pole. |det| is the "
                "smaller of the quarks' and the antiquarks', without its power, over its mean on the group."
            )
            yield figure(f"{name}-zeros-{number}", partial(diagnostics.zeros, zeros, line, shown), caption)


def _of_step_size(line: Line, own: Tables, steps: pd.DataFrame) -> list[float]:
    """The highlights, but first the points whose verdict the step size decided."""
    decided = own["verdicts"][line.axis][own["verdicts"].cause == "step_size"]
    shown = [*decided[decided.isin(steps[line.axis])], *np.roll(_highlights(line, own, steps), -1).tolist()]
    return sorted(list(dict.fromkeys(shown))[:3])


def _highlights(line: Line, own: Tables, rows: pd.DataFrame) -> list[float]:
    """Up to three points of a scan: its ends, and its worst failure or else its middle."""
    shown, verdicts = spread(rows[line.axis], 3), own["verdicts"]
    wrong = verdicts[(verdicts.verdict == "disagrees") & verdicts[line.axis].isin(rows[line.axis])].dropna(
        subset="bound"
    )
    if len(wrong) and (worst := wrong.loc[wrong.bound.idxmax(), line.axis]) not in shown:
        shown[1] = worst
    return shown
