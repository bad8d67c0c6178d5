"""A frame is some rows under one header. Every kind of source is turned into frames.

Making one decides which column gives what, and whether the rows are means or a history.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from comparison.reading.columns import CONFIGURATIONS, ERRORS, LABELS, OF_HISTORIES, OF_TABLES, Column, Naming

# The column that numbers the rows of a history, and the column of values in a long table, whose rows name observables.
COUNT, VALUE = Column("sweep"), Column("value")
# A whole number, such as 12, 12.0 or 1.2e+01.
_WHOLE = re.compile(r"\d+(\.0*)?|\d\.\d+e\+\d+")
# Finds an error in a value's own cell.
_ATTACHED_ERROR = re.compile(
    r"""(?x) \d[ ]?\(\d        # 0.2416(11)
           | ± | \+/-
           | \+-(?!.*[ijm])    # +-, but not in a complex number such as 1+-2j
           | pm                # LaTeX's \pm
           | error             # the text of a `Number`, as made from a value of pyerrors"""
)


class Frame:
    """Some rows, with the meaning of each column. Raises ValueError if no column gives values.

    Args:
        naming: What `--columns` said.
        written: Each column's name as it is written.
        cells: Each column's cells.
        lines: Each row's line, or its number if the source is no text.
        declared: The labels that hold for all rows, by role.
        is_ordered: Whether rows with no errors are a history even if no column counts them.

    Attributes:
        names: The columns' names, as `--columns` renames them.
        is_history: Whether the rows are successive measurements, and not means.
        used: The cells of the columns that are used.
        unused: The names and the cells of the others. A column with no name of its own goes by its number.
    """

    def __init__(
        self,
        naming: Naming,
        written: Sequence[str],
        cells: Sequence[Any],
        lines: np.ndarray,
        declared: Mapping[str, str],
        is_ordered: bool,
    ) -> None:
        self.lines, self.declared = lines, declared
        numbers = range(1, len(written) + 1)
        self.names = names = list(map(naming.name, written, numbers))
        columns = _with_errors_attached(list(map(naming.column, written, numbers)))
        first_row = [str(column[0]) for column in cells]
        has_errors = any(map(_gives_an_error, columns, first_row))

        for at, name in enumerate(names):
            # Whole numbers under `step` count the rows. So does the index of pandas, which is first and has no name.
            is_index = at == 0 and name in ("", "unnamed:_0")
            if (is_index or (name == "step" and not has_errors)) and _WHOLE.fullmatch(first_row[at]):
                # A table of means needs no count, and a history needs only one.
                columns[at] = Column("ignore") if has_errors or COUNT in columns else COUNT
        self.is_history = not has_errors and (is_ordered or COUNT in columns)

        self.used: dict[Column, Any] = {}
        self.unused: list[tuple[str, Any]] = []
        # Of two columns with one meaning, the one with the usual name wins, or else the first.
        for at, column in sorted(enumerate(columns), key=lambda pair: pair[1].role != names[pair[0]]):
            if column not in self.used and self._is_of_use(column, columns):
                self.used[column] = cells[at]
            elif column.role != "ignore":
                is_named = written[at] and written.count(written[at]) == 1
                self.unused.append((written[at] if is_named else str(at + 1), cells[at]))
        if not self.having("value", *CONFIGURATIONS):
            raise ValueError(f"no column of {names} gives values; name them, as in --columns {names[-1]}=polyakov")

    def having(self, *roles: str) -> dict[Column, Any]:
        """The cells of the used columns that have one of these `roles`."""
        return {column: cells for column, cells in self.used.items() if column.role in roles}

    def labels(self, row: int) -> dict[str, str]:
        """The labels of one `row` by role. A column beats a declaration, and columns with one role are joined."""
        labels: dict[str, str] = {}
        for column, cells in self.having(*LABELS, *OF_TABLES).items():
            labels[column.role] = f"{labels.get(column.role, '')} {text_of(cells[row])}".strip()
        return {**self.declared, **labels}

    def __str__(self) -> str:
        return ("a history of " if self.is_history else "a table of ") + ", ".join(map(str, self.used))

    def _is_of_use(self, column: Column, columns: list[Column]) -> bool:
        if column.role in ("value", *ERRORS):
            # An error or an imaginary part needs its real part. A long table uses no values but those under `value`.
            real_part = column._replace(role="value", imaginary=False)
            return real_part in ([VALUE] if VALUE in columns else columns)
        return column.role in LABELS | (OF_HISTORIES if self.is_history else OF_TABLES)


def text_of(cell: Any) -> str:
    """A `cell` as text. HDF5 gives text as bytes."""
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def _gives_an_error(column: Column, cell: str) -> bool:
    return column.role in ERRORS or (column.role == "value" and bool(_ATTACHED_ERROR.search(cell)))


def _with_errors_attached(columns: list[Column]) -> list[Column]:
    """Give a bare `err` to the column before it, or to that column's real part if this has no such error yet.

    So in `re im err` it goes to the real part, and in `re err im err` each part gets its own.
    """
    for at, column in enumerate(columns[1:], 1):
        if column in map(Column, ERRORS) and columns[at - 1].role in ("value", *ERRORS):
            attached = columns[at - 1]._replace(role=column.role)
            real = attached._replace(imaginary=False)
            columns[at] = attached if real in columns[:at] else real
    return columns
