"""Long runs of a history's rows, parsed by pandas. Whatever is not just like the first row is left to `blocks`."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import numerals
from comparison.reading.frames import labels_of
from comparison.reading.intake import Block

_COMMENT_OR_BLANK = re.compile(r"\n[ \t]*(?:[#%!\n]|//)")
_NO_NUMBER_FIRST = re.compile(r"\n[ \t]*[^-+.\d \t]")
_IMAGINARY_TERM = re.compile(r" ?([+-]) ?([\d.]+(?:[eE][+-]?\d+)?)(?:im|j|i)\b")


class Bulk:
    """For the rows of one block. `first` has the cells of the first, which follow `skipped` others."""

    def __init__(self, block: Block, first: Sequence[str], delimiter: str, skipped: int) -> None:
        self.block, self.delimiter = block, delimiter
        # pandas reads no complex numbers, so each becomes two columns.
        self.complex = {at for at, cell in enumerate(first) if numerals.is_numeric(cell) and numerals.parts(cell)[1]}
        self.in_pairs = any("," in first[at] for at in self.complex)
        self.places = skipped + np.cumsum([0, *(1 + (at in self.complex) for at in range(len(first)))])
        numbers = " ".join(first[at] for at in block.number_places if at not in self.complex)
        self.decimal = "," if "," in numbers and delimiter != "," else "."
        self.has_d_exponents = bool(re.search(r"\d[dD][+-]\d", " ".join(first)))
        self.ends_blank = not first[-1]
        self.irregular = _NO_NUMBER_FIRST if skipped or 0 in block.number_places else _COMMENT_OR_BLANK
        # The text is rewritten as a whole, which must not touch a label.
        labels = " ".join(first[at] for at in block.label_places)
        self.is_safe = not (self.complex and re.search(r"[(),]|\d(im|i|j)\b", labels))

    def end_of_run(self, piece: str, position: int, end: int) -> int:
        """Where the first line from `position` on starts that is plainly no row."""
        if self.irregular.match("\n" + piece[position : position + 80]):
            return position
        found = self.irregular.search(piece, position, end)
        return found.start() + 1 if found else end

    def columns(self, lines: str) -> dict[int, Any] | None:
        """For `Block.add_columns`. None unless every line is a whole row."""
        block, count = self.block, lines.count("\n")
        try:
            frame = pd.read_csv(
                io.StringIO(self._plain(lines)),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=None,
                dtype={self.places[at]: object for at in block.label_places},
                decimal=self.decimal,
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
            last = frame.iloc[:, -1]
            lacks_cells = not self.ends_blank and last.dtype.kind not in "if" and (last == "").any()
            if not self.is_safe or frame.shape != (count, self.places[-1]) or lacks_cells:
                return None
            found = {at: _numbers(frame[self.places[at]]) for at in block.number_places}
            for at in self.complex & set(found):
                found[at] = found[at] + 1j * _numbers(frame[self.places[at] + 1])
        except ValueError:
            return None
        return found | {at: labels_of(frame[self.places[at]].to_numpy()) for at in block.label_places}

    def _plain(self, lines: str) -> str:
        if self.has_d_exponents:
            lines = re.sub(r"[dD](?=[+-]\d)", "e", lines)
        if not self.complex:
            return lines
        if self.in_pairs:
            lines = lines.replace(",", self.delimiter)
        else:
            lines = _IMAGINARY_TERM.sub(lambda term: self.delimiter + term[1] + term[2], lines)
        return lines.replace("(", "").replace(")", "")


def number_in(cell: str, column: str) -> complex:
    """A cell of a history. It is a float unless it is written as a complex number."""
    try:
        # Python alone would read 1_0 as ten.
        return float(cell.replace("_", "?"))
    except ValueError:
        pass
    try:
        real, imaginary = numerals.parts(cell)
    except ValueError as error:
        raise ValueError(f"{column} {error}; mend or remove the row") from None
    if real.error is not None:
        raise ValueError(f"{column} has an error here and none in the first row; give it one in all rows, or in none")
    return real.value if imaginary is None else complex(real.value, imaginary.value)


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "if":
        return column.to_numpy(float)
    return np.array([number_in(str(cell), "") for cell in column.tolist()])
