"""Columns that are already apart: a DataFrame's, a dict's or a binary file's, and the sheets of a workbook."""

from __future__ import annotations

import copy
import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading.intake import Block, Constants, Intake
from comparison.reading.layout import Layout
from comparison.reading.notices import at_line
from comparison.reading.numerals import Number
from comparison.reading.results import Cell
from reference import InputError

# The rows of a history that are in memory at once.
CHUNK = 200_000
# About as many as the limit on a table's size allows.
MOST_ROWS = 400_000


def read_frame(intake: Intake, frame: pd.DataFrame) -> None:
    frame = frame.reset_index() if any(frame.index.names) else frame
    names = ["_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame]
    columns = [frame.iloc[:, at].to_numpy() for at in range(len(names))]
    read_columns(intake, intake.naming.names or names, columns, {}, ordered=False)


def read_columns(
    intake: Intake, names: Sequence[str], columns: Sequence[Any], constants: Constants, ordered: bool
) -> None:
    """The columns can be sliced, and have one length. In messages, a row's number stands for its line."""
    if len(names) != len(columns):
        raise InputError(f"it has {len(columns)} columns, but --columns names {len(names)}")
    if not (length := len(columns[0]) if columns else 0):
        raise InputError("it has no rows")
    block = Block(intake, Layout(names, intake.naming), [cell_of(column[:1][0]) for column in columns], 0, ordered)
    if not block.is_history and length > MOST_ROWS:
        raise InputError(f"it is past the limit of {MOST_ROWS} rows for anything but a history")
    for start in range(0, length, CHUNK):
        numbers = np.arange(start, min(length, start + CHUNK)) + 1
        if block.is_history:
            chunk = {at: labels_of(columns[at][start : start + CHUNK]) for at in block.label_places}
            chunk |= {at: _numbers(columns[at][start : start + CHUNK], names[at]) for at in block.number_places}
            block.add_columns(chunk, constants, numbers)
            continue
        for number, *row in zip(numbers, *(column[start : start + CHUNK] for column in columns), strict=True):
            with at_line(int(number)):
                block.add_row(list(map(cell_of, row)), constants, int(number))
    block.close()


def cell_of(value: Any) -> Cell:
    """Text, except for the values of pyerrors, which know more than they print."""
    if hasattr(value, "gamma_method"):
        return (_of_obs(value.real), _of_obs(value.imag)) if hasattr(value, "conjugate") else (_of_obs(value), None)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if hasattr(value, "nominal_value"):
        return Number(value.nominal_value, value.std_dev), None
    return "" if value is None or value is pd.NA else str(value).strip()


def _of_obs(value: Any) -> Number:
    if not hasattr(value, "gamma_method"):
        return Number(float(value), 0.0)
    if not hasattr(value, "e_dvalue"):
        # Its errors were never worked out. The caller's own object stays as it is.
        value = copy.deepcopy(value)
        value.gamma_method()
    dof = (value.dvalue / value.ddvalue) ** 2 / 2 if value.ddvalue else math.inf
    return Number(float(value.value), float(value.dvalue), dof=max(1, dof))


def labels_of(column: np.ndarray) -> Any:
    """As categories of text, which are quick to group by."""
    # A lattice may be a list, which cannot be hashed.
    listed = isinstance(column[0], (list, np.ndarray))
    codes, distinct = pd.factorize(np.array(list(map(cell_of, column))) if listed else column, use_na_sentinel=False)
    texts, merged = np.unique([str(cell_of(value)) for value in distinct], return_inverse=True)
    return pd.Categorical.from_codes(merged[codes], texts)


def _numbers(column: np.ndarray, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(column, complex if column.dtype.kind in "cO" else float)
    except (TypeError, ValueError):
        raise InputError(f"the column {name} must hold numbers; convert it, or give --columns {name}=ignore") from None
    return numbers.real if column.dtype == object and not numbers.imag.any() else numbers


def sheets(path: Path) -> Iterator[tuple[str, Iterator[str]]]:
    """Each sheet's name, and its rows as lines with tabs between the cells."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            'a workbook needs openpyxl; in a clone, run pip install ".[xlsx]", or save it as CSV'
        ) from None
    with path.open("rb") as file:
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                # Some programs state a sheet's size wrongly.
                sheet.reset_dimensions()
                yield sheet.title, _lines(sheet)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"it is a workbook that cannot be read ({error}); save it as CSV") from None


def _lines(sheet: Any) -> Iterator[str]:
    width = 0
    try:
        for row in sheet.iter_rows(values_only=True):
            # Empty cells at the end of a row are not stored.
            width = max(width, len(row))
            cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row] + [""] * (width - len(row))
            csv.writer(line := io.StringIO(), delimiter="\t", lineterminator="\n").writerow(cells)
            yield line.getvalue()
    except Exception as error:
        raise InputError(f"it cannot be read ({error}); save it as CSV") from None


def is_one_row(given: Mapping[Any, Any]) -> bool:
    """Whether a dict holds single values, as that of `Run.pyerrors` does, and not columns."""
    return not any(
        isinstance(value, (np.ndarray, list, pd.Series)) for name, value in given.items() if name != "lattice"
    )
