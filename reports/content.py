"""The report's sections in order, and those that are too small for a module. Both formats show these same blocks."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from reference.couplings import ORDERING, POINT_COLUMNS, SCANNED
from reference.observables import IMAGINARY
from reference.statuses import AGREES
from reports import criteria, definitions, masses, scans, severity, suite, summary, transitions, volumes
from reports.coordinates import BETA_PER_TAU, SYMBOLS, is_complex
from reports.document import Block, bullets, cut_short, figure, html_only, section, table, text
from reports.figures import diagnostics
from reports.figures.configuration import draw_configuration
from reports.lines import describe
from reports.rows import DAGGER, WHERE, by_observable, groups, matching, readable, worst_first
from reports.sources import ROLES_ON_LINKS
from reports.tables import About, RunTables, Tables

# These limits keep the report of any study to about twenty pages.
MOST_TRACES = 2
MOST_STUDY_LINES = 80
MOST_NOTICES = 100
MOST_ROWS = 36


def blocks(tables: Tables, about: About) -> list[Block]:
    """The whole report, from a run's `tables` and what `about` adds to them."""
    run = RunTables(tables, about)
    default_title = "Where is each method right?" if len(run.verdicts) else "Reference values"
    return section(about.title or default_title, _below_title(run, about), "title")


def _below_title(run: RunTables, about: About) -> Iterator[Block]:
    if about.description:
        yield text(about.description)
    yield from definitions.opening(run.models, is_complex(run.results).any())
    on_links = set(run.results.method[run.results[BETA_PER_TAU] != 0]).intersection(about.methods)
    if roles := [role for method, role in ROLES_ON_LINKS.items() if method in on_links]:
        yield text(" ".join(roles), "note")
    if len(run.suite):
        yield from suite.sections(run)
        yield from _notices(run)
    else:
        yield from _sections_of_study(run)
    versions = ", ".join(f"{name} {version}" for name, version in about.versions.items())
    yield text(
        "report.html and the CSV files have every table. report.bib has the sources of the methods. "
        f"Versions: {versions}.",
        "note",
    )


def _sections_of_study(run: RunTables) -> list[Block]:
    """A section is left out if the run has nothing to put in it."""
    leading = summary.leading(run)
    reasons = readable(worst_first(run.verdicts), [*WHERE, "verdict", "cause", "reason"])
    return [
        *summary.opening(run, leading),
        table(readable(run.failures, run.failures.columns), "These runs failed.", "failures.csv"),
        *_notices(run),
        *section("The phase diagram", transitions.diagram(run)),
        *section("Infinite volume", transitions.infinite_volume(run)),
        *section(f"Peaks in {SYMBOLS[ORDERING]}", transitions.peaks_in_ordering(run)),
        *section("The bias and the volume", volumes.figures(run)),
        *section("The equation of state, and the sign problem", severity.values(run)),
        *section("The lightest mass", masses.section(run)),
        *scans.sections(run, leading),
        *section(f"Peaks in {SYMBOLS[SCANNED]}", html_only(transitions.peaks_in_scanned(run))),
        *section("What one start alone would have given", html_only(*_starts(run))),
        *section("Two phases", [_phases(run)]),
        *section("Would Langevin's own diagnostics have told you?", criteria.warnings(run)),
        *section("Do the boundary terms predict the bias?", criteria.corrections(run)),
        *section("Chains that did not mix", _unmixed_chains(run)),
        *section("A flux configuration", html_only(*_configuration(run.slices))),
        *section("Verdicts and their reasons", [table(reasons, "The worst come first.", "verdicts.csv")]),
        *section("Repeating this run", _repeating(run.about.study)),
    ]


def _notices(run: RunTables) -> Iterator[Block]:
    # The kind `notice` is a doubt or an omission, and `read` only says how the input was understood.
    for kind, title in {"notice": "Notices", "read": "How the input was read"}.items():
        rows = matching(run.notices, kind=kind)
        entries = [f"{row.source}: {row.text}" if row.source else row.text for row in rows.itertuples()]
        ending = f"notices.csv has {len(entries) - MOST_NOTICES} more."
        yield from section(title, [bullets(cut_short(entries, MOST_NOTICES, ending))])


def _starts(run: RunTables) -> Iterator[Block]:
    if run.starts.empty:
        return
    yield text(
        "People usually run Langevin from a single start. Here the chains of each start are judged by themselves, so "
        "a start disagrees if its chains settle at a wrong value."
    )
    # The merge keeps the order of the points, where those with a wrong start come first.
    points = worst_first(run.starts[run.starts.verdict != AGREES])[WHERE].drop_duplicates()
    rows = points.merge(run.starts)
    if rows.empty:
        yield text("Every start agrees with the truth at every point.")
    parts = ["", IMAGINARY] if is_complex(rows).any() else [""]
    values = [name + part for name in run.deciding for part in parts]
    shown = readable(rows, [*WHERE, "start", "verdict", "cause", *values], **run.labels)
    caption = "The points where some start does not agree."
    # `phase` is empty, unless two phases coexist at the point and the start stayed in one of them.
    if rows.phase.any():
        shown["in its phase"] = (rows.phase + ": " + rows.phase_verdict).where(rows.phase != "")
        caption += " A start that stays in one of two coexisting phases is also set against flux in that phase."
    yield table(shown, caption, "starts.csv", MOST_ROWS)


def _phases(run: RunTables) -> Block:
    # In phases.csv, the observable `weight` is the phase's share of the partition function.
    shown = by_observable(run.phases, [*POINT_COLUMNS, "phase"], {"weight": "weight"} | run.deciding)
    caption = f"Flux in each phase alone, and the phase's share of the partition function. {DAGGER}"
    return table(readable(shown, shown.columns), caption, "phases.csv", MOST_ROWS)


def _unmixed_chains(run: RunTables) -> Iterator[Block]:
    # If every scan is a single point, the sections of `scans.py` have shown the chains already.
    if len(run.histories) and all(len(line.points) == 1 for line in run.lines):
        return
    # A curve such as `trace polyakov` has the history of every chain in that measurement.
    traces = run.curves[run.curves.curve.str.startswith("trace")]
    for number, (where, rows) in enumerate(groups(traces, WHERE)[:MOST_TRACES], 1):
        caption = f"Every chain of {where['method']} on {describe(rows.iloc[0])}, warm-up included."
        yield figure(f"history-{number}", caption, diagnostics.traces, rows, run.labels)


def _configuration(slices: pd.DataFrame) -> Iterator[Block]:
    def rank(sites: pd.DataFrame) -> tuple[int, float]:
        """The largest slice ranks first, and then the one nearest to two units per site, which draws most clearly."""
        # These columns count a site's units of flux along and against the plane's two axes, and its monomers.
        units = sites[["l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar"]].sum(axis=1)
        return -len(sites), abs(units.mean() - 2)

    if len(slices):
        sites = min((sites for _, sites in slices.groupby(WHERE)), key=rank)
        caption = f"One plane of a sample on {describe(sites.iloc[0])}. Flux out of the plane is not drawn."
        yield figure("configuration", caption, draw_configuration, sites)


def _repeating(study: str) -> Iterator[Block]:
    yield text(
        "The study is saved as resolved.toml; run it with python -m comparison.run resolved.toml. If it sets "
        "the number of samples, the seed fixes every result. If it sets a time budget, the number of samples depends "
        "on the machine. Any judged file or code of your own must be given again."
    )
    lines = cut_short(study.splitlines(), MOST_STUDY_LINES, "# … and so on")
    yield from html_only(text("\n".join(lines), "code"))
