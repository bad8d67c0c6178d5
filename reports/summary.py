"""The first screen: where each method can be trusted, in plain words."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.causes import CAUSES, hidden_failures
from reference.notation import exactly
from reference.observables import BOUNDED
from reports import volumes
from reports.document import About, Block, Tables, bullets, figure, paragraph
from reports.figures import verdicts as verdict_figures
from reports.figures.style import LABELS
from reports.league import league
from reports.lines import Line, describe

# What fits on the first screens.
MOST_NAMED, MOST_SENTENCES, MOST_STRIP_ROWS, MOST_MAPS = 9, 12, 30, 24
PHRASES = {"agrees": "can be trusted", "disagrees": "is wrong", "inconclusive": "could not be judged"}


def summary(tables: Tables, lines: list[Line], about: About) -> Iterator[Block]:
    verdicts = tables["verdicts"]
    if verdicts.empty:
        yield paragraph("No method was judged in this run. The values below are for reference.")
        return
    # Flux is judged only as a check on the truth. It leads when nothing else is judged.
    contenders = verdicts[verdicts.method != "flux"] if (verdicts.method != "flux").any() else verdicts
    lines = [line for line in lines if len(line.of(contenders))]
    by_volume = volumes.sentences(volumes.biases(tables["results"], contenders))
    yield bullets(
        _sentences(contenders, lines)
        + [f"{_name(method)} {text}" for method, text in by_volume][:MOST_NAMED]
        + _causes(contenders)
        + _noticed(tables)
        + _single_starts(tables["starts"], contenders)
    )
    checks = verdicts.drop(contenders.index)
    yield paragraph(
        "“Can be trusted” means that no observable differs significantly from the truth, and that "
        f"{_bounded(contenders)} within {about.tolerance:g} of it.{_loose(contenders)} The truth is the exact value "
        "where there is one, and otherwise the flux representation, which has no sign problem."
        + (f" Flux itself was checked against exact values, and {_counts(checks)}." if len(checks) else "")
    )
    if len(lines) <= MOST_NAMED and sum(line.of(contenders).method.nunique() for line in lines) <= MOST_STRIP_ROWS:
        caption = "How far each method stays right, and the CPU time that it took. Shared simulations count once."
        yield figure("verdicts", partial(verdict_figures.strips, contenders, lines), caption)
    planes = verdict_figures.planes(contenders)
    for number, first in enumerate(range(0, min(len(planes), MOST_MAPS), 12), 1):
        caption = (
            "Verdicts over two couplings. The dashed line joins the peaks of the true susceptibility along each row."
        )
        yield figure(
            f"map-{number}",
            partial(verdict_figures.maps, contenders, tables["results"], planes[first : first + 12]),
            caption,
        )
    if contenders.method.nunique() > 1:
        yield league(contenders, tables)


def _sentences(verdicts: pd.DataFrame, lines: list[Line]) -> list[str]:
    methods = list(verdicts.groupby("method", sort=False))
    if len(lines) * len(methods) <= MOST_SENTENCES and len(lines) <= MOST_NAMED:
        return [
            f"On {line}, {_name(method)} {_along(line, own)}."
            for line in lines
            for method, rows in methods
            if len(own := line.of(rows))
        ]
    sentences = [f"{_name(method)} {_counts(rows)}.{_where_wrong(rows)}" for method, rows in methods[:MOST_SENTENCES]]
    return sentences + ["The league table has the other methods."] * (len(methods) > MOST_SENTENCES)


def _causes(verdicts: pd.DataFrame) -> list[str]:
    counts = verdicts.cause[verdicts.cause != ""].value_counts()
    parts = [f"at {_points(count)}, {CAUSES[str(cause)]} ({cause})" for cause, count in counts.items()]
    return [f"Why not trusted: {'; '.join(parts)}."] if parts else []


def _single_starts(starts: pd.DataFrame, verdicts: pd.DataFrame) -> list[str]:
    sentences = []
    for (method, start), rows in hidden_failures(starts, verdicts).groupby(["method", "start"], sort=False):
        where = f"on {describe(rows.iloc[0].to_dict())}" if len(rows) == 1 else f"at {len(rows)} points"
        within = (rows.phase_verdict == "agrees").sum()
        sentences.append(
            f"Run from its {start} start alone, {_name(method)} looks steady and is wrong {where}."
            + (f" At {_points(within)} it is right about the phase that it stays in." if within else "")
        )
    return sentences[:MOST_SENTENCES]


def _noticed(tables: Tables) -> list[str]:
    count = (tables["notices"].kind == "notice").sum()
    return [f"Something was left out or is in doubt; Notices lists {count}."] * bool(count)


def _bounded(verdicts: pd.DataFrame) -> str:
    """The observables that the verdicts bound, with their verb."""
    lists = set(verdicts.bounded) - {""} or {", ".join(BOUNDED)}
    if len(lists) > 1:
        return "the observables that each verdict names are"
    names = [LABELS[name] for name in lists.pop().split(", ")]
    return f"{_listed(names)} {'are' if len(names) > 1 else 'is'}"


def _loose(verdicts: pd.DataFrame) -> str:
    loose = verdicts.loose[(verdicts.verdict == "agrees") & (verdicts.loose != "")]
    if loose.empty:
        return ""
    names = _listed([LABELS[name] for name in dict.fromkeys(", ".join(loose).split(", "))])
    return f" At {_points(len(loose))} a bound on {names} is larger than the value, and shows only that it is small."


def _points(count: int) -> str:
    return "1 point" if count == 1 else f"{count} points"


def _name(method: object) -> str:
    return "Langevin" if method == "langevin" else str(method)


def _along(line: Line, rows: pd.DataFrame) -> str:
    stretches: dict[str, list[str]] = {verdict: [] for verdict in PHRASES}
    for verdict, run in itertools.groupby(zip(rows.verdict, rows[line.axis], strict=True), key=lambda pair: pair[0]):
        values = [exactly(value) for _, value in run]
        stretches[verdict] += [f"{values[0]} to {values[-1]}"] if len(values) > 2 else values
    clauses = [
        f"{PHRASES[verdict]} at {line.symbol} = {', '.join(parts)}" for verdict, parts in stretches.items() if parts
    ]
    return "; it ".join(clauses)


def _counts(rows: pd.DataFrame) -> str:
    counts = rows.verdict.value_counts()
    first, *others = (f"{phrase} at {counts[verdict]}" for verdict, phrase in PHRASES.items() if verdict in counts)
    return _listed([f"{first} of {len(rows)} points", *others])


def _where_wrong(rows: pd.DataFrame) -> str:
    wrong = rows[rows.verdict == "disagrees"]
    if len(wrong) < 2:
        return f" The failure is on {describe(wrong.iloc[0].to_dict())}." if len(wrong) else ""
    lattices = _listed([describe(row) for row in wrong[["model", "lattice"]].drop_duplicates().to_dict("records")])
    return f" The failures are on {lattices}, at μ from {exactly(wrong.mu.min())} to {exactly(wrong.mu.max())}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
