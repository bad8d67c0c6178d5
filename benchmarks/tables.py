"""Writes the manual's tables. `python -m benchmarks.manual` does those that follow from the code and the shipped files.

A page marks a table with the line `<!-- NAME, from benchmarks.MODULE -->`. It follows, up to the next empty line.
"""

from __future__ import annotations

import argparse
import math
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from comparison import Run
from comparison.analysis.diagnostics import RULES as DIAGNOSTICS
from comparison.judging.leaderboard import SHIPPED, ranking
from comparison.judging.verdicts import PRECONDITIONS, RULES
from comparison.planning import suite
from comparison.planning.study import SETTINGS
from comparison.settings import switch
from comparison.storage.tables import COLUMNS, SCORES, table_of
from reference.couplings import COUPLINGS
from reference.notation import exactly, roughly, with_error
from reference.statuses import VERDICTS, Cause, Status

ROOT = Path(__file__).parent.parent
FIGURES, DATA = ROOT / "docs/figures", ROOT / "docs/data"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"(<!-- ([\w-]+), from benchmarks\.(\w+) -->\n)(?:\|.*\n)*")

# The head comes first.
Table = Iterable[Sequence[object]]
VERDICT_HEAD = [f"`{verdict}`" for verdict in VERDICTS]


def settings() -> Table:
    yield ["Key", "Flag", "Meaning", "Default"]
    for key, own in SETTINGS.items():
        flag = f"`--{key.replace('_', '-')} {own.flag}`" if own.flag else ""
        flag = f"`--{key}`, `--no-{key}`" if own.check is switch else flag
        yield [f"`{key}`" + (f", or `{own.alias}`" if own.alias else ""), flag, own.meaning, own.by_default]


def rules() -> Table:
    yield ["Rule", "It applies if"]
    for rule in (*PRECONDITIONS, *RULES):
        yield [f"`{rule.__name__}`", str(rule.__doc__)]


def causes() -> Table:
    yield ["`cause`", "The verdict is not `agrees` because"]
    yield from ([f"`{cause}`", cause.meaning] for cause in Cause)


def statuses() -> Table:
    yield ["`status`", "Meaning", "Advice, if more samples would not help"]
    yield from ([f"`{status}`", status.meaning, status.advice] for status in Status)


def diagnostics() -> Table:
    yield ["Diagnostic", "Its number", "Warns above", "Fails above"]
    for name, rule in DIAGNOSTICS.items():
        yield [f"`{name}`", rule.number.replace("|", r"\|"), exactly(rule.warn), exactly(rule.fail)]


def columns() -> Table:
    yield ["File", "Columns"]
    yield from ([f"`{name}.csv`", ", ".join(f"`{column}`" for column in own)] for name, own in COLUMNS.items())


def problems() -> Table:
    yield ["Tier", "Problem", "Model", "Lattice", "τ, κ, μ", "`log_phase`", "Purpose"]
    for row in {row["problem"]: row for row in suite.rows_in(suite.PROBLEMS)}.values():
        couplings, error = ", ".join(exactly(row[name]) for name in COUPLINGS), row["log_phase_error"]
        phase = with_error(row["log_phase"], error) if error > 1e-4 else roughly(round(row["log_phase"], 2))
        where = [f"`{row['problem']}`", f"`{row['model']}`", row["lattice"], couplings]
        yield [int(row["tier"]), *where, phase, row["purpose"]]


def leaderboard() -> Table:
    yield ["Method", "Solved", "Wrong", "Undecided", "Not applicable", "Reach", "Cost"]
    for row in ranking(table_of("problem_scores", suite.rows_in(suite.SCORES)).assign(source=SHIPPED)):
        yield [f"`{row['method']}`", *map(row.get, SCORES), roughly(row["reach"]), roughly(row["cost"])]


TABLES = {
    table.__name__: table for table in (settings, rules, causes, statuses, diagnostics, columns, problems, leaderboard)
}


def verdict_counts(rows: Any) -> list[int]:
    """The cells under `VERDICT_HEAD`."""
    return [sum(rows.verdict == verdict) for verdict in VERDICTS]


def valued(row: Any) -> str:
    """A row's value and error, with its status unless that is `ok`."""
    return _with_status(row.value, row.error, row.status)


def bias(row: Any) -> str:
    """As `valued`, less the truth."""
    return _with_status(row.value - row.truth, math.hypot(row.error, row.truth_error), row.status)


def _with_status(value: float, error: float, status: str) -> str:
    return with_error(value, error) + ("" if status == Status.OK else f", `{status}`")


def markdown(rows: Table) -> str:
    """With true minus signs."""
    head, *body = ("| " + " | ".join(map(str, row)) + " |\n" for row in rows)
    return re.sub(r"(?<= )-(?=\d)", "−", head + "|---" * (head.count("|") - 1) + "|\n" + "".join(body))


def updated(page: Path, tables: Mapping[str, str]) -> str:
    return MARKED.sub(lambda found: found[1] + tables[found[2]] if found[2] in tables else found[0], page.read_text())


def copy_figure(run: Run, figure: str, name: str) -> None:
    """From the run's report into the manual."""
    shutil.copyfile(run.folder / "figures" / f"{figure}.png", FIGURES / f"{name}.png")


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--write", action="store_true", help="put the table into the manual")


def show(name: str, rows: Table, write: bool = True) -> None:
    print(text := markdown(rows), flush=True)
    if write:
        pages = [page for page in PAGES if f"<!-- {name}, " in page.read_text()]
        assert pages, f"no page has a table called {name}"
        for page in pages:
            page.write_text(updated(page, {name: text}))


if __name__ == "__main__":
    for name, table in TABLES.items():
        show(name, table())
