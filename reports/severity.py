"""How hard each point was: the average phase beside the verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from reference.couplings import COUPLINGS
from reports.document import Block, Tables, figure, heading, paragraph, table
from reports.figures import severity as figures
from reports.figures.drawing import SUPERSCRIPTS
from reports.figures.verdicts import with_starts
from reports.lines import Line
from reports.rows import listed, named, with_errors

# What fits side by side on the first page.
MOST_LINES = 4
MEANING = "Z/Z_pq is the average phase, where Z_pq integrates the modulus of the weight"


def under_verdicts(verdicts: pd.DataFrame, tables: Tables, lines: list[Line]) -> Iterator[Block]:
    """For Langevin, or else the first method that was judged."""
    if tables["severity"].empty:
        return
    method = "langevin" if "langevin" in set(verdicts.method) else verdicts.method.iloc[0]
    rows = with_starts(verdicts[verdicts.method == method], tables["starts"]).merge(tables["severity"])
    if (rows := rows.dropna(subset="log_phase")).empty:
        return
    lines = [line for line in lines if len(line.of(rows))]
    wrong, right = (rows[rows.verdict == verdict] for verdict in ("disagrees", "agrees"))
    parts = [
        f"{text} where {method} is {word}" for word, own in (("right", right), ("wrong", wrong)) if (text := span(own))
    ]
    caption = f"How hard each point was, marked with the verdict on {method}. {MEANING}."
    caption += f" It is {listed(parts)}." if parts else ""
    yield figure("severity", partial(figures.with_verdicts, rows, lines if len(lines) <= MOST_LINES else []), caption)


def span(rows: pd.DataFrame) -> str:
    """The range of the average phase over those rows of severity.csv that can be trusted."""
    ends = rows.log_phase[rows.status == "ok"].agg(["min", "max"]).dropna()
    return " to ".join(dict.fromkeys(map(_phase, ends)))


def section(rows: pd.DataFrame) -> Iterator[Block]:
    if rows.empty:
        return
    yield heading("The severity of the sign problem")
    yield paragraph(f"{MEANING}. Reweighting needs about (Z_pq/Z)² times as many samples as a real action would.")
    shown = rows[["model", "lattice", *COUPLINGS]].copy()
    shown["ln(Z/Z_pq)"], shown["pressure"] = (with_errors(rows, name) for name in ("log_phase", "pressure"))
    shown = named(shown.assign(status=rows.status)).rename(columns={"ln(Z/Z pq)": "ln(Z/Z_pq)"})
    yield table(shown, "The pressure is ln Z/V.", 24, "severity.csv")


def _phase(logarithm: float) -> str:
    """Even where it is too small for a float."""
    if logarithm > math.log(0.01):
        return f"{math.exp(min(logarithm, 0)):.2g}"
    return f"10{str(round(logarithm / math.log(10))).translate(SUPERSCRIPTS)}"
