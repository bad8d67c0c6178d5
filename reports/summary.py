"""The first pages: where each method is right, in plain words and in one picture."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.notation import exactly, rounded_up
from reference.observables import BOUNDED
from reference.statuses import Cause, hidden_failures
from reports import scans, severity, transitions, volumes
from reports.document import About, Block, Tables, bullets, figure, heading, paragraph
from reports.failures import failure_table
from reports.figures import headline
from reports.figures import verdicts as verdict_figures
from reports.figures.style import LABELS, Styles
from reports.league import league
from reports.lines import Line, describe
from reports.rows import listed

# What fits on the first page, and on the next.
MOST_FIRST, MOST_NAMED, MOST_SENTENCES, MOST_STRIP_ROWS, MOST_MAPS = 6, 9, 12, 30, 24
PHRASES = {"agrees": "shows no bias above {bound}", "disagrees": "is wrong", "inconclusive": "could not be judged"}
# Where nothing is wrong, the first of these is shown. Langevin's failures are plainest in it.
HEADLINE = ("polyakov_conj", "polyakov", "energy", "density")


def leading(lines: list[Line], tables: Tables) -> Line | None:
    """The scan of the first page's figure."""
    compared = tables["results"].merge(_contenders(tables["verdicts"])[["method"]].drop_duplicates())
    compared = compared[compared.observable.isin(HEADLINE) & compared.truth.notna()]
    return next(iter(scans.most_telling([line for line in lines if len(line.of(compared))], tables)), None)


def first_page(tables: Tables, lines: list[Line], leading: Line | None, styles: Styles) -> Iterator[Block]:
    contenders, found = _contenders(tables["verdicts"]), transitions.sentences(tables)
    if contenders.empty:
        yield bullets(found) if found else paragraph("No method was judged in this run. The values are for reference.")
        return
    lines = [line for line in lines if len(line.of(contenders))]
    yield bullets(_findings(contenders, tables, lines)[:MOST_FIRST] + found[:1])
    yield from severity.under_verdicts(contenders, tables, lines)
    if leading:
        yield _headline(leading, scans.on_line(leading, tables), styles)
    yield from failure_table(contenders, tables, lines)


def overview(tables: Tables, lines: list[Line], misses: pd.DataFrame, about: About) -> Iterator[Block]:
    """`misses` are from `volumes.biases`."""
    if (contenders := _contenders(tables["verdicts"])).empty:
        return
    lines = [line for line in lines if len(line.of(contenders))]
    checks = tables["verdicts"].drop(contenders.index)
    yield heading("The verdicts")
    yield paragraph(
        "“No bias above X” means that no observable differs significantly from the truth, and that "
        f"{_bounded(contenders)} within X of it. It says nothing of points that were not tried. A method "
        f"agrees if X is at most {about.tolerance:g}.{_loose(contenders)} The truth is the exact value "
        "where there is one, and otherwise the flux representation, which has no sign problem."
        + (f" Flux itself was checked against exact values, and {_counts(checks)}." if len(checks) else "")
    )
    by_volume = volumes.sentences(misses[misses.method.isin(contenders.method)])
    more = _findings(contenders, tables, lines)[MOST_FIRST:]
    more += [f"{_name(method)} {text}" for method, text in by_volume][:MOST_NAMED]
    if more := more + _causes(contenders) + _noticed(tables):
        yield bullets(more)
    marks = verdict_figures.with_starts(contenders, tables["starts"])
    strips = sum(line.of(contenders).method.nunique() for line in lines)
    if len(lines) <= MOST_NAMED and strips <= MOST_STRIP_ROWS and strips < len(contenders):
        caption = "How far each method stays right, and the CPU time that it took. Shared simulations count once."
        yield figure("verdicts", partial(verdict_figures.strips, marks, lines), caption)
    planes = verdict_figures.planes(contenders)
    for number, first in enumerate(range(0, min(len(planes), MOST_MAPS), 12), 1):
        draw = partial(verdict_figures.maps, marks, tables, planes[first : first + 12], about.models)
        yield figure(f"map-{number}", draw, "Verdicts over two couplings.")
    if contenders.method.nunique() > 1:
        yield league(contenders, tables, about)


def _contenders(verdicts: pd.DataFrame) -> pd.DataFrame:
    """Flux is judged only as a check on the truth. It leads when nothing else is judged."""
    return verdicts[verdicts.method != "flux"] if (verdicts.method != "flux").any() else verdicts


def _headline(line: Line, own: Tables, styles: Styles) -> Block:
    """In the observable with the plainest miss."""
    if scans.is_single(line, own):
        return scans.side_by_side("headline", own, styles)
    results, verdicts = own["results"], own["verdicts"]
    wrong, wrong_starts = verdicts[verdicts.verdict == "disagrees"], hidden_failures(own["starts"], verdicts)
    compared = results[results.observable.isin(HEADLINE) & results.truth.notna()]
    # Not one that vanishes by symmetry, unless all do.
    varies = compared.value.ne(0).groupby(compared.observable).transform("any")
    compared = compared[varies] if varies.any() else compared
    at_failures = compared.merge(wrong[["method", line.axis]])
    sizes = [at_failures.pull[at_failures.observable == name].abs().sum() for name in HEADLINE]
    for index, name in enumerate(HEADLINE[: len(BOUNDED)]):
        alone = wrong_starts.merge(compared.loc[compared.observable == name, ["method", line.axis, "truth"]])
        sizes[index] += ((alone[name] - alone.truth).abs() / alone[f"{name}_error"]).sum()
    name = max(filter(set(compared.observable).__contains__, HEADLINE), key=lambda name: sizes[HEADLINE.index(name)])
    draw = partial(headline.comparison, results[results.observable == name], wrong, wrong_starts, line, styles)
    return figure("headline", draw, f"On {line}.")


