"""A workbook's sheets, each as lines of text with tabs between the cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from comparison.reading.numerals import FORMULA
from comparison.reading.text import printable


def sheets(file: Any) -> Iterator[tuple[str, str]]:
    """The title and the text of each sheet in a binary `file`."""
    from openpyxl import load_workbook

    # openpyxl gives a cell's formula or its stored value, but not both, so the workbook is loaded twice.
    for values, formulas in zip(load_workbook(file, data_only=True), load_workbook(file), strict=True):
        rows: dict[int, dict[int, str]] = defaultdict(lambda: defaultdict(str))
        # The public `iter_rows` would make every empty cell up to the last one that has a colour.
        for (row, column), cell in values._cells.items():
            if cell.value is not None:
                rows[row][column] = printable(str(cell.value))
            # Type "f" is a formula. Its result has the type "n" if none was stored, and not if it is empty text.
            elif formulas.cell(row, column).data_type == "f" and cell.data_type == "n":
                rows[row][column] = FORMULA
        # A merged cell holds for all its rows. `left` lists the cells of its first column.
        for merged in values.merged_cells:
            for row, column in merged.left:
                rows[row][column] = rows[merged.min_row][column]
        columns = sorted(set().union(*rows.values()))
        lines = ("\t".join(rows[row + 1][column] for column in columns) for row in range(max(rows, default=0)))
        yield values.title, "\n".join(lines) + "\n"
