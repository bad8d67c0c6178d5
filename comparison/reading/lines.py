"""Text as frames. Each line is a row, a header, a declaration, or prose, which is not used.

A pattern finds the runs of rows that fit the header, and pandas parses them. Other lines are looked at one by one.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from comparison.reading import numerals, patterns
from comparison.reading.columns import ERRORS, LABELS, PLACING
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.notices import at_line

# Of the lines above a row, this many are tried as its header.
MOST_HEADERS = 10
NO_FIT = (
    "no header with names that we know fits this row. Write each row whole and on one line, with - in an empty cell "
    "and quotes round a decimal comma among commas; or name all columns in order, as in --columns mu polyakov "
    "polyakov_err, with - for one to skip"
)


class Header(NamedTuple):
    """A line as the header of a row. Of several, the greatest wins. It `is_sure` if most of its names are `known`."""

    is_sure: bool = False
    fits: bool = False
    is_no_comment: bool = False
    known: int = 0
    line: int = 0
    has_the_separator: bool = False
    names: list[str] = []


class TextReader:
    """Of one file or sheet.

    Attributes:
        header: That of the present block, whose cells the `separator` parts.
        prose: By line, the text since the last row that is no declaration.
        headers: Those lines of it that may prove to be a header.
        rows: By their first lines, the runs of rows that are not yet parsed.
    """

    header, separator = Header(), ""

    def __init__(self, gathered: Gathered) -> None:
        self.gathered, self.naming = gathered, gathered.naming
        self.declared: dict[str, str] = {}
        self.prose: dict[int, str] = {}
        self.headers: list[int] = []
        self.rows: dict[int, str] = {}

    def frames(self, pieces: Iterable[str]) -> Iterator[Frame]:
        line = 1
        for piece in map(patterns.with_cells_joined, pieces):
            position = 0
            while position < len(piece):
                with at_line(line):
                    if self.separator and not self.headers and (run := self.run.match(piece, position)):
                        text = self._keep(run[0], line)
                    else:
                        text = yield from self._sort(piece, position, line)
                position, line = position + len(text), line + text.count("\n")
            yield from self._parsed()
            if patterns.MAY_BE_CUT_OFF.search(piece[-1000:]):
                self.gathered.guess("the last number may be cut off; if it is whole, end the line", line)
        for line, text in self.prose.items():
            self._leave_out(text, line)

    def _sort(self, piece: str, position: int, line: int) -> Generator[Frame, None, str]:
        """Take in the line at this position, and return its text."""
        text = piece[position : piece.find("\n", position) + 1 or None]
        if given := self._declaration(text):
            yield from self._parsed()
            self.declared = self.declared | self.gathered.declare(given)
            return text
        words = patterns.WORD.findall(patterns.bare_header(text))
        numbers = sum(map(numerals.is_number, words))
        if patterns.MAY_BE_A_ROW.match(text):
            header, separator = self._header_above(piece, position, "±" in text)
            row = header.names and patterns.row(separator, len(header.names)).match(piece, position)
            # Only a method's name may start as a comment does.
            if row and (text[0] != "#" or self.naming.role(header.names[0]) == "method"):
                if header is not self.header:
                    yield from self._parsed()
                    self.header, self.separator, self.headers = header, separator, []
                    self.run = patterns.run_of_rows(separator, len(header.names))
                    self.prose.pop(header.line, None)
                return self._keep(row[0], line)
            if header.names and not text.endswith("\n"):
                self.gathered.notice("the file ends in the middle of this row, which was left out", line)
                return text
            # A title above the header may be half numbers, as `Run 3` is.
            if text[0] != "#" and 2 * numbers >= len(words) + (not header.names):
                raise ValueError(NO_FIT)
        if words:
            self.prose[line] = text
            self.headers += [line] if not numbers and re.search("[A-Za-z]", text) else []
        return text

    def _declaration(self, text: str) -> dict[str, str]:
        """Its names and values, if it is nothing else, and one of them is ours."""
        given = patterns.names_and_values(text)
        roles = {self.naming.role(name): value for name, value in given.items()}
        is_plain = all(numerals.is_number(roles.get(role, "0")) for role in ("extent", "tau", "kappa", "mu", "step"))
        return given if is_plain and roles.keys() & {*LABELS, "cpu_seconds", "ignore"} else {}

    def _header_above(self, piece: str, position: int, has_error: bool) -> tuple[Header, str]:
        """The header and the separator of the row at this position. They are the present ones, unless a line is better.

        A line that is sure is a header in any case. One with fewer known names is, if the row fits it.
        """
        found = {}
        lines = [0] if self.naming.names else self.headers[-MOST_HEADERS:]
        for line, separator in itertools.product(lines, patterns.SEPARATORS):
            text = self.prose.get(line, "")
            names = self.naming.names or _names_in(patterns.bare_header(text), separator)
            known = sum(bool(self.naming.column(name, number).role) for number, name in enumerate(names, 1))
            is_sure = known > max(1, sum(map(bool, names)) / 2)
            if has_error and not patterns.row(separator, len(names)).match(piece, position):
                # Under the two names value and error, a ± b is one cell.
                names = [name for name in names if self.naming.role(name) not in ERRORS]
            fits = bool(patterns.row(separator, len(names)).match(piece, position))
            if is_sure or known and fits and self.separator in ("", separator):
                found[separator, line] = Header(
                    is_sure, fits, text[:1].isalpha(), known, line, separator in text, names
                )
        if not found:
            return self.header, self.separator
        best = max(found, key=lambda key: found[key][:-1])
        return found[best], best[0]

    def _keep(self, rows: str, line: int) -> str:
        for number, text in self.prose.items():
            roles = set(map(self.naming.role, patterns.NAME_AND_SIGN.findall(text)))
            if roles.intersection(PLACING, self.declared) and self.gathered.is_open(text):
                raise ValueError(f"line {number}: it may change what is declared; write it as # mu = 2, or remove it")
            # Within a block, a word for each column or the name of an observable may head other things than we think.
            roles_of_words = list(map(self.naming.role, patterns.WORD.findall(text)))
            may_head = number in self.headers and (
                len(roles_of_words) == len(self.header.names) or "value" in roles_of_words
            )
            self._leave_out("0" if may_head else text, number)
        self.prose, self.headers, self.rows[line] = {}, [], rows
        return rows

    def _leave_out(self, text: str, line: int) -> None:
        if self.gathered.is_open(text):
            advice = "write it as a header or as in # dt = 0.01, or give --columns unused=ignore"
            self.gathered.guess(f"it was not used, but may say something of the rows; {advice}", line)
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
        names = dict(enumerate(self.header.names))
        roles = {at: self.naming.column(name, at + 1).role for at, name in names.items()}
        labels = {at: "category" for at in names if roles[at] in LABELS.keys() - {"step"}}
        rows = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=self.separator.replace(" ", r"\s+"),
            names=list(names),
            usecols=list(names),
            index_col=False,
            dtype=object if ERRORS.keys() & roles.values() else labels,
            decimal="," if self.separator != "," and re.search(r"\b0,\d", text[:1000]) else ".",
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
        given = [(name, rows[at].values) for at, name in names.items()]
        ordered = bool(self.naming.names) or "resamples" in self.declared | self.gathered.placer.flags
        with at_line(lines[0]):
            yield Frame(self.naming, given, lines[: len(rows)], self.declared, ordered)


def _names_in(header: str, separator: str) -> list[str]:
    """A comment's names may be parted by commas or spaces, whatever parts the rows."""
    if separator == " " or separator not in header.strip() + "\t":
        header, separator = re.sub(r"[\s,;|&]+", " ", header).strip(), " "
    return [name.strip() for name in next(csv.reader([header], delimiter=separator, skipinitialspace=True))]
