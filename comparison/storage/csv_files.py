"""A run's tables as CSV files, with a file of checksums that lists them."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from comparison.storage import upgrade
from comparison.storage.folder import write_atomically
from comparison.storage.tables import COLUMNS, TEXT, Tables, table_of, typed

# A run writes these even if they have no rows, and any other table only if it has some.
ALWAYS_WRITTEN = ("results", "verdicts", "failures", "notices")
# This file lists the tables that the run wrote, with their checksums, in the format of sha256sum.
CHECKSUMS = "tables.sha256"
# A spreadsheet would run a cell that starts like a formula, so an apostrophe is put where this pattern matches.
# The text =1+2 is written as '=1+2, and '=1+2 as ''=1+2.
FORMULA = re.compile(
    r"""(?x)
    ^(?=            # The empty start of a cell that has
      '*            # any apostrophes of its own, so that reading can always take one off,
      [=+\-@\t\r]   # and then the first character of a formula.
    )"""
)


def write_tables(tables: Tables, folder: Path) -> bool:
    """Save the `tables` in a run's `folder`, in place of its earlier ones. Returns whether they differ from those."""
    before = _listed(folder)
    names = [name for name, table in tables.items() if len(table) or name in ALWAYS_WRITTEN]
    for name in names:
        table = tables[name]
        inert = {column: table[column].map(lambda cell: FORMULA.sub("'", cell)) for column in TEXT & set(table)}
        write_atomically(folder / f"{name}.csv", table.assign(**inert).to_csv(index=False))
    for name in before.keys() - names:
        (folder / f"{name}.csv").unlink(missing_ok=True)
    after = _checksums(folder, names)
    write_atomically(folder / CHECKSUMS, "".join(f"{digest}  {name}.csv\n" for name, digest in after.items()))
    return after != before


def read_tables(folder: Path) -> Tables:
    """Every table of the run in this `folder`. Those that it did not write are empty."""
    written = _listed(folder)
    return {name: read_table(folder, name) if name in written else table_of(name, []) for name in COLUMNS}


def read_table(folder: Path, name: str) -> pd.DataFrame:
    """The table of this `name` from a run's `folder`, with all the columns that it has today."""
    # Numbers are parsed apart, since pandas' own parser changes last digits in some versions.
    table = pd.read_csv(folder / f"{name}.csv", dtype=str, keep_default_na=False)
    cells = {column: list(map(_without_apostrophe if column in TEXT else _number, table[column])) for column in table}
    # ADDED_COLUMNS has the default cells of columns that the file may lack.
    rows = pd.DataFrame(upgrade.ADDED_COLUMNS | cells, table.index)
    return typed(rows.reindex(columns=COLUMNS[name])) if len(rows) else table_of(name, [])


def are_unchanged(folder: Path, format_version: int) -> bool:
    """Whether the tables in the `folder` of a run of this `format_version` are all there, as they were written."""
    listed = _listed(folder)
    try:
        actual = _checksums(folder, listed)
    except OSError:
        return False
    if not (folder / CHECKSUMS).exists():
        return not upgrade.has_checksums(format_version)
    # A garbled name drops out of `listed`, and a list that was cut short would match too.
    lines = (folder / CHECKSUMS).read_bytes().splitlines()
    return actual == listed and len(listed) == len(lines) and listed.keys() >= set(ALWAYS_WRITTEN)


def _listed(folder: Path) -> dict[str, str]:
    """The tables that the run wrote, with their checksums. A file of the user's with such a name is not among them."""
    if not (folder / CHECKSUMS).exists():
        return dict.fromkeys(upgrade.FIRST_TABLES, "")
    # Each line is `DIGEST  NAME.csv`. Latin-1 decodes any bytes, so a garbled file raises no exception.
    lines = (line.partition("  ") for line in (folder / CHECKSUMS).read_text("latin-1").splitlines())
    stated = {file: digest for digest, _, file in lines}
    return {name: stated[f"{name}.csv"] for name in COLUMNS if f"{name}.csv" in stated}


def _checksums(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: hashlib.sha256((folder / f"{name}.csv").read_bytes()).hexdigest() for name in names}


def _without_apostrophe(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _number(cell: str) -> float:
    return float(cell or "nan")
