"""The report, section by section. Both formats show these same blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import pandas as pd

from reference.notation import with_error
from reference.observables import BOUNDED, CORRELATORS
from reference.point import POINT_COLUMNS
from reports import criteria, volumes
from reports.document import About, Block, Tables, bullets, code, figure, heading, paragraph, table
from reports.figures import diagnostics, observables
from reports.figures.configuration import draw_configuration
from reports.figures.style import LABELS, Styles, method_styles
from reports.lines import Line, describe, find_lines, spread
from reports.rows import SEVERITY, WHERE, named, worst_first
from reports.summary import summary

# These keep the report of any study to about twenty pages.
MOST_DRAWN_IN_FULL, MOST_TRACES, MOST_STUDY_LINES, MOST_NOTICES = 4, 2, 80, 100
DAGGER = "A dagger marks an error that cannot be trusted."


def blocks(tables: Tables, about: About) -> Iterator[Block]:
    results, verdicts = tables["results"], tables["verdicts"]
    lines = find_lines(pd.concat([results[POINT_COLUMNS], verdicts[POINT_COLUMNS]]))
    yield heading(about.title or "Where can each method be trusted?", 1)
    if about.description:
        yield paragraph(about.description)
    yield from summary(tables, lines, about)
    if len(tables["failures"]):
        yield table(named(tables["failures"]), "These runs failed.", source="failures.csv")

    yield from _notices(tables["notices"])
    lines = [line for line in lines if len(line.of(results))]
    yield from _volumes(results, verdicts)
    detailed = _most_telling(lines, tables)
    if len(detailed) < len(lines):
        yield paragraph(
            f"Of the {len(lines)} scans, {len(detailed)} are shown in full. The CSV files hold all of them."
        )
    styles = method_styles(results.method)
    for number, line in enumerate(detailed, 1):
        yield from _line(
            f"scan-{number}", line, {name: line.of(rows) for name, rows in tables.items() if "mu" in rows}, styles
        )

    yield from _starts(tables["starts"])
    yield from _phases(tables["phases"])
    yield from _peaks(tables["peaks"])
    yield from criteria.sections(tables)
    yield from _histories(tables["curves"])
    yield from _configuration(tables["slices"])
    if len(verdicts):
        yield heading("Verdicts and their reasons")
        yield table(
            named(worst_first(verdicts)[[*WHERE, "verdict", "cause", "reason"]]),
            "The worst come first.",
            source="verdicts.csv",
        )
    yield from _repeating(about)


def _notices(notices: pd.DataFrame) -> Iterator[Block]:
    for kind, title in (("notice", "Notices"), ("read", "How the input was read")):
        rows = notices[notices.kind == kind]
        if len(rows):
            texts = [
                f"{row.source}: {row.text}" if row.source else row.text for row in rows.head(MOST_NOTICES).itertuples()
            ]
            yield heading(title)
            yield bullets(texts + [f"notices.csv has {len(rows) - len(texts)} more."] * (len(rows) > len(texts)))


def _volumes(results: pd.DataFrame, verdicts: pd.DataFrame) -> Iterator[Block]:
    panels = []
    for _, own in volumes.biases(results, verdicts).groupby(["method", "model"], sort=False):
        worst = volumes.clearest(own).iloc[0]
        panels.append(own[(own.observable == worst.observable) & (own.tau == worst.tau) & (own.kappa == worst.kappa)])
    if panels:
        yield heading("The bias and the volume")
        caption = "The method less the truth, on each lattice. Values whose errors cannot be trusted are left out."
        yield figure("volumes", partial(observables.biases, panels[:MOST_DRAWN_IN_FULL]), caption)


def _most_telling(lines: list[Line], tables: Tables) -> list[Line]:
    """On as many lattices as possible, the scans with the most failures, and then with the most points."""
    ranked = sorted(
        lines,
        key=lambda line: (
            -(line.of(tables["verdicts"]).verdict == "disagrees").sum(),
            -len(line.of(tables["results"])),
        ),
    )
    lattices = [dict(line.fixed)["lattice"] for line in ranked]
    chosen = sorted(range(len(ranked)), key=lambda index: lattices[:index].count(lattices[index]))[:MOST_DRAWN_IN_FULL]
    return [line for line in lines if ranked.index(line) in chosen]


def _line(name: str, line: Line, tables: Tables, styles: Styles) -> Iterator[Block]:
    results, steps, masses, curves = (tables[table] for table in ("results", "steps", "masses", "curves"))
    yield heading(f"On {line}")
    if results.observable.isin(observables.BULK_ORDER).any():
        caption = (
            "P is the mean of Tr P over the lattice. A pull is the distance from the truth in errors; the band is ±2."
        )
        yield figure(f"{name}-observables", partial(observables.bulk, results, line, styles), caption)
        yield table(_values(results, line), f"{DAGGER} results.csv says why.", source="results.csv")
    if results.observable.isin(CORRELATORS).any():
        draw = partial(observables.correlators, results, line, styles, _highlights(line, tables, results))
        yield figure(
            f"{name}-correlators",
            draw,
            f"Correlators, with nothing subtracted, against distance and against {line.symbol}.",
        )
    if len(masses):
        caption = (
            "Connected correlators at zero momentum, and the effective mass from t = 0 and 1 where there is a signal."
        )
        yield figure(
            f"{name}-masses",
            partial(observables.masses, masses, line, styles, _highlights(line, tables, masses)),
            caption,
        )
    if len(steps := steps[steps.observable.isin(BOUNDED)]):
        draw = partial(observables.extrapolations, steps, results, line, styles, _highlights(line, tables, steps))
        yield figure(
            f"{name}-steps", draw, "Values at each step size (open marks) and the limit at zero step (filled)."
        )
    if len(strengths := curves[curves.curve == "stabilisation"]):
        draw = partial(observables.strengths, strengths, results, line, _highlights(line, tables, strengths))
        caption = "Dynamical stabilisation at each strength, and its limit at zero strength (the band)."
        yield figure(f"{name}-stabilisation", draw, caption)
    for number, (method, own) in enumerate(
        list(curves[curves.method.isin(tables["diagnostics"].method)].groupby("method", sort=False))[:3], 1
    ):
        caption = f"Diagnostics of {method}, from its own run alone. ℒ is the Langevin generator, and q = Tr P⁻¹."
        yield figure(
            f"{name}-diagnostics-{number}",
            partial(diagnostics.diagnostics, own, line, _highlights(line, tables, own)),
            caption,
        )
        if len(zeros := own[own.curve == "zero_distance"]):
            caption = (
                f"How near {method} comes to a zero of the determinant, where its drift has a pole. |det| is the "
                "smaller of the quarks' and the antiquarks', without its power, over its mean on the group."
            )
            yield figure(
                f"{name}-zeros-{number}",
                partial(diagnostics.zeros, zeros, line, _highlights(line, tables, own)),
                caption,
            )


def _highlights(line: Line, tables: Tables, rows: pd.DataFrame) -> list[float]:
    """Up to three points of a scan: its ends, and its worst failure or else its middle."""
    shown = spread(rows[line.axis], 3)
    verdicts = tables["verdicts"]
    wrong = verdicts[(verdicts.verdict == "disagrees") & verdicts[line.axis].isin(rows[line.axis])].dropna(
        subset="bound"
    )
    if len(wrong) and (worst := wrong.loc[wrong.bound.idxmax(), line.axis]) not in shown:
        shown[1] = worst
    return shown


def _values(results: pd.DataFrame, line: Line) -> pd.DataFrame:
    rows = [
        {line.symbol: position, "method": method} | _cells(own, observables.BULK_ORDER)
        for (position, method), own in results.groupby([line.axis, "method"], sort=False)
    ]
    return pd.DataFrame(rows).dropna(axis=1, how="all")


def _starts(starts: pd.DataFrame) -> Iterator[Block]:
    if starts.empty:
        return
    yield heading("What one start alone would have given")
    yield paragraph(
        "People usually run Langevin from a single start. Here the chains of each start are judged by themselves, so "
        "a start that is steady in the wrong place disagrees."
    )
    doubtful = starts.merge(starts.loc[starts.verdict != "agrees", WHERE].drop_duplicates())
    if doubtful.empty:
        yield paragraph("Every start agrees with the truth at every point.")
        return
    # A point's starts stay together, and the points with a wrong one come first.
    worst = doubtful.verdict.map(SEVERITY).groupby([doubtful[column] for column in WHERE]).transform("min")
    doubtful = doubtful.loc[worst.sort_values(kind="stable").index]
    shown = doubtful[[*WHERE, "start", "verdict", "cause"]].copy()
    for name in BOUNDED:
        shown[LABELS[name]] = list(map(with_error, doubtful[name], doubtful[f"{name}_error"]))
    caption = "The points where some start does not agree."
    if doubtful.phase.any():
        shown["in its phase"] = [row.phase and f"{row.phase}: {row.phase_verdict}" for row in doubtful.itertuples()]
        caption += " A start that stays in one of two coexisting phases is also set against flux in that phase."
    yield table(named(shown), caption, 36, "starts.csv")


def _phases(phases: pd.DataFrame) -> Iterator[Block]:
    if phases.empty:
        return
    yield heading("Two phases")
    rows = [
        dict(zip([*POINT_COLUMNS, "phase"], where, strict=True)) | _cells(own, ("weight", *BOUNDED))
        for where, own in phases.groupby([*POINT_COLUMNS, "phase"], sort=False)
    ]
    caption = f"Flux in each phase alone, and the phase's share of the partition function. {DAGGER}"
    yield table(named(pd.DataFrame(rows)), caption, 36, "phases.csv")


def _cells(rows: pd.DataFrame, names: Iterable[str]) -> dict[str, str | None]:
    cells = {row.observable: with_error(row.value, row.error) + "†" * (row.status != "ok") for row in rows.itertuples()}
    return {LABELS.get(name, name): cells.get(name) for name in names}


def _peaks(peaks: pd.DataFrame) -> Iterator[Block]:
    if peaks.empty:
        return
    yield heading("Peaks")
    shown = peaks[["method", "model", "lattice", "tau", "kappa", "observable"]].assign(
        mu=list(map(with_error, peaks.position, peaks.position_error)),
        height=list(map(with_error, peaks.height, peaks.height_error)),
    )
    caption = "From a parabola through the highest points. The errors include the difference from a Lorentzian."
    yield table(named(shown), caption, 30, "peaks.csv")


def _histories(curves: pd.DataFrame) -> Iterator[Block]:
    unmixed = list(curves[curves.curve.str.startswith("trace")].groupby(WHERE, sort=False))
    if unmixed:
        yield heading("Chains that did not mix")
    for number, (_, rows) in enumerate(unmixed[:MOST_TRACES], 1):
        first = rows.iloc[0].to_dict()
        yield figure(
            f"history-{number}",
            partial(diagnostics.traces, rows),
            f"Every chain of {first['method']} on {describe(first)}, warm-up included.",
        )


def _configuration(slices: pd.DataFrame) -> Iterator[Block]:
    if slices.empty:
        return
    # A large slice with about one unit on each link and site reads best.
    rows = min(
        (rows for _, rows in slices.groupby(WHERE)),
        key=lambda rows: (
            -len(rows),
            abs(rows[["l_1", "l_bar_1", "l_2", "l_bar_2", "s", "s_bar"]].sum(axis=1).mean() - 2),
        ),
    )
    yield heading("A flux configuration")
    caption = f"One plane of a sample on {describe(rows.iloc[0].to_dict())}. Flux out of the plane is not drawn."
    yield figure("configuration", partial(draw_configuration, rows), caption)


def _repeating(about: About) -> Iterator[Block]:
    yield heading("Repeating this run")
    yield paragraph(
        "The study below is saved as resolved.toml; run it with python -m comparison.run resolved.toml. With samples, "
        "the seed fixes every number. With a budget, the number of samples depends on the machine. Results from a "
        "file and code of your own must be given again."
    )
    toml = about.study.splitlines()
    yield code("\n".join(toml[:MOST_STUDY_LINES] + ["# … and so on"] * (len(toml) > MOST_STUDY_LINES)))
    yield paragraph("Versions: " + ", ".join(f"{name} {version}" for name, version in about.versions.items()) + ".")
