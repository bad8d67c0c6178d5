"""Columns that are already apart: a DataFrame's, a dict's or a binary file's."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading.collected import Collected
from comparison.reading.columns import CPU_SECONDS, DECLARABLE, RESAMPLES, ROLES, Column
from comparison.reading.declarations import Declared, Stated
from comparison.reading.histories import HistoryBlock
from comparison.reading.layout import Layout, named_columns
from comparison.reading.numerals import Cell, Number
from comparison.reading.tables import TableBlock
from comparison.reading.text import name_of
from comparison.reading.timings import seconds_in
from reference import InputError

# The rows of a history that are in memory at once, and the numbers of its configurations.
CHUNK, CHUNK_NUMBERS = 100_000, 2**21
# About as many as the limit on a table's size allows.
MOST_ROWS = 400_000


def block_for(
    collected: Collected, columns: Sequence[Column], first: Sequence[Cell], declared: Declared, line: int, ordered: bool
) -> TableBlock | HistoryBlock:
    """Rows that are `ordered` need no count to be a history, and neither do resamples."""
    layout = Layout(columns, first, collected.naming, ordered or "resamples" in {**collected.flags, **declared})
    if not any(layout.columns[at].gives_values for at in layout.places("value")):
        likely = next(map(layout.name, layout.unused), "NAME")
        advice = f"name the observables as in --columns {likely}=polyakov, or NAME=value beside a column observable"
        raise InputError(f"no column gives values; {advice}")
    return HistoryBlock(collected, layout, line) if layout.is_history else TableBlock(collected, layout, line)


def declared_by(collected: Collected, values: Mapping[str, Any]) -> dict[str, Stated]:
    """From attributes and single values."""
    declared = {}
    for name, value in values.items():
        role = ROLES.get(meant := name_of(collected.naming(name)), "")
        if role in DECLARABLE and (role != "resamples" or str(cell_of(np.ravel(value)[0])).lower() in RESAMPLES):
            array = np.asarray(value)
            declared[role] = Stated(str(cell_of(array.ravel()[0] if array.size == 1 else array)))
        elif meant == CPU_SECONDS and (seconds := seconds_in(np.squeeze(value))):
            collected.timings.declare(seconds)
        elif not name.startswith("_") and name not in ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"):
            # The others are HDF5's and NetCDF's own.
            collected.leave_out([name])
    return declared


def read_frame(collected: Collected, frame: pd.DataFrame, declared: Declared) -> None:
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])
    names = ["_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name) for name in frame]
    columns = [frame.iloc[:, at].to_numpy() for at in range(len(names))]
    read_columns(collected, collected.naming.names or names, columns, declared, ordered=False)


def read_columns(
    collected: Collected,
    names: Sequence[str],
    columns: Sequence[Any],
    declared: Declared,
    ordered: bool,
    loops: Any = None,
    guess: str = "",
) -> None:
    """The columns can be sliced, and so can the configurations' `loops`. A row's number stands for its line."""
    if len(names) != len(columns):
        raise InputError(f"it has {len(columns)} columns, but --columns names {len(names)}")
    if not (length := len(loops) if loops is not None else len(columns[0]) if columns else 0):
        raise InputError("it has no rows")
    named, first, size = named_columns(names, collected.naming), [cell_of(own[:1][0]) for own in columns], CHUNK
    if loops is None:
        block = block_for(collected, named, first, declared, 0, ordered)
    else:
        block = HistoryBlock(collected, Layout(named, first, collected.naming, ordered), 0)
        size = max(1, CHUNK_NUMBERS // (9 * loops.shape[-1]))
    block.guess = guess
    if isinstance(block, TableBlock) and length > MOST_ROWS:
        raise InputError(f"it is past the limit of {MOST_ROWS} rows for anything but a history")
    for start in range(0, length, size):
        rows, numbers = slice(start, start + size), np.arange(start, min(length, start + size)) + 1
        if isinstance(block, HistoryBlock):
            chunk = {at: labels_of(columns[at][rows]) for at in block.label_places}
            chunk |= {at: _numbers(columns[at][rows], names[at]) for at in block.number_places}
            block.add(chunk, declared, numbers, None if loops is None else loops[rows])
        else:
            for number, *row in zip(numbers.tolist(), *(column[rows] for column in columns), strict=True):
                block.add(list(map(cell_of, row)), declared, number)
    if isinstance(block, HistoryBlock):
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
    if isinstance(column[0], (list, np.ndarray)):
        column = np.array(list(map(cell_of, column)))
    codes, distinct = pd.factorize(column.astype(column.dtype.newbyteorder("=")), use_na_sentinel=False)
    texts, merged = np.unique([str(cell_of(value)) for value in distinct], return_inverse=True)
    return pd.Categorical.from_codes(merged[codes], texts)


def _numbers(column: np.ndarray, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(column, complex if column.dtype.kind in "cO" else float)
    except (TypeError, ValueError):
        raise InputError(f"the column {name} must hold numbers; convert it, or give --columns {name}=ignore") from None
    return numbers.real if column.dtype == object and not numbers.imag.any() else numbers


def is_one_row(given: Mapping[Any, Any]) -> bool:
    """Whether a dict holds single values, as that of `Run.pyerrors` does, and not columns."""
    return not any(isinstance(own, (np.ndarray, list, pd.Series)) for name, own in given.items() if name != "lattice")


def frame_of(rows: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    """A cell that a row lacks is empty, but a NaN stays one."""
    cells = [{name: str(value) if isinstance(value, float) else value for name, value in row.items()} for row in rows]
    return pd.DataFrame(cells, dtype=object).fillna("")
