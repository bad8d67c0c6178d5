"""The lightest mass m, and where it is complex, so that correlators oscillate.

masses.csv has its parts as the rows `mass` and `mass_imag`. The second one's `oscillation` is `resolved`, `unresolved`,
or `none` for a mass that is real beyond doubt.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from reference.notation import rounded_up, with_error
from reports import scans, sentences
from reports.coordinates import COMPLEX_AXES, SYMBOLS
from reports.document import Block, bullets, cut_short, figure
from reports.figures import correlators, verdicts
from reports.figures.style import OSCILLATION_MARKS, TRUTH_STYLES
from reports.lines import describe
from reports.rows import groups, listed, matching
from reports.tables import RunTables, ScanTables

MOST_SCANS = 3
MOST_MAPS = 6
# A bound is the value plus this many errors.
BOUND_IN_ERRORS = 3
CLAIMS = {
    "resolved": "resolves an oscillation",
    "unresolved": "resolves no oscillation",
    "none": "finds a real mass",
    "no mass": "has no mass to trust",
}


def section(run: RunTables) -> Iterator[Block]:
    """Where the correlators of the `run` oscillate, in words and on a map, and the mass along a few scans."""
    imaginary = matching(run.masses, observable="mass_imag")
    trusted = matching(imaginary, status="ok")
    if trusted.empty:
        return
    imaginary = imaginary.assign(verdict=imaginary.oscillation.where(imaginary.status == "ok", "no mass"))
    findings = [_finding(rows) for _, rows in groups(imaginary, ["model", "lattice", "method"])]
    yield bullets(cut_short(findings, sentences.MOST_SENTENCES, "masses.csv has the other masses."))
    # Flux has no pull where it is the truth itself. The map would take the mass's error for that of a coupling.
    true = imaginary[imaginary.method.isin(TRUTH_STYLES) & imaginary.pull.isna()].drop(columns=["error", "status"])
    if planes := verdicts.planes(true)[0][:MOST_MAPS]:
        arguments = true, vars(run), planes, run.about.models, OSCILLATION_MARKS
        yield figure("oscillations", "Where the true correlators oscillate.", verdicts.maps, *arguments)
    # Scans that set a method against the truth come first, and among those the ones with a resolved oscillation.
    lines = scans.most_telling([line for line in run.lines if line.of(trusted).place.nunique() > 1], run)
    lines.sort(
        key=lambda line: (line.of(trusted).pull.isna().all(), "resolved" not in set(line.of(trusted).oscillation))
    )
    for number, line in enumerate(lines[:MOST_SCANS], 1):
        caption = (
            f"The lightest mass on {line}. Correlators fall as exp(−Re m t), and oscillate with the period 2π/Im m."
        )
        yield figure(f"mass-{number}", caption, correlators.lightest, ScanTables(run, line))


def _finding(rows: pd.DataFrame) -> str:
    """The sentence on one method's rows `mass_imag` on one lattice."""
    varied = [name for name in SYMBOLS | COMPLEX_AXES if name in rows and rows[name].nunique() > 1]
    claims = []
    for kind, claim in CLAIMS.items():
        part = matching(rows, verdict=kind)
        if part.empty:
            continue
        claim += f" at {sentences.points(len(part))}"
        if kind == "resolved":
            spans = "".join(f"{(SYMBOLS | COMPLEX_AXES)[name]} {sentences.span(part[name])}; " for name in varied)
            largest = max(part.itertuples(), key=lambda row: abs(row.value))
            claim += f" ({spans}Im m reaches {with_error(largest.value, largest.error)})"
        elif kind == "unresolved":
            claim += f" (|Im m| < {rounded_up(max(abs(part.value) + BOUND_IN_ERRORS * part.error))})"
        claims.append(claim)
    first = rows.iloc[0]
    return f"On {describe(first, along=varied)}, {sentences.spoken(first.method)} {listed(claims)}."
