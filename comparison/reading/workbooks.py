"""A workbook's sheets, each read as lines of text."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from comparison.reading.collected import Collected
from comparison.reading.lines import TextReader
from comparison.reading.numerals import FORMULA
from reference import InputError


def read_workbook(collected: Collected, path: Path) -> None:
    try:
        import openpyxl
    except ImportError:
        raise InputError('a workbook needs openpyxl; in a clone, run pip install ".[xlsx]", or save as CSV') from None
    try:
        # openpyxl gives a cell's formula or its stored value, but not both.
        content = path.read_bytes()
        values, formulas = (openpyxl.load_workbook(io.BytesIO(content), data_only=own) for own in (True, False))
    except Exception as error:
        raise InputError(f"it is a workbook that cannot be read ({error}); save it as CSV") from None
    for sheet in values.worksheets:
        collected.account.source, reader = f"{path} [{sheet.title}]", TextReader(collected)
        try:
            reader.read(_lines(sheet, formulas[sheet.title]))
        except InputError:
            # A sheet of remarks or of a chart has no header.
            if reader.has_header:
                raise
            collected.account.notice("this sheet has no header that we know, and was not used")
    collected.account.source = str(path)


def _lines(values: Any, formulas: Any) -> Iterator[str]:
    """With tabs between the cells. A merged cell holds for all its rows."""
    merged = values.merged_cells.ranges
    tops = {(row, own.min_col): own.min_row for own in merged for row in range(own.min_row, own.max_row + 1)}

    def text(row: int, column: int) -> str:
        cell = values.cell(tops.get((row, column), row), column)
        if cell.value is not None:
            return " ".join(str(cell.value).split())
        # A formula whose stored value is the empty text is an empty cell.
        is_unknown = formulas.cell(cell.row, column).data_type == "f" and cell.data_type not in ("s", "str")
        return FORMULA + cell.coordinate if is_unknown else ""

    width = values.max_column
    for row in range(1, values.max_row + 1):
        cells = [text(row, column) for column in range(1, width + 1)]
        csv.writer(line := io.StringIO(), delimiter="\t", lineterminator="\n").writerow(cells)
        yield line.getvalue()
