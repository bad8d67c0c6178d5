"""Tables as Markdown, and their places in the manual.

A page marks the place of a table with the line `<!-- NAME, from COMMAND -->`. The table follows that line.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from reference.notation import with_error
from reference.statuses import VERDICTS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]

# A row maps the head of each column to its cell. A cell that a row leaves out is empty.
Row = dict[str, Any]
Table = Iterable[Row]


def markdown(table: Table) -> str:
    """The `table` as text, with true minus signs."""
    cells = pd.DataFrame(table, dtype=object).fillna("").map(str)
    head, *body = (f"| {' | '.join(row)} |\n" for row in [cells.columns, *cells.to_numpy()])
    rule = "|---" * len(cells.columns) + "|\n"
    return re.sub(r"(?<=[ *])-(?=\d)", "−", head + rule + "".join(body))


def show(name: str, table: Table) -> None:
    """Print the `table` under its `name`."""
    print(name, markdown(table), sep="\n\n", flush=True)


def write(name: str, table: Table) -> None:
    """Print the `table`, and put it into each page that marks a place with its `name`."""
    text = markdown(table)
    print(text, flush=True)
    place = re.compile(rf"(<!-- {name}, from .* -->\n)(\|.*\n)*")
    pages = [page for page in PAGES if place.search(page.read_text())]
    assert pages, f"no page has a place for the table {name}"
    for page in pages:
        page.write_text(place.sub(lambda match: match[1] + text, page.read_text()))


def code(name: object) -> str:
    """The `name` in the type of source code."""
    return f"`{name}`"


def verdict_counts(rows: pd.DataFrame) -> Row:
    """A cell for each verdict, with the number of `rows` that have it."""
    return {code(verdict): sum(rows.verdict == verdict) for verdict in VERDICTS}


def measured(row: Any, column: str) -> str:
    """The number in this `column` of the `row`, with its error, as 0.2416(11)."""
    return with_error(row[column], row[f"{column}_error"])


def valued(row: Any) -> str:
    """The value of a `row` of results with its error, and its status unless that is `ok`."""
    return _with_status(row.value, row.error, row.status)


def bias(row: Any) -> str:
    """The value of a `row` of results less the truth, written as by `valued`."""
    return _with_status(row.value - row.truth, math.hypot(row.error, row.truth_error), row.status)


def _with_status(value: float, error: float, status: str) -> str:
    return with_error(value, error) + ("" if status == "ok" else f", `{status}`")
