"""What severity.csv holds: the average phase, which says how hard each point was, and the equation of state."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from reference.couplings import columns_but
from reference.statuses import AGREES, DISAGREES
from reports import scans
from reports.document import MOST_PRINTED_ROWS, Block, figure, table, text
from reports.figures.drawing import superscript
from reports.figures.severity import LOG_PHASE, along_scans, by_verdict, equation_of_state
from reports.figures.verdicts import with_starts
from reports.rows import listed, matching, readable
from reports.tables import RunTables, ScanTables

# This many scans fit side by side on the first page.
MOST_LINES = 4
MEANING = "Z/Z_pq is the average phase, where Z_pq integrates the modulus of the weight"


def first_page_figure(run: RunTables) -> Iterator[Block]:
    """The average phase at each point of the `run`, marked with the verdicts on Langevin or else the first method."""
    method, verdicts = _marked(run)
    rows = verdicts.merge(run.severity).dropna(subset="log_phase")
    if rows.empty:
        return
    caption = f"How hard each point was, marked with the verdict on {method}. {MEANING}."
    ranges = {
        "right": phase_range(matching(rows, verdict=AGREES)),
        "wrong": phase_range(matching(rows, verdict=DISAGREES)),
    }
    parts = [f"{phases} where {method} is {word}" for word, phases in ranges.items() if phases]
    if parts:
        caption += f" This phase is {listed(parts)}."
    lines = run.lines_with(rows)
    if len(lines) <= MOST_LINES:
        yield figure("severity", caption, along_scans, rows, lines)
    else:
        yield figure("severity", caption, by_verdict, rows)


def values(run: RunTables) -> Iterator[Block]:
    """The density and the pressure along the most telling scans of the `run`, and a table of its severity."""
    if run.severity.empty:
        return
    yield text(
        f"The pressure is ln Z/V. It is a true value, and no result of a method under test. {MEANING}. Reweighting "
        "needs about (Z_pq/Z)² times as many samples as a real action would."
    )
    method, verdicts = _marked(run)
    lines = [line for line in run.lines if line.of(run.severity).pressure.count() > 1]
    for number, line in enumerate(sorted(scans.most_telling(lines, run)[:MOST_LINES], key=lines.index), 1):
        marked = line.of(verdicts)
        caption = f"The equation of state on {line}."
        if len(marked):
            caption += f" The marks are the verdicts on {method}, at its own density and at the true pressure."
        yield figure(f"state-{number}", caption, equation_of_state, ScanTables(run, line), marked)
    shown = readable(
        run.severity, ["model", *columns_but("model"), "log_phase", "pressure", "status"], log_phase=LOG_PHASE
    )
    # Without a figure, the table must be short enough for the PDF.
    yield table(shown, "The average phase and the pressure.", "severity.csv", 60 if lines else MOST_PRINTED_ROWS)


def _marked(run: RunTables) -> tuple[str, pd.DataFrame]:
    """Langevin, or else the first method under test, and the verdicts on it."""
    method = min(run.contenders.method, key=lambda name: name != "langevin", default="")
    return method, with_starts(matching(run.contenders, method=method), run.starts)


def phase_range(rows: pd.DataFrame) -> str:
    """The range of the average phase over those `rows` of severity.csv that are `ok`, as `10⁻⁵ to 0.3`.

    It is one number if both ends read the same, and empty if no row is `ok`.
    """
    ends = matching(rows, status="ok").log_phase.agg(["min", "max"]).dropna()
    # `dict.fromkeys` drops the second end if it repeats the first.
    return " to ".join(dict.fromkeys(map(_phase, ends)))


def _phase(logarithm: float) -> str:
    """The average phase exp(logarithm) as text. Below 0.01 it is the nearest power of ten, as exp may underflow."""
    if logarithm > math.log(0.01):
        # The average phase is at most 1, so a logarithm above 0 is only noise.
        return f"{math.exp(min(logarithm, 0)):.2g}"
    return f"10{superscript(round(logarithm / math.log(10)))}"
