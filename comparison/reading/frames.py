"""Some rows under one header: which column gives what, and whether they are means or a history."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from comparison.reading.columns import CONFIGURATIONS, ERRORS, LABELS, OF_HISTORIES, OF_TABLES, Column, Naming

COUNT, VALUE = Column("sweep"), Column("value")
_WHOLE = re.compile(r"\d+(\.0*)?|\d\.\d+e\+\d+")
# As in 0.2416(11) and 0.2416 ± 0.0011, or in the text of a `Number` from pyerrors.
_ATTACHED_ERROR = re.compile(r"\d ?\(\d|±|\+/-|\+-(?!.*[ijm])|pm|error")


class Frame:
    """Rows with no errors are a history if a column counts them, or if they are `ordered` anyway.

    Args:
        naming: What `--columns` said.
        given: Each column's name as it is written, and its cells.
        lines: Each row's line, or its number if the source is no text.
        declared: The labels that hold for all rows, by role.

    Attributes:
        names: The columns' names, as `--columns` renames them.
        used: The cells of the columns that are used.
        unused: The names of the others, or their numbers where a name would not tell them, and their cells.
    """

    def __init__(
        self,
        naming: Naming,
        given: Sequence[tuple[str, Any]],
        lines: np.ndarray,
        declared: Mapping[str, str],
        ordered: bool,
    ) -> None:
        self.lines, self.declared = lines, declared
        written, numbers = [name for name, _ in given], range(1, len(given) + 1)
        self.names = names = list(map(naming.name, written, numbers))
        columns = _with_errors_attached(list(map(naming.column, written, numbers)))
        first_row = [str(cells[0]) for _, cells in given]
        has_errors = any(
            column.role in ERRORS or column.role == "value" and _ATTACHED_ERROR.search(cell)
            for column, cell in zip(columns, first_row, strict=True)
        )
        for at, name in enumerate(names):
            # A step of whole numbers counts. So does the index of pandas, which comes first and has no name.
            may_count = name == "step" and not has_errors or not at and name in ("", "unnamed:_0")
            if may_count and _WHOLE.fullmatch(first_row[at]):
                columns[at] = Column("ignore") if has_errors or COUNT in columns else COUNT
        self.is_history = not has_errors and (ordered or COUNT in columns)
        self.used: dict[Column, Any] = {}
        self.unused: list[tuple[str, Any]] = []
        # Of two columns with one meaning, the one with the usual name wins, or else the first.
        for at, column in sorted(enumerate(columns), key=lambda pair: pair[1].role != names[pair[0]]):
            if column not in self.used and self._is_of_use(column, columns):
                self.used[column] = given[at][1]
            elif column.role != "ignore":
                is_named = written[at] and written.count(written[at]) == 1
                self.unused.append((written[at] if is_named else str(at + 1), given[at][1]))
        if not self.having("value", *CONFIGURATIONS):
            raise ValueError(f"no column of {names} gives values; name them, as in --columns {names[-1]}=polyakov")

    def having(self, *roles: str) -> dict[Column, Any]:
        return {column: cells for column, cells in self.used.items() if column.role in roles}

    def labels(self, row: int) -> dict[str, str]:
        """By role. A column beats a declaration, and several may tell chains apart together."""
        labels: dict[str, str] = {}
        for column, cells in self.having(*LABELS, *OF_TABLES).items():
            labels[column.role] = f"{labels.get(column.role, '')} {text_of(cells[row])}".strip()
        return {**self.declared, **labels}

    def __str__(self) -> str:
        return ("a history of " if self.is_history else "a table of ") + ", ".join(map(str, self.used))

    def _is_of_use(self, column: Column, columns: list[Column]) -> bool:
        """A long table has a column `value`, and a wide one a column for each observable."""
        if column.role in ("value", *ERRORS):
            return column._replace(role="value", imaginary=False) in ([VALUE] if VALUE in columns else columns)
        return column.role in LABELS | (OF_HISTORIES if self.is_history else OF_TABLES)


def text_of(cell: Any) -> str:
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def _with_errors_attached(columns: list[Column]) -> list[Column]:
    """A bare `err` is that of the column before it. In `re im err`, it is the real part's."""
    for at, column in enumerate(columns[1:], 1):
        if column in map(Column, ERRORS) and columns[at - 1].role in ("value", *ERRORS):
            attached = columns[at - 1]._replace(role=column.role)
            real = attached._replace(imaginary=False)
            columns[at] = attached if real in columns[:at] else real
    return columns
