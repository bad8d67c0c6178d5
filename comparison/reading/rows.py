"""The rows under one header, as text: cut into cells one by one, or many plain ones at once."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from comparison.reading import cells, numerals
from comparison.reading.columns import Column, Quantity
from comparison.reading.histories import HistoryBlock
from comparison.reading.layout import Layout
from comparison.reading.notices import at_line
from comparison.reading.text import name_of
from reference.observables import has_distance
from reference.point import COUPLINGS

_STARTS_AS_NUMBER = r"(?=[-+]?(?:[.\d(]|(?i:nan|inf)))"
_IMAGINARY_TERM = re.compile(r" ?([+-]) ?([\d.]+(?:[eE][+-]?\d+)?)(?:im|j|i)\b")
_THOUSANDS = {".": re.compile(r"[1-9]\d{0,2}(?:[,' ]\d{3})+"), ",": re.compile(r"[1-9]\d{0,2}(?:[.' ]\d{3})+")}
LACKS_A_CELL = "the row lacks a cell, which was taken to be its last; fill it in, with - if it is empty"


class Cut(NamedTuple):
    """A row's cells, the comment after it, and what to say if it was short."""

    cells: list[str]
    comment: str = ""
    notice: str = ""
    guess: str = ""


class RowFormat:
    """pandas and R put a row's number before it, and no name above that: `skipped` is then 1."""

    def __init__(self, columns: Sequence[Column], delimiter: str, skipped: int) -> None:
        self.columns, self.delimiter, self.skipped = columns, delimiter, skipped
        self.lines, self.is_history = 1, False

    def cut(self, line: str) -> Cut | None:
        """None unless it fits the columns."""
        bare, comment = cells.without_trailing_comment(line)
        ends_in_text = self.delimiter != " " and self.columns[-1].role in ("", "method", "chain")
        for written, remark in [(bare, comment), (line, "")] if comment and not ends_in_text else [(line, "")]:
            for row in cells.readings(written, self.delimiter):
                row, width = row[self.skipped :], len(self.columns)
                if len(row) >= width and not any(row[width:]):
                    return Cut(row[:width], remark)
                if len(row) < width and (completed := self._completed(row)):
                    return completed._replace(comment=remark)
        return None

    def _completed(self, row: list[str]) -> Cut | None:
        lacking, roles = self.columns[len(row) :], [column.role for column in self.columns]
        may_lack = len(row) > 1 and not any(map(self._is_needed, lacking))
        padded = Cut(row + [""] * len(lacking))
        if self.delimiter != " " and may_lack:
            if any(column.role in ("step", "value", "error", "systematic") for column in lacking):
                return padded._replace(guess=LACKS_A_CELL)
            is_named = any(column.written for column in lacking)
            return padded._replace(notice="the row ends early, but has all that is needed" if is_named else "")
        # Spaces cannot mark an empty cell, and most observables have no distance.
        is_long = self.delimiter == " " and len(lacking) == 1 and {"observable", "distance"} <= set(roles)
        if not is_long or any(has_distance(name_of(cell)) for cell in row):
            return None
        at = roles.index("distance")
        if may_lack and at < len(row) and (row[at] == "0" or numerals.is_blank(row[at])):
            return padded._replace(guess=LACKS_A_CELL)
        return Cut([*row[:at], "", *row[at:]])

    def _is_needed(self, column: Column) -> bool:
        if self.is_history:
            return bool(column.role)
        if column.role in ("value", "error"):
            is_long = any(own.quantity == Quantity() and own.role == "value" for own in self.columns)
            return not is_long or name_of(column.written) in ("value", "mean", "error")
        return column.role in ("method", "lattice", "observable", *COUPLINGS)

    def settle(self, layout: Layout, first_row: str) -> None:
        """Set `plain`, which matches a run of rows that need no care: whole, with no comment, and like the first."""
        self.columns, self.is_history, first = layout.columns, layout.is_history, list(map(str, layout.first))
        # Fortran's list-directed output breaks a row into lines.
        parts = first_row.split("\n") if self.delimiter == " " and '"' not in first_row else [first_row]
        breaks, self.lines = np.cumsum([len(cells.split(part, " ")) for part in parts[:-1]]), len(parts)
        values = layout.places("value")
        self._complex = [at for at in values if self.is_history and re.search(r"[ijm)]$", first[at], re.I)]
        self._in_pairs = any("," in first[at] for at in self._complex)
        marks = "".join(first[at] for at in values if at not in self._complex)
        counts = "" if "." in marks else "".join(first[at] for at in layout.places("sweep"))
        self._decimal = "," if "," in marks + counts and self.delimiter != "," else "."
        self._has_d_exponents = bool(re.search(r"\d[dD][+-]\d", " ".join(first)))

        mark, pad = (r"\s", "") if self.delimiter == " " else (re.escape(self.delimiter), " *+")
        word = rf'[^{mark}\n"#!%/\\\[{{]' + ("++" if self.delimiter == " " else "*+")
        patterns = [rf'{pad}(?:"[^"\n]*+"{pad}|{word})'] * (self.skipped + len(first))
        for at in layout.places("value", "error", "sweep", *COUPLINGS):
            number = rf"(?:\([^()\n]*+\){pad}|{word}(?: [+-] {word})?)" if at in self._complex else word
            # The second form holds the first, which is much quicker to match.
            usual = "" if at in self._complex else rf"[-+]?+[.0-9][-+.0-9eE]*+(?=[{self.delimiter}\n])|"
            patterns[self.skipped + at] = f"{pad}(?>{usual}{_STARTS_AS_NUMBER}{number})"
        if self.delimiter == " ":
            gaps = [r"[ \t]*+\n[ \t]*+" if at in breaks else r"[ \t]++" for at in range(1, len(patterns))]
            row = r"[ \t]*+" + "".join(map(str.__add__, patterns, [*gaps, r"[ \t]*+"]))
        else:
            row = mark.join(patterns) + f"[{mark} ]*+"
        self.plain = re.compile(rf"(?:{row}\n)++")

    def split(self, run: str) -> list[list[str]]:
        """The cells of a table's plain rows."""
        end = self.skipped + len(self.columns)
        return [cells.split(row, self.delimiter)[self.skipped : end] for row in self._unwrapped(run).split("\n")[:-1]]

    def parsed(self, block: HistoryBlock, run: str, lines: np.ndarray) -> dict[int, np.ndarray]:
        """The columns of a history's plain rows. Whatever pandas cannot read is read, or refused, row by row."""
        run = self._unwrapped(run)
        try:
            return self._by_pandas(block, run)
        except ValueError:
            rows = []
            for line, row in zip(lines, run.split("\n"), strict=False):
                with at_line(int(line)):
                    rows.append(self.converted(block, (self.cut(row) or Cut([""] * len(self.columns))).cells))
            return in_columns(rows)

    def converted(self, block: HistoryBlock, row: Sequence[str]) -> dict[int, str | complex]:
        numbers = {at: self._number(row[at], self.columns[at]) for at in block.number_places}
        return {at: row[at] for at in block.label_places} | numbers

    def _unwrapped(self, run: str) -> str:
        if self.lines == 1:
            return run
        return "".join(" ".join(row) + "\n" for row in zip(*[iter(run.split("\n"))] * self.lines, strict=False))

    def _by_pandas(self, block: HistoryBlock, run: str) -> dict[int, np.ndarray]:
        if self._has_d_exponents:
            run = re.sub(r"(?<=[\d.])[dD](?=[+-]\d)", "e", run)
        # pandas reads no complex numbers, so each becomes two columns. That must not touch a label.
        places = self.skipped + np.cumsum([0, *(1 + (at in self._complex) for at in range(len(self.columns)))])
        if self._complex:
            if any(re.search(r"[(),]|\d(im|i|j)\b", str(block.layout.first[at])) for at in block.label_places):
                raise ValueError
            if self._in_pairs:
                parted, count = run.replace(",", self.delimiter), run.count("(")
            else:
                parted, count = _IMAGINARY_TERM.subn(lambda term: self.delimiter + term[1] + term[2], run)
            if count != len(self._complex) * run.count("\n"):
                raise ValueError
            run = parted.replace("(", "").replace(")", "")
        frame = pd.read_csv(
            io.StringIO(run),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=None,
            dtype={places[at]: object for at in block.label_places},
            decimal=self._decimal,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
        if frame.shape[1] < places[-1] or (frame.iloc[:, places[-1] :] != "").any(axis=None):
            raise ValueError

        def numbers(at: int, part: int = 0) -> np.ndarray:
            column = frame[places[at] + part]
            if column.dtype.kind in "if":
                return column.to_numpy(float)
            return np.array([self._number(str(cell), self.columns[at]) for cell in column.tolist()])

        found = {at: numbers(at) for at in block.number_places}
        found |= {at: found[at] + 1j * numbers(at, 1) for at in self._complex}
        return found | {at: frame[places[at]].to_numpy(object) for at in block.label_places}

    def _number(self, cell: str, column: Column) -> complex:
        """A float, unless it is written as a complex number."""
        if column.role == "sweep" and _THOUSANDS[self._decimal].fullmatch(cell):
            return float(re.sub(r"\D", "", cell))
        try:
            # Python alone would read 1_0 as ten.
            return float(cell.replace("_", "?"))
        except ValueError:
            real, imaginary = numerals.parts(cell, column.written)
        if real.error is not None:
            raise ValueError(f"{column.written} has an error here and none in the first row; give all or none")
        return real.value if imaginary is None else complex(real.value, imaginary.value)


def in_columns(rows: Sequence[dict[int, str | complex]]) -> dict[int, np.ndarray]:
    return {at: np.array([row[at] for row in rows], object if isinstance(rows[0][at], str) else None) for at in rows[0]}


def misfit(line: str, delimiter: str, wanted: int, header_line: int) -> ValueError:
    line = line.partition("\n")[0]
    count = len(cells.split(line, delimiter if delimiter in line else "," if "," in line else " "))
    advice = "Complete or remove the row"
    if count > wanted and delimiter == ",":
        advice = "Decimal commas need quotes, or semicolons between the columns"
    header = f"the header on line {header_line} has" if header_line else "--columns names"
    return ValueError(f"{count} cells, but {header} {wanted}. {advice}, or name every column with --columns")