def _findings(verdicts: pd.DataFrame, tables: Tables, lines: list[Line]) -> list[str]:
    return _sentences(verdicts, lines) + _single_starts(tables["starts"], verdicts)


def _sentences(verdicts: pd.DataFrame, lines: list[Line]) -> list[str]:
    methods = list(verdicts.groupby("method", sort=False))
    if len(lines) * len(methods) <= MOST_SENTENCES and len(lines) <= MOST_NAMED:
        parts = [(line, method, line.of(rows)) for line in lines for method, rows in methods]
        return [f"On {line}, {_name(method)} {_along(line, own)}." for line, method, own in parts if len(own)]
    sentences = [f"{_name(method)} {_counts(rows)}.{_where_wrong(rows)}" for method, rows in methods[:MOST_SENTENCES]]
    return [*sentences, "The league table has the other methods."] if len(methods) > MOST_SENTENCES else sentences


def _causes(verdicts: pd.DataFrame) -> list[str]:
    counts = verdicts.cause[verdicts.cause != ""].value_counts()
    parts = [f"at {_points(count)}, {Cause(str(cause)).meaning} ({cause})" for cause, count in counts.items()]
    return [f"Where a method does not agree: {'; '.join(parts)}."] if parts else []


def _single_starts(starts: pd.DataFrame, verdicts: pd.DataFrame) -> list[str]:
    sentences = []
    for (method, start), rows in hidden_failures(starts, verdicts).groupby(["method", "start"], sort=False):
        where = f"on {describe(rows.iloc[0].to_dict())}" if len(rows) == 1 else f"at {len(rows)} points"
        within = (rows.phase_verdict == "agrees").sum()
        also = f" At {_points(within)} it is right about the phase that it stays in." if within else ""
        sentences.append(f"Run from its {start} start alone, {_name(method)} looks steady and is wrong {where}.{also}")
    return sentences[:MOST_SENTENCES]


def _noticed(tables: Tables) -> list[str]:
    count = (tables["notices"].kind == "notice").sum()
    return [f"Something was left out or is uncertain; Notices lists {count}."] if count else []


def _bounded(verdicts: pd.DataFrame) -> str:
    """The observables that the verdicts bound, with their verb."""
    lists = set(verdicts.bounded) - {""} or {", ".join(BOUNDED)}
    if len(lists) > 1:
        return "the observables that each verdict names are"
    names = [LABELS[name] for name in lists.pop().split(", ")]
    return f"{listed(names)} {'are' if len(names) > 1 else 'is'}"


def _loose(verdicts: pd.DataFrame) -> str:
    loose = verdicts.loose[(verdicts.verdict == "agrees") & (verdicts.loose != "")]
    if loose.empty:
        return ""
    names = listed([LABELS[name] for name in dict.fromkeys(", ".join(loose).split(", "))])
    return f" At {_points(len(loose))} a bound on {names} is larger than the value, and shows only that it is small."


def _points(count: int) -> str:
    return "1 point" if count == 1 else f"{count} points"


def _name(method: object) -> str:
    return "Langevin" if method == "langevin" else str(method)


def _phrase(verdict: str, rows: pd.DataFrame) -> str:
    """With the widest bound among the rows that agree."""
    bounds = rows.bound[rows.verdict == "agrees"]
    return PHRASES[verdict].format(bound=rounded_up(bounds.max()) if len(bounds) else "")


def _along(line: Line, rows: pd.DataFrame) -> str:
    """It names only values that were tried, or says how many lie in a range."""
    names = [line.name(position) for position in rows[line.axis]]
    what, sign = ("lattices", "on ") if line.lattices else (f"values of {line.symbol}", f"at {line.symbol} = ")
    if len(names) > 2 and rows.verdict.nunique() == 1:
        phrase = _phrase(rows.verdict.iloc[0], rows)
        return f"{phrase} {sign[:2]} all {len(names)} {what} tried, from {names[0]} to {names[-1]}"
    stretches: dict[str, list[str]] = {verdict: [] for verdict in PHRASES}
    for verdict, run in itertools.groupby(zip(rows.verdict, names, strict=True), key=lambda pair: pair[0]):
        values = [name for _, name in run]
        stretches[verdict] += [f"{values[0]} to {values[-1]} ({len(values)} tried)"] if len(values) > 4 else values
    return "; it ".join(
        f"{_phrase(verdict, rows)} {sign}{listed(parts)}" for verdict, parts in stretches.items() if parts
    )


def _counts(rows: pd.DataFrame) -> str:
    counts = rows.verdict.value_counts()
    first, *others = (f"{_phrase(verdict, rows)} at {counts[verdict]}" for verdict in PHRASES if verdict in counts)
    return listed([f"{first} of {len(rows)} points", *others])


def _where_wrong(rows: pd.DataFrame) -> str:
    wrong = rows[rows.verdict == "disagrees"]
    if len(wrong) < 2:
        return f" The failure is on {describe(wrong.iloc[0].to_dict())}." if len(wrong) else ""
    lattices = listed([describe(row) for row in wrong[["model", "lattice"]].drop_duplicates().to_dict("records")])
    return f" The failures are on {lattices}, at μ from {exactly(wrong.mu.min())} to {exactly(wrong.mu.max())}."
