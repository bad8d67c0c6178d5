"""The report, section by section. Both formats show these same blocks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.couplings import POINT_COLUMNS
from reference.observables import BOUNDED
from reports import criteria, definitions, scans, severity, suite, summary, transitions, volumes
from reports.document import About, Block, Tables, bullets, code, figure, heading, not_in_print, note, paragraph, table
from reports.figures import diagnostics, observables
from reports.figures.configuration import draw_configuration
from reports.figures.style import LABELS, method_styles
from reports.lines import describe, find_lines
from reports.rows import DAGGER, WHERE, WORST_FIRST, cells, named, with_errors, with_pull_status, worst_first

# These keep the report of any study to about twenty pages.
MOST_PANELS, MOST_TRACES, MOST_STUDY_LINES, MOST_NOTICES = 4, 2, 80, 100


def blocks(tables: Tables, about: About) -> Iterator[Block]:
    results, verdicts = tables["results"], tables["verdicts"]
    yield heading(about.title or ("Where is each method right?" if len(verdicts) else "Reference values"), 1)
    if about.description:
        yield paragraph(about.description)
    yield from definitions.opening(pd.concat([results.model, verdicts.model]), about.models)
    if len(tables["suite"]):
        yield from suite.sections(tables)
        yield from _notices(tables["notices"])
    else:
        yield from _of_study(tables, about)
    yield _closing(about)


def _of_study(tables: Tables, about: About) -> Iterator[Block]:
    tables = {**tables, **{name: with_pull_status(tables[name]) for name in ("results", "masses")}}
    results, verdicts = tables["results"], tables["verdicts"]
    lines = find_lines(pd.concat([results[POINT_COLUMNS], verdicts[POINT_COLUMNS]]))
    measured, styles = [line for line in lines if len(line.of(results))], method_styles(results.method)
    misses, leading = volumes.biases(results, verdicts), summary.leading(measured, tables)
    yield from summary.first_page(tables, lines, leading, styles)
    yield from summary.overview(tables, lines, misses, about)
    if len(tables["failures"]):
        yield table(named(tables["failures"]), "These runs failed.", source="failures.csv")

    yield from _notices(tables["notices"])
    yield from transitions.sections(tables, about)
    yield from _volumes(misses)
    yield from scans.sections(measured, tables, styles, leading)
    yield from not_in_print(transitions.peaks_in_mu(tables["peaks"]))
    yield from not_in_print(severity.section(tables["severity"]))
    yield from not_in_print(_starts(tables["starts"]))
    yield from _phases(tables["phases"])
    yield from criteria.sections(tables)
    if tables["histories"].empty or len(results[POINT_COLUMNS].drop_duplicates()) > len(measured):
        yield from _histories(tables["curves"])
    yield from not_in_print(_configuration(tables["slices"]))
    if len(verdicts):
        yield heading("Verdicts and their reasons")
        shown = named(worst_first(verdicts)[[*WHERE, "verdict", "cause", "reason"]])
        yield table(shown, "The worst come first.", source="verdicts.csv")
    yield from _repeating(about)


def _notices(notices: pd.DataFrame) -> Iterator[Block]:
    for kind, title in (("notice", "Notices"), ("read", "How the input was read")):
        rows = notices[notices.kind == kind]
        if len(rows):
            texts = [": ".join(filter(None, (row.source, row.text))) for row in rows.head(MOST_NOTICES).itertuples()]
            more = len(rows) - len(texts)
            yield heading(title)
            yield bullets([*texts, f"notices.csv has {more} more."] if more else texts)


def _volumes(misses: pd.DataFrame) -> Iterator[Block]:
    panels = []
    for _, own in misses.groupby(["method", "model"], sort=False):
        worst = volumes.clearest(own).iloc[0]
        rows = own[(own.observable == worst.observable) & (own.tau == worst.tau) & (own.kappa == worst.kappa)]
        # A single μ is a scan in volume, which has its own figures.
        panels += [rows] * (rows.mu.nunique() > 1)
    if panels:
        yield heading("The bias and the volume")
        caption = "The method less the truth, on each lattice. Values whose errors cannot be trusted are left out."
        yield figure("volumes", partial(observables.biases, panels[:MOST_PANELS]), caption)


def _starts(starts: pd.DataFrame) -> Iterator[Block]:
    if starts.empty:
        return
    yield heading("What one start alone would have given")
    yield paragraph(
        "People usually run Langevin from a single start. Here the chains of each start are judged by themselves, so "
        "a start that is steady in the wrong place disagrees."
    )
    untrusted = starts.merge(starts.loc[starts.verdict != "agrees", WHERE].drop_duplicates())
    if untrusted.empty:
        yield paragraph("Every start agrees with the truth at every point.")
        return
    # A point's starts stay together, and the points with a wrong one come first.
    worst = untrusted.verdict.map(WORST_FIRST).groupby([untrusted[column] for column in WHERE]).transform("min")
    untrusted = untrusted.loc[worst.sort_values(kind="stable").index]
    shown = untrusted[[*WHERE, "start", "verdict", "cause"]].copy()
    for name in BOUNDED:
        shown[LABELS[name]] = with_errors(untrusted, name)
    caption = "The points where some start does not agree."
    if untrusted.phase.any():
        shown["in its phase"] = [row.phase and f"{row.phase}: {row.phase_verdict}" for row in untrusted.itertuples()]
        caption += " A start that stays in one of two coexisting phases is also set against flux in that phase."
    yield table(named(shown), caption, 36, "starts.csv")


def _phases(phases: pd.DataFrame) -> Iterator[Block]:
    if phases.empty:
        return
    yield heading("Two phases")
    rows = [
        dict(zip([*POINT_COLUMNS, "phase"], where, strict=True)) | cells(own, ("weight", *BOUNDED))
        for where, own in phases.groupby([*POINT_COLUMNS, "phase"], sort=False)
    ]
    caption = f"Flux in each phase alone, and the phase's share of the partition function. {DAGGER}"
    yield table(named(pd.DataFrame(rows)), caption, 36, "phases.csv")


def _histories(curves: pd.DataFrame) -> Iterator[Block]:
    unmixed = list(curves[curves.curve.str.startswith("trace")].groupby(WHERE, sort=False))
    if unmixed:
        yield heading("Chains that did not mix")
    for number, (_, rows) in enumerate(unmixed[:MOST_TRACES], 1):
        first = rows.iloc[0].to_dict()
        caption = f"Every chain of {first['method']} on {describe(first)}, warm-up included."
        yield figure(f"history-{number}", partial(diagnostics.traces, rows), caption)


def _configuration(slices: pd.DataFrame) -> Iterator[Block]:
    if slices.empty:
        return
    # A large slice with about one unit on each link and site reads best.
    slices = slices.assign(units=slices[["l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar"]].sum(axis=1))
    rows = min((rows for _, rows in slices.groupby(WHERE)), key=lambda rows: (-len(rows), abs(rows.units.mean() - 2)))
    yield heading("A flux configuration")
    caption = f"One plane of a sample on {describe(rows.iloc[0].to_dict())}. Flux out of the plane is not drawn."
    yield figure("configuration", partial(draw_configuration, rows), caption)


def _repeating(about: About) -> Iterator[Block]:
    yield heading("Repeating this run")
    yield paragraph(
        "The study is saved as resolved.toml; run it with python -m comparison.run resolved.toml. With samples, "
        "the seed fixes every number. With a budget, the number of samples depends on the machine. Results from a "
        "file and code of your own must be given again."
    )
    toml = about.study.splitlines()
    shown = [*toml[:MOST_STUDY_LINES], "# … and so on"] if len(toml) > MOST_STUDY_LINES else toml
    yield from not_in_print([code("\n".join(shown))])


def _closing(about: About) -> Block:
    return note(
        "report.html and the CSV files have every table. report.bib has the sources of the methods. Versions: "
        + ", ".join(f"{name} {version}" for name, version in about.versions.items())
        + "."
    )
