"""The rows of a text file on their way to their blocks.

A history's go in large batches. A table's wait for the end of the file, so that one too large is refused unparsed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from comparison.reading import frames, numerals
from comparison.reading.declarations import Declared
from comparison.reading.histories import HistoryBlock
from comparison.reading.notices import at_line
from comparison.reading.rows import Cut, RowFormat, in_columns
from comparison.reading.tables import TableBlock
from reference.point import COUPLINGS


class Section(NamedTuple):
    """A block, how its rows are written, and its header's line."""

    block: TableBlock | HistoryBlock
    format: RowFormat
    line: int


class Batches:
    def __init__(self) -> None:
        self._tables: list[tuple[Section, Declared, str | Cut, int]] = []
        self._history: list[tuple[Any, np.ndarray]] = []
        self._of_history: tuple[Section, Declared] | None = None
        self._rows = 0

    def add(self, section: Section, declared: Declared, rows: str | Cut, line: int) -> None:
        """A run of plain rows, or one row that is already cut. Raises ValueError if that is no row of a history."""
        if not isinstance(section.block, HistoryBlock):
            return self._tables.append((section, declared, rows, line))
        if self._of_history != (section, declared):
            self.flush()
            self._of_history = section, declared
        if isinstance(rows, Cut):
            self._history.append((section.format.converted(section.block, rows.cells), np.array([line])))
        else:
            self._history.append((rows, np.arange(line, line + rows.count("\n"), section.format.lines)))
        self._rows += len(self._history[-1][1])
        if self._rows >= frames.CHUNK:
            self.flush()

    def flush(self) -> None:
        if not self._history or not self._of_history:
            return
        (block, written, _), declared = self._of_history
        assert isinstance(block, HistoryBlock)
        parts = []
        for is_text, some in itertools.groupby(self._history, lambda each: isinstance(each[0], str)):
            rows, lines = zip(*some, strict=True)
            parts.append(written.parsed(block, "".join(rows), np.concatenate(lines)) if is_text else in_columns(rows))
        columns = {at: np.concatenate([part[at] for part in parts]) for at in parts[0]}
        numbers, self._history, self._rows = np.concatenate([lines for _, lines in self._history]), [], 0
        block.add(columns | {at: frames.labels_of(columns[at]) for at in block.label_places}, declared, numbers)

    def finish(self) -> None:
        self.flush()
        with at_line(0):
            numerals.check_decimal_marks(self._table_rows())

    def _table_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Hands each row to its table, and yields its numbers."""
        for (block, written, _), declared, rows, first in self._tables:
            assert isinstance(block, TableBlock)
            numeric = block.layout.places(*COUPLINGS, "step", "value", "error", "systematic")
            guess, split = (rows.guess, [rows.cells]) if isinstance(rows, Cut) else ("", written.split(rows))
            for line, cells in zip(itertools.count(first, written.lines), split):
                block.add(cells, declared, line, guess)
                yield line, [cells[at] for at in numeric]
