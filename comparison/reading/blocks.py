"""A text file, line by line: headers, rows, couplings in comments, and everything else, which gets a notice.

A header belongs to the rows that follow it, up to the next one. Of several before a row, one that is no comment
wins, and then the nearest.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from comparison.reading import cells, text
from comparison.reading.bulk import Bulk, number_in
from comparison.reading.cells import Header
from comparison.reading.columns import column_for
from comparison.reading.comments import Comments
from comparison.reading.intake import Block, Intake
from comparison.reading.layout import Layout
from comparison.reading.notices import at_line
from comparison.reading.places import Constant
from comparison.reading.results import check_decimal_marks
from reference import InputError
from reference.observables import has_distance

# Calling pandas costs as much as reading this many characters here.
FEWEST_FOR_PANDAS = 4000
# The rows of a history that are read here are passed on in batches of this many.
BATCH = 20_000
# Past these, a missing header or closing quote is not going to come.
MOST_BEFORE_HEADER, MOST_IN_A_CELL = 1000, 50
NOT_DATA = "not data, and not used"


class TextReader:
    def __init__(self, intake: Intake) -> None:
        self.intake, self.account = intake, intake.account
        self.number = self.table_size = 0
        self.block: Block | None = None
        self.delimiter, self.header_line, self.indexed = " ", 0, False
        self.bulk: Bulk | None = None
        self.headers: list[Header] = []
        self.legend: list[str] = []
        self.orphans: list[tuple[int, str]] = []
        self.comments = Comments(intake.naming, intake.account)
        self.last_row = 0
        self.unfinished: list[str] = []
        self.batch: list[tuple[int, dict[int, str | complex]]] = []
        self.numbers: list[tuple[int, str]] = []

    def read(self, pieces: Iterable[str]) -> None:
        """Each piece is whole lines, except that the last may lack its line end."""
        rest = ""
        for piece in pieces:
            end = piece.rfind("\n") + 1
            rest, position = piece[end:], 0
            while position < end:
                bulk = self._bulk_reader()
                stop = max(bulk.end_of_run(piece, position, end) if bulk else 0, piece.index("\n", position) + 1)
                self._lines(piece[position:stop])
                position = stop
        if rest.strip():
            self._line(rest, is_cut=True)
        self._finish()

    @property
    def has_header(self) -> bool:
        return bool(self.block or self._candidates())

    def _bulk_reader(self) -> Bulk | None:
        """Within a history, unless the next row may start something else."""
        return None if self.headers or self.unfinished else self.bulk

    def _lines(self, lines: str) -> None:
        """Where pandas fails on a long run, halving it finds the line that needs care."""
        middle, bulk = lines.find("\n", len(lines) // 2) + 1, self._bulk_reader()
        if len(lines) < FEWEST_FOR_PANDAS or middle == len(lines):
            for line in lines.split("\n")[:-1]:
                self._line(line)
        elif bulk and (columns := bulk.columns(lines)):
            self._flush()
            numbers = self.number + 1 + np.arange(lines.count("\n"))
            bulk.block.add_columns(columns, self.comments.constants, numbers)
            self.last_row = self.number = int(numbers[-1])
        else:
            self._lines(lines[:middle])
            self._lines(lines[middle:])

    def _line(self, line: str, is_cut: bool = False) -> None:
        self.number += 1
        number = self.number - len(self.unfinished)
        line, self.unfinished = "\n".join([*self.unfinished, line]), []
        self.table_size += len(line) * (not self.block or not self.block.is_history)
        if self.table_size > text.MAX_TABLE_BYTES:
            raise InputError(f"it is past the limit of {text.MAX_TABLE_BYTES // 10**6} MB for anything but a history")
        if not line.strip(' \t,;"'):
            return
        with at_line(number):
            try:
                self._sort(line, number, is_cut)
            except cells.OpenQuote:
                if is_cut or line.count("\n") > MOST_IN_A_CELL:
                    raise
                self.unfinished = line.split("\n")
            except ValueError:
                if not (is_cut and self.block and self.block.is_history and self.last_row):
                    raise
                self.account.notice("the file ends in the middle of this row, which was left out", number)

    def _sort(self, line: str, number: int, is_cut: bool) -> None:
        mark = cells.COMMENT.match(line)
        if mark and not self._names_a_method(line):
            if not self._assigns(line[mark.end() :], number, True):
                self._consider(line, number, line[mark.end() :])
            return
        # The commonest case is spared the tests below.
        if self.block and self.block.is_history and not self.headers and line.lstrip()[0] in "-.0123456789":
            row = self._fit(line, self.delimiter, self.block.layout, self.indexed)
            if row:
                return self._row(*row, number, is_cut)
        numeric, words = cells.numeric_share(line)
        header = cells.header_in(line, number, self.intake.naming)
        if cells.is_rule(line):
            return self.account.notice(NOT_DATA, number)
        if header and header.sure or not numeric:
            return None if self._assigns(line, number, False) else self._consider(line, number, "")
        if not self._assigns(line, number, False):
            self._take(line, number, numeric >= 3 or 2 * numeric >= words, is_cut)

    def _names_a_method(self, line: str) -> bool:
        """Whether a row starts with a method called #1 or the like. Any other # starts a comment."""
        header = self._candidates()[0] if self._candidates() else None
        if header:
            return bool(re.match(r"#\d", line)) and column_for(self.intake.naming(header.names[0], 1)).role == "method"
        return bool(re.match(r"#\d", line)) and self.block is not None and self.block.layout.at.get("method") == 0

    def _consider(self, line: str, number: int, comment: str) -> None:
        """A line that is no row. Whether it is a header shows at the next row."""
        naming, entry = self.intake.naming, cells.legend_entry(comment)
        earlier = self.legend if entry and entry[0] > 1 else []
        self.legend = [*earlier, entry[1]] if entry and entry[0] == len(earlier) + 1 else []
        header = cells.header_of_legend(self.legend, number, naming) if self.legend else None
        if header := header or cells.header_in(line, number, naming):
            self.headers.append(header)
        elif cells.numeric_share(line)[0] >= 3:
            self.account.notice(
                "a comment, and not used. If it is a row whose method starts so, quote that name", number
            )
        else:
            self.account.notice(NOT_DATA, number)

    def _assigns(self, line: str, number: int, commented: bool) -> bool:
        """Take the couplings from a line that sets some."""
        found, others = self.comments.found_in(line, number)
        if not found:
            return False
        # A row with a cell such as dt=0.01 has more numbers than names.
        if not commented and self.has_header and cells.numeric_share(line)[0] > len(found) + len(others):
            return False
        self._flush()
        self.comments.adopt(found, self.last_row)
        if others:
            self.account.notice(f"{', '.join(others)}: not used", number)
        return True

    def _candidates(self) -> list[Header]:
        return sorted((header for header in reversed(self.headers) if header.sure), key=lambda header: header.commented)

    def _take(self, line: str, number: int, must_be_a_row: bool, is_cut: bool) -> None:
        """A line with numbers in it."""
        naming, sure = self.intake.naming, self._candidates()
        candidates = sure[:1] if sure and not sure[0].commented else sure
        if naming.names:
            candidates = [] if self.block else [Header(0, naming.names, ";", False, len(naming.names), True)]
        elif self.block:
            # It may head a block of things that we do not know, which must not be read as more of the last.
            candidates += [own for own in reversed(self.headers) if own.known and own.delimiter == self.delimiter]
        for header in candidates:
            if self._opens(header, line, number, is_cut):
                return
        insistent = next(
            (header for header in candidates if header.known >= 3 or header.sure and not header.commented), None
        )
        row = self._fit(line, self.delimiter, self.block.layout, self.indexed) if self.block and not insistent else None
        if row:
            self._dismiss(None)
            self._row(*row, number, is_cut)
        elif not must_be_a_row:
            self.account.notice(NOT_DATA, number)
        elif insistent:
            raise _misfit(line, insistent.delimiter, len(insistent.names), insistent.line)
        elif self.block:
            raise _misfit(line, self.delimiter, len(self.block.layout.columns) + self.indexed, self.header_line)
        else:
            self.orphans.append((number, line))
            if len(self.orphans) > MOST_BEFORE_HEADER:
                self._finish()

    def _opens(self, header: Header, line: str, number: int, is_cut: bool) -> bool:
        """Start a block, if this row fits under this header."""
        layout = None
        for delimiter in dict.fromkeys([header.delimiter, *cells.DELIMITERS]):
            if (
                delimiter != header.delimiter
                and not (header.commented or not header.line)
                or delimiter not in line + " "
            ):
                continue
            # Between numbers that spaces part, a comma is a decimal mark.
            if delimiter == "," != header.delimiter and re.search(r"\d\s+[-\d]", line):
                continue
            with at_line(header.line):
                layout = layout or Layout(header.names, self.intake.naming)
            # pandas and R put the row's number before each row, and no name above it.
            for indexed in (False, True)[: 1 + (header.indented and bool(re.match(r'\s*"?\d+"?[\s,;]', line)))]:
                if row := self._fit(line, delimiter, layout, indexed):
                    self._close()
                    self._dismiss(header)
                    with at_line(header.line):
                        self.block = Block(self.intake, layout, row[0], header.line, ordered=not header.line)
                    self.delimiter, self.header_line, self.indexed = delimiter, header.line, indexed
                    self.bulk = Bulk(self.block, row[0], delimiter, indexed) if self.block.is_history else None
                    if indexed:
                        self.account.notice("the rows start with their own numbers, which were not used", header.line)
                    self._row(*row, number, is_cut)
                    return True
        return False

    def _fit(self, line: str, delimiter: str, layout: Layout, indexed: bool) -> tuple[list[str], str] | None:
        """The row's cells and its trailing comment, if it has as many cells as the layout."""
        columns = layout.columns
        bare, comment = cells.without_trailing_comment(line)
        ends_in_text = delimiter != " " and columns[-1].role in ("", "method", "chain")
        for written, remark in [(bare, comment)] * (bool(comment) and not ends_in_text) + [(line, "")]:
            try:
                readings = list(cells.readings(written, delimiter))
            except ValueError:
                if self.block or self._candidates() and self._candidates()[0].delimiter == delimiter:
                    raise
                continue
            for row in readings:
                row = row[indexed:]
                has_none = (
                    not any(has_distance(text.name_of(cell)) for cell in row) if "distance" in layout.at else False
                )
                if delimiter == " " and len(row) == len(columns) - 1 and has_none and "observable" in layout.at:
                    # Spaces cannot mark an empty cell.
                    row.insert(layout.at["distance"], "")
                lacking = columns[len(row) :]
                if delimiter != " " and len(row) > 1 and all(column.role in ("", "distance") for column in lacking):
                    if any(column.written for column in lacking):
                        self.account.notice("the row ends early, but has all that is needed", self.number)
                    row += [""] * len(lacking)
                if len(row) >= len(columns) and not any(row[len(columns) :]):
                    return row[: len(columns)], remark
        return None

    def _row(self, row: list[str], comment: str, number: int, is_cut: bool) -> None:
        assert self.block
        block = self.block
        constants = self.comments.for_one_row(comment, number) if comment else self.comments.constants
        if is_cut:
            self._check_cut(row, number)
        if block.is_history:
            values = {at: number_in(row[at], block.layout.columns[at].written) for at in block.number_places}
            if comment:
                self._flush()
            self.batch.append((number, {at: row[at] for at in block.label_places} | values))
            if len(self.batch) >= BATCH or comment:
                self._flush(constants)
        else:
            block.add_row(row, constants, number)
            numeric = ("tau", "kappa", "mu", "step", "value", "error", "systematic")
            self.numbers += [
                (number, row[at]) for at, column in enumerate(block.layout.columns) if column.role in numeric
            ]
        self.last_row = number

    def _check_cut(self, row: list[str], number: int) -> None:
        """A file with no last line end may have been cut off, or be still in the writing."""
        assert self.block
        role = self.block.layout.columns[-1].role
        if role == "step" and not row[-1].strip("0.") and any(found.place.step for found in self.intake.results.found):
            raise ValueError("the file ends in this row's step, which may be cut off; if it is whole, end the line")
        if role not in ("", "method", "observable", "status"):
            self.account.notice("the file ends with no line end; check that this row's last number is whole", number)

    def _flush(self, constants: dict[str, Constant] | None = None) -> None:
        if self.batch and self.block:
            (lines, rows), self.batch = zip(*self.batch, strict=True), []
            columns = {at: np.array([row[at] for row in rows]) for at in rows[0]}
            self.block.add_columns(columns, constants or self.comments.constants, np.array(lines))

    def _dismiss(self, chosen: Header | None) -> None:
        """Account for the lines since the last row that are not the header."""
        for header in self.headers:
            if not chosen or not chosen.line - chosen.lines < header.line <= chosen.line:
                self.account.notice("a header that was not used" if header.known >= 3 else NOT_DATA, header.line)
        for number, line in self.orphans if chosen else ():
            numeric, words = cells.numeric_share(line)
            if chosen and numeric >= 3 and abs(words - len(chosen.names)) <= 2:
                raise InputError(
                    f"line {number}: a row comes before the header on line {chosen.line}; move the header up"
                )
            self.account.notice(NOT_DATA, number)
        self.headers, self.legend, self.orphans = [], [], []

    def _close(self) -> None:
        self._flush()
        if self.block:
            self.block.close()

    def _finish(self) -> None:
        if self.unfinished:
            raise InputError(f"line {self.number - len(self.unfinished) + 1}: check its quotation marks")
        self._close()
        if not self.block:
            raise InputError(self._why_nothing())
        self._dismiss(None)
        self.comments.close()
        check_decimal_marks(iter(self.numbers))

    def _why_nothing(self) -> str:
        if not self.orphans:
            sure = self._candidates()
            return f"no rows follow the header on line {sure[0].line}" if sure else "it has no header and no rows"
        number, line = self.orphans[0]
        above = [header for header in self.headers if header.line < number]
        unknown = [name for name in above[-1].names if not column_for(name).role] if above else []
        in_order = "them all in order, as in --columns mu polyakov polyakov_err, with - for one to skip"
        if unknown:
            rename = f"Rename some, as in --columns {unknown[-1]}=polyakov"
            return f"line {above[-1].line}: too few of these names are known. {rename}, or name {in_order}"
        return f"no header says what the {cells.numeric_share(line)[1]} columns of line {number} are. Name {in_order}"


def _misfit(line: str, delimiter: str, wanted: int, header_line: int) -> ValueError:
    count = len(cells.split(line, delimiter if delimiter in line else "," if "," in line else " "))
    advice = "Complete or remove the row"
    if count > wanted and delimiter == ",":
        advice = "Decimal commas need quotes, or semicolons between the columns"
    header = f"the header on line {header_line} has" if header_line else "--columns names"
    return ValueError(f"{count} cells, but {header} {wanted}. {advice}, or name every column with --columns")
