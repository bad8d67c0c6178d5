"""How hard each point was: the average phase of the weight, beside the verdicts and as a table."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from reference.couplings import columns_but
from reference.statuses import AGREES, DISAGREES
from reports.document import Block, figure, table, text
from reports.figures.drawing import superscript
from reports.figures.severity import LOG_PHASE, along_scans, by_verdict
from reports.figures.verdicts import with_starts
from reports.rows import listed, matching, readable
from reports.tables import RunTables

# This many scans fit side by side on the first page.
MOST_LINES = 4
MEANING = "Z/Z_pq is the average phase, where Z_pq integrates the modulus of the weight"


def first_page_figure(run: RunTables) -> Iterator[Block]:
    """The average phase at each point of the `run`, marked with the verdicts on Langevin or else the first method."""
    methods = list(run.contenders.method)
    method = "langevin" if "langevin" in methods else methods[0]
    verdicts = with_starts(matching(run.contenders, method=method), run.starts)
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
    """The average phase and the pressure at each point of the `run`."""
    if len(run.severity):
        yield text(f"{MEANING}. Reweighting needs about (Z_pq/Z)² times as many samples as a real action would.")
        columns = ["model", *columns_but("model"), "log_phase", "pressure", "status"]
        yield table(
            readable(run.severity, columns, log_phase=LOG_PHASE), "The pressure is ln Z/V.", "severity.csv", most=24
        )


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
