"""Text as frames. Each line is a row, a header, a declaration or prose, as docs/judging.md describes.

A header is known only by the row below it. So lines of words are held as prose until a row comes, and the best of
them then becomes the header. A pattern finds the following rows that fit it, and pandas parses them all at once.
Only the other lines are looked at one by one, which keeps long histories fast.

A frame is some rows under one header, with what was declared about them. A role is what a name means, such as `step` or
`value`, and `columns` lists them. Text is open if it is not used though it holds numbers; see `gathered`.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from comparison.reading import numerals, patterns
from comparison.reading.columns import ERRORS, LABELS, PLACING
from comparison.reading.frames import Frame
from comparison.reading.gathered import NUMBERS, Gathered
from comparison.reading.notices import at_line
from reference.couplings import COUPLINGS, IMAGINARY_COLUMNS

# Of the lines above a row, this many are tried as its header.
MOST_HEADERS = 10
NO_FIT = (
    "no header with names that we know fits this row. Write each row whole and on one line, with - in an empty cell "
    "and quotes round a decimal comma among commas; or name all columns in order, as in --columns mu polyakov "
    "polyakov_err, with - for one to skip"
)


class Header(NamedTuple):
    """The `names` of the columns, the `separator` of the cells below, and the `line`, which is 0 for `--columns`."""

    names: Sequence[str] = ()
    separator: str = ""
    line: int = 0

    def row_at(self, piece: str, position: int) -> re.Match[str] | None:
        """The row that starts at this `position` in a `piece` of text, if it has a cell for each name."""
        return patterns.row(self.separator, len(self.names)).match(piece, position) if self.names else None


class TextReader:
    """Reads one file or sheet.

    Args:
        gathered: Takes the notices and the declarations.

    Attributes:
        header: That of the present block of rows. It has no names until the first row is met.
        declared: The labels that hold for the next rows, by role.
        prose: By line, the text since the last row that is no declaration.
        candidates: The lines of that prose which may prove to be a header, since they have words and no number.
        rows: The runs of rows that are not yet parsed, by their first lines.
    """

    def __init__(self, gathered: Gathered) -> None:
        self.gathered, self.naming = gathered, gathered.naming
        self.header = Header()
        self.declared: dict[str, str] = {}
        self.prose: dict[int, str] = {}
        self.candidates: list[int] = []
        self.rows: dict[int, str] = {}

    def frames(self, pieces: Iterable[str]) -> Iterator[Frame]:
        """The frames of a text that comes in `pieces` of whole lines."""
        line = 1
        for piece in map(patterns.with_cells_joined, pieces):
            position = 0
            while position < len(piece):
                with at_line(line):
                    taken = yield from self._take(piece, position, line)
                position += len(taken)
                line += taken.count("\n")
            yield from self._parsed()
            if patterns.MAY_BE_CUT_OFF.search(piece[-1000:]):
                self.gathered.guess("the last number may be cut off; if it is whole, end the line", line)
        for line, text in self.prose.items():
            self._leave_out(text, line)

    def _take(self, piece: str, position: int, line: int) -> Generator[Frame, None, str]:
        """Take in the line or the run of rows at this position, and return its text.

        A declaration or a new header ends the frame of the rows above it, which is then yielded.
        """
        if self.header.names and not self.candidates:
            run = patterns.run_of_rows(self.header.separator, len(self.header.names)).match(piece, position)
            if run:
                return self._keep(run[0], line)

        # The last line may have no line end. `find` then gives -1, and the slice runs to the end.
        text = piece[position : piece.find("\n", position) + 1 or None]
        declaration = patterns.names_and_values(text)
        if self._is_ours(declaration):
            yield from self._parsed()
            self.declared = self.declared | self.gathered.declare(declaration)
            return text

        words = patterns.WORD.findall(patterns.bare_header(text))
        numbers = sum(map(numerals.is_number, words))
        if patterns.MAY_BE_A_ROW.match(text):
            header = self._best_header(piece, position, "±" in text)
            row = header.row_at(piece, position)
            # Only a method's name may start as a comment does.
            if row and (text[0] != "#" or self.naming.role(header.names[0]) == "method"):
                if header is not self.header:
                    yield from self._parsed()
                    self.header, self.candidates = header, []
                    self.prose.pop(header.line, None)
                return self._keep(row[0], line)
            if header.names and not text.endswith("\n"):
                self.gathered.notice("the file ends in the middle of this row, which was left out", line)
                return text
            # A line that is half numbers is a broken row. Above the first header it takes more than half, since a
            # title such as `Run 3` may stand there.
            if text[0] != "#" and 2 * numbers >= len(words) + (not header.names):
                raise ValueError(NO_FIT)

        if words:
            self.prose[line] = text
            if not numbers and re.search("[A-Za-z]", text):
                self.candidates.append(line)
        return text

    def _is_ours(self, declaration: dict[str, str]) -> bool:
        """Whether we know a name in the declaration, and any extent, step or coupling in it is a number."""
        by_role = {self.naming.role(name): value for name, value in declaration.items()}
        numeric = ("extent", "step", *COUPLINGS, *IMAGINARY_COLUMNS)
        has_numbers = all(numerals.is_number(by_role.get(role, "0")) for role in numeric)
        return has_numbers and not by_role.keys().isdisjoint([*LABELS, "cpu_seconds", "ignore"])

    def _best_header(self, piece: str, position: int, has_plus_minus: bool) -> Header:
        """The header of the row at this position: the best of the candidates, or else the present one.

        A line is sure to be a header if we know most of its names, and at least two. One with fewer is a header only if
        the row fits it, and if it keeps the separator of any earlier header.
        """
        by_rank: dict[tuple, Header] = {}
        # Line 0 stands for the names in --columns.
        lines = [0] if self.naming.names else self.candidates[-MOST_HEADERS:]
        for line, separator in itertools.product(lines, patterns.SEPARATORS):
            text = self.prose.get(line, "")
            names = self.naming.names or _names_in(patterns.bare_header(text), separator)
            known = sum(bool(self.naming.column(name, number).role) for number, name in enumerate(names, 1))
            is_sure = known > max(1, sum(map(bool, names)) / 2)
            header = Header(names, separator, line)
            if has_plus_minus and not header.row_at(piece, position):
                # Under the two names value and error, a ± b is one cell.
                header = header._replace(names=[name for name in names if self.naming.role(name) not in ERRORS])
            fits = bool(header.row_at(piece, position))
            if is_sure or (known and fits and self.header.separator in ("", separator)):
                is_no_comment = text[:1].isalpha()
                # Earlier entries of the rank weigh more. Of lines that are otherwise equal, the nearest wins.
                by_rank.setdefault((is_sure, fits, is_no_comment, known, line, separator in text), header)
        return by_rank[max(by_rank)] if by_rank else self.header

    def _keep(self, rows: str, line: int) -> str:
        """Hold these rows for parsing, and account for the prose above them."""
        for number, text in self.prose.items():
            # Prose such as `now with mu = 2` is not used, so the rows below it would keep the earlier mu.
            assigned = set(map(self.naming.role, patterns.NAME_AND_SIGN.findall(text)))
            if assigned.intersection(PLACING, self.declared) and self.gathered.is_open(text):
                raise ValueError(f"line {number}: it may change what is declared; write it as # mu = 2, or remove it")
            # A line with a word for each column, or with an observable's name, may be a header that we do not
            # understand. So it leaves the file open to doubt, as one with numbers does.
            roles = list(map(self.naming.role, patterns.WORD.findall(text)))
            may_head = number in self.candidates and (len(roles) == len(self.header.names) or "value" in roles)
            self._leave_out(NUMBERS if may_head else text, number)
        self.prose, self.candidates = {}, []
        self.rows[line] = rows
        return rows

    def _leave_out(self, text: str, line: int) -> None:
        if self.gathered.is_open(text):
            advice = "write it as a header or as in # dt = 0.01, or give --columns unused=ignore"
            self.gathered.guess(f"it was not used, but may say something of the rows; {advice}", line)
        else:
            self.gathered.notice("not data, and not used", line)

    def _parsed(self) -> Iterator[Frame]:
        """The frame of the rows that are held, if there are any."""
        if not self.rows:
            return
        # The line of each row. A run's last character is left out, so that it counts alike with or without a line end.
        lines = np.concatenate([first + np.arange(rows[:-1].count("\n") + 1) for first, rows in self.rows.items()])
        text = "".join(self.rows.values())
        self.rows = {}
        # Looking for the marks first is far quicker than the pattern.
        if any(mark in text for mark in "#!%/"):
            for comment in patterns.TRAILING_COMMENT.finditer(text):
                self._leave_out(comment[0], lines[text.count("\n", 0, comment.start())])
            text = patterns.TRAILING_COMMENT.sub("", text)

        names, separator, _ = self.header
        roles = {at: self.naming.column(name, at + 1).role for at, name in enumerate(names)}
        # Labels repeat, so they are read as categories. An adaptive step does not, and is needed as a number.
        labels = {at: "category" for at, role in roles.items() if role in LABELS and role != "step"}
        table = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator.replace(" ", r"\s+"),
            names=list(roles),
            usecols=list(roles),
            index_col=False,
            # The cells of a table of means stay text, since the number of their digits matters.
            dtype=object if ERRORS.keys() & roles.values() else labels,
            # A number such as 0,5 near the start shows that commas are decimal marks.
            decimal="," if separator != "," and re.search(r"\b0,\d", text[:1000]) else ".",
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
        cells = [table[at].values for at in table]
        # Rows with no errors need no count to be a history, if --columns names all columns or they are resamples.
        is_ordered = bool(self.naming.names) or "resamples" in self.declared | self.gathered.placer.flags
        with at_line(lines[0]):
            yield Frame(self.naming, names, cells, lines[: len(table)], self.declared, is_ordered)


def _names_in(header: str, separator: str) -> list[str]:
    """The names in a header. In a comment they may be parted by commas or spaces, whatever parts the rows."""
    # With tabs, a header that has none is still one name, so the tab counts as present.
    if separator == " " or separator not in header.strip() + "\t":
        header = re.sub(r"[\s,;|&]+", " ", header).strip()
        separator = " "
    return [name.strip() for name in next(csv.reader([header], delimiter=separator, skipinitialspace=True))]
