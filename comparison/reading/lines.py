"""Text as frames. Each line is a row, a header, a declaration, or prose, which is not used.

A pattern finds the runs of rows that fit the header, and pandas parses them. Other lines are looked at one by one.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from comparison.reading import numerals, patterns
from comparison.reading.columns import ERRORS, LABELS, PLACING
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.notices import at_line
from comparison.reading.patterns import SEPARATORS


class TextReader:
    """Of one file or sheet.

    Attributes:
        separator: That of the present block, whose columns have the `names`. Both are empty before the first.
        prose: By line, the text since the last row that is no declaration. One may prove to be a header.
        declarations: By line, those since the last row.
        rows: By their first lines, the runs of rows that are not yet parsed.
    """

    separator, names = "", list[str]()

    def __init__(self, gathered: Gathered) -> None:
        self.gathered, self.naming = gathered, gathered.naming
        self.declared: dict[str, str] = {}
        self.prose: dict[int, str] = {}
        self.declarations: dict[int, str] = {}
        self.rows: dict[int, str] = {}

    def frames(self, pieces: Iterable[str]) -> Iterator[Frame]:
        line = 1
        for piece in map(patterns.with_cells_joined, pieces):
            position = 0
            while position < len(piece):
                with at_line(line):
                    if self.separator and not self.prose and (run := self.run.match(piece, position)):
                        text = self._keep(run[0], line)
                    else:
                        text = yield from self._sort(piece, position, line)
                position, line = position + len(text), line + text.count("\n")
            yield from self._parsed()
            if re.search(r"\b0\.0*\Z", piece[-20:]):
                self.gathered.guess("the last number may be cut off; if it is whole, end the line", line)
        for line, text in (self.prose | self.declarations).items():
            self._leave_out(text, line)

    def _sort(self, piece: str, position: int, line: int) -> Generator[Frame, None, str]:
        """Take in the line at this position, and return its text."""
        text = piece[position : piece.find("\n", position) + 1 or None]
        if given := self._declaration(text):
            yield from self._parsed()
            if labels := self.gathered.declared(given):
                self.declared, self.declarations[line] = self.declared | labels, text
            return text
        if patterns.MAY_BE_A_ROW.match(text):
            header, separator, names = self._header_above(piece, position, "±" in text)
            row = names and patterns.row(separator, names).match(piece, position)
            # Only a method's name may start as a comment does.
            if row and (text[0] != "#" or self.naming.role(names[0]) == "method"):
                if header is not None:
                    yield from self._parsed()
                    self.separator, self.names = separator, names
                    self.run = patterns.run_of_rows(separator, names)
                    self.prose.pop(header, None)
                return self._keep(row[0], line)
            if names and not text.endswith("\n"):
                self.gathered.notice("the file ends in the middle of this row, which was left out", line)
                return text
            self._refuse_numbers(text, names)
        if patterns.WORD.search(text):
            self.prose[line] = text
        return text

    def _declaration(self, text: str) -> dict[str, str]:
        """Its names and values, if it is nothing else, and one of them is ours."""
        given = patterns.names_and_values(text)
        roles = {self.naming.role(name): value for name, value in given.items()}
        is_plain = all(numerals.is_number(roles.get(role, "0")) for role in ("extent", "tau", "kappa", "mu", "step"))
        return given if is_plain and roles.keys() & {*LABELS, "cpu_seconds", "ignore"} else {}

    def _header_above(self, piece: str, position: int, has_error: bool) -> tuple[int | None, str, list[str]]:
        """The line, the separator and the names for the row at this position. With no new header, the line is None.

        A line whose names are mostly known is a header in any case. One with fewer is, if the row fits it. Of several,
        one that is no comment wins, and then the one with the most known names, and then the last.
        """
        found: dict[tuple, Any] = {(): (None, self.separator, self.names)}
        for line, separator in itertools.product([0] if self.naming.names else self.prose, SEPARATORS):
            text = self.prose.get(line, "")
            names = self.naming.names or _split(*patterns.bare_header(text, separator))
            roles = [self.naming.column(name, number).role for number, name in enumerate(names, 1)]
            known = sum(map(bool, roles)) * (not any(map(numerals.is_number, names)))
            is_sure = known > max(1, len(names) / 2)
            if has_error and not patterns.row(separator, names).match(piece, position):
                # Under the two names value and error, a ± b is one cell.
                names = [name for name in names if self.naming.role(name) not in ERRORS]
            fits = bool(patterns.row(separator, names).match(piece, position))
            if is_sure or known and fits and self.separator in separator:
                found.setdefault((is_sure, fits, text[:1].isalpha(), known, line), (line, separator, names))
        return found[max(found)]

    def _refuse_numbers(self, text: str, names: list[str]) -> None:
        """A line that fits no header is prose only if it is mostly words."""
        words = patterns.WORD.findall(text)
        if text[0] != "#" and 2 * sum(map(numerals.is_number, words)) >= len(words) + (not names):
            raise ValueError(
                f"no header with names that we know fits this row, under {names or 'none'}. Write each row whole and "
                "on one line, with - in an empty cell and quotes round a decimal comma among commas; or name all "
                "columns in order, as in --columns mu polyakov polyakov_err, with - for one to skip"
            )

    def _keep(self, rows: str, line: int) -> str:
        for number, text in self.prose.items():
            roles = set(map(self.naming.role, patterns.NAME_AND_SIGN.findall(text)))
            if roles.intersection(PLACING, self.declared) and self.gathered.is_open(text):
                raise ValueError(f"line {number}: it may change what is declared; write it as # mu = 2, or remove it")
            self._leave_out(text, number)
        self.prose, self.declarations, self.rows[line] = {}, {}, rows
        return rows

    def _leave_out(self, text: str, line: int) -> None:
        if self.gathered.is_open(text):
            advice = "declare what holds for the rows below as in # dt = 0.01, or give --columns unused=ignore"
            self.gathered.guess(f"its numbers were not used; {advice}", line)
        else:
            self.gathered.notice("not data, and not used", line)

    def _parsed(self) -> Iterator[Frame]:
        """The rows that are waiting, if any. Cells beside errors stay text, since their digits count."""
        if not self.rows:
            return
        lines = np.concatenate([first + np.arange(rows[:-1].count("\n") + 1) for first, rows in self.rows.items()])
        text, self.rows = "".join(self.rows.values()), {}
        if any(mark in text for mark in "#!%/"):
            for found in patterns.TRAILING_COMMENT.finditer(text):
                self._leave_out(found[0], lines[text.count("\n", 0, found.start())])
            text = patterns.TRAILING_COMMENT.sub("", text)
        roles = {at: self.naming.column(name, at + 1).role for at, name in enumerate(self.names)}
        labels = {at: "category" for at in roles if roles[at] in LABELS.keys() - {"step"}}
        rows = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=self.separator.replace(" ", r"\s+"),
            names=list(roles),
            usecols=roles.keys(),
            index_col=False,
            dtype=object if ERRORS.keys() & roles.values() else labels,
            decimal="," if self.separator != "," and re.search(r"\b0,\d", text[:1000]) else ".",
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
        given = [(name, rows[at].values) for at, name in enumerate(self.names)]
        ordered = bool(self.naming.names) or "resamples" in self.declared | self.gathered.placer.flags
        with at_line(lines[0]):
            yield Frame(self.naming, given, lines[: len(rows)], self.declared, ordered)


def _split(text: str, separator: str) -> list[str]:
    text = " ".join(text.split()) if separator == " " else text
    return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
