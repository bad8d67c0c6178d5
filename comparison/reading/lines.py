"""A text file, line by line. Each is a row, a header, a declaration, or prose, which gets a notice.

A header belongs to the rows that follow it, up to the next one. Of several before a row, one that is no comment
wins, and then the nearest that the row fits.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

from comparison.reading import cells, text
from comparison.reading.batches import Batches, Section
from comparison.reading.cells import Header, Unfinished
from comparison.reading.collected import Collected
from comparison.reading.columns import Quantity, column_for
from comparison.reading.declarations import RESAMPLING, Comments
from comparison.reading.frames import block_for
from comparison.reading.histories import HistoryBlock
from comparison.reading.layout import named_columns
from comparison.reading.notices import at_line
from comparison.reading.rows import Cut, RowFormat, misfit
from reference import InputError

# Past these, a missing header or the end of a row is not going to come.
MOST_BEFORE_HEADER, MOST_IN_A_ROW = 1000, 50
NOT_DATA = "not data, and not used"


class TextReader:
    def __init__(self, collected: Collected) -> None:
        self.collected, self.account, self.naming = collected, collected.account, collected.naming
        self.comments, self.batches = Comments(collected.naming, collected.account), Batches()
        self.section: Section | None = None
        self.number = self.last_row = self.table_size = 0
        # Since the last row: the lines that may be headers, a legend so far, and numbers that no header explains.
        self.headers: list[Header] = []
        self.legend: list[str] = []
        self.orphans: list[tuple[int, str]] = []
        self.unfinished: list[str] = []
        self._why_unfinished = ""

    def read(self, pieces: Iterable[str]) -> None:
        """Each piece is whole lines, except that the last may lack its line end."""
        rest = ""
        for piece in pieces:
            end = piece.rfind("\n") + 1
            rest, position = piece[end:], 0
            while position < end:
                section = None if self.headers or self.unfinished else self.section
                if section and (run := section.format.plain.match(piece, position, end)):
                    self._count(run[0])
                    self.batches.add(section, self.comments.for_rows(), run[0], self.number + 1)
                    self.last_row = self.number = self.number + run[0].count("\n")
                    position = run.end()
                else:
                    self._line(piece[position : (position := piece.index("\n", position) + 1) - 1])
        if rest.strip():
            self._line(rest, is_cut=True)
        self._finish()

    @property
    def has_header(self) -> bool:
        return bool(self.section or self._candidates())

    @property
    def _in_history(self) -> bool:
        return self.section is not None and self.section.format.is_history

    def _count(self, lines: str) -> None:
        self.table_size += 0 if self._in_history else len(lines)
        if self.table_size > text.MAX_TABLE_BYTES:
            raise InputError(f"it is past the limit of {text.TABLE_LIMIT} for anything but a history")

    def _line(self, line: str, is_cut: bool = False) -> None:
        """`is_cut` if it is the last, and has no line end."""
        self._count(line)
        self.number += 1
        number = self.number - len(self.unfinished)
        line, self.unfinished = "\n".join([*self.unfinished, line]), []
        with at_line(number):
            try:
                if line.strip(' \t,;"'):
                    self._sort(line, number, is_cut)
            except ValueError as error:
                if isinstance(error, Unfinished) and not is_cut and line.count("\n") <= MOST_IN_A_ROW:
                    self.unfinished, self._why_unfinished = line.split("\n"), str(error)
                elif is_cut and self._in_history and self.last_row and not isinstance(error, InputError):
                    self.account.notice("the file ends in the middle of this row, which was left out", number)
                else:
                    raise

    def _sort(self, line: str, number: int, is_cut: bool) -> None:
        if (mark := cells.COMMENT.match(line)) and not self._names_a_method(line):
            if not self._declares(line[mark.end() :], number, True):
                self._consider(line, number, line[mark.end() :])
            return
        numeric, words = cells.numeric_share(line)
        if cells.is_rule(line):
            self.account.notice(NOT_DATA, number)
        elif self._declares(line, number, False):
            pass
        elif not numeric or 2 * numeric < words and (own := cells.header_in(line, number, self.naming)) and own.sure:
            self._consider(line, number, "")
        else:
            self._take(line, number, numeric >= 3 or 2 * numeric >= words or "\n" in line, is_cut)

    def _names_a_method(self, line: str) -> bool:
        """Whether a row starts with a method called #1 or the like. Any other # starts a comment."""
        if not re.match(r"#\d", line):
            return False
        if candidates := self._candidates():
            return column_for(self.naming(candidates[0].names[0], 1)).role == "method"
        return self.section is not None and self.section.format.columns[0].role == "method"

    def _declares(self, line: str, number: int, commented: bool) -> bool:
        found, others = self.comments.found_in(line, number)
        if RESAMPLING.search(line):
            self.collected.may_be_resampled.add(self.account.source)
        # A row with a cell such as dt=0.01 has more numbers than names.
        if not found or not commented and self.has_header and cells.numeric_share(line)[0] > len(found) + len(others):
            return False
        self.comments.adopt(found, self.last_row)
        if others:
            self.account.notice(f"{', '.join(others)}: not used", number)
        return True

    def _consider(self, line: str, number: int, comment: str) -> None:
        """A line that is no row. Whether it is a header shows at the next row."""
        entry = cells.legend_entry(comment)
        earlier = self.legend if entry and entry[0] > 1 else []
        self.legend = [*earlier, entry[1]] if entry and entry[0] == len(earlier) + 1 else []
        header = cells.header_of_legend(self.legend, number, self.naming) if self.legend else None
        if header := header or cells.header_in(line, number, self.naming):
            self.headers.append(header)
        elif cells.numeric_share(line)[0] >= 3:
            self.account.notice("a comment, and not used. If it is a row whose method starts so, quote that", number)
        else:
            self.account.notice(NOT_DATA, number)

    def _candidates(self) -> list[Header]:
        return sorted((header for header in reversed(self.headers) if header.sure), key=lambda header: header.commented)

    def _take(self, line: str, number: int, must_be_a_row: bool, is_cut: bool) -> None:
        """A line with numbers in it."""
        section, sure, names = self.section, self._candidates(), self.naming.names
        candidates = sure[:1] if sure and not sure[0].commented else sure
        # A long table's rows name their observables, so a comment cannot change what they mean unnoticed.
        is_long = section is not None and Quantity() in section.block.layout.quantities
        if is_long:
            candidates = [own for own in candidates if not own.commented or own.gives_values]
        if names:
            candidates = [] if section else [Header(0, names, ";", False, len(names), True)]
        elif section and not is_long:
            # It may head a block of things that we do not know, which must not be read as more of the last.
            candidates += [own for own in self.headers[::-1] if own.known and own.delimiter == section.format.delimiter]
        if any(self._opens(header, line, number, is_cut) for header in candidates):
            return
        insistent = [own for own in candidates if own.known >= 3 and not is_long or own.sure and not own.commented]
        if section and not insistent and (cut := section.format.cut(line)):
            self._dismiss(None)
            return self._row(cut, number, is_cut)
        if not must_be_a_row:
            return self.account.notice(NOT_DATA, number)
        numeric, words = cells.numeric_share(line)
        if header := next(iter(insistent or ([] if section or numeric < 3 else candidates)), None):
            error, may_wrap = misfit(line, header.delimiter, len(header.names), header.line), words < len(header.names)
        elif section:
            error = misfit(line, section.format.delimiter, len(section.format.columns), section.line)
            may_wrap = line.count("\n") + 1 < section.format.lines
        else:
            self.orphans.append((number, line))
            return self._finish() if len(self.orphans) > MOST_BEFORE_HEADER else None
        raise Unfinished(error) if may_wrap and numeric == words and " " in line else error

    def _opens(self, header: Header, line: str, number: int, is_cut: bool) -> bool:
        """Start a block, if this row fits under this header. A comment's names may be parted in another way."""
        columns = named_columns(header.names, self.naming)
        others = [own for own in cells.DELIMITERS if header.commented or not header.line]
        for delimiter in filter(lambda own: own in line + " ", dict.fromkeys([header.delimiter, *others])):
            # Between numbers that spaces part, a comma is a decimal mark.
            if delimiter == "," != header.delimiter and re.search(r"\d\s+[-\d]", line):
                continue
            for skipped in (0, 1) if header.indented and re.match(r'\s*"?\d+"?[\s,;]', line) else (0,):
                written, cut = RowFormat(columns, delimiter, skipped), None
                with suppress(*() if delimiter == header.delimiter else (ValueError,)):
                    cut = written.cut(line)
                if cut and (not cut.guess or delimiter == header.delimiter):
                    return self._open(header, written, line, cut, number, is_cut)
        return False

    def _open(self, header: Header, written: RowFormat, line: str, cut: Cut, number: int, is_cut: bool) -> bool:
        self._close()
        with at_line(header.line):
            declared = self.comments.for_rows()
            block = block_for(self.collected, written.columns, cut.cells, declared, header.line, not header.line)
        self._dismiss(header)
        written.settle(block.layout, line)
        self.section = Section(block, written, header.line)
        if written.skipped:
            self.account.notice("the rows start with their own numbers, which were not used", header.line)
        if written.lines > 1:
            self.account.read(f"each row takes {written.lines} lines", number)
            if header.line and len({len(part.split()) for part in line.split("\n")}) == 1:
                block.guess = "each line may be a row of its own; name every column with --columns"
        self._row(cut, number, is_cut)
        return True

    def _row(self, cut: Cut, number: int, is_cut: bool) -> None:
        assert self.section
        role = self.section.format.columns[-1].role
        if is_cut and role == "step" and not cut.cells[-1].strip("0."):
            problem = "the file ends in this row's step, which may be cut off; if it is whole, end the line"
            if self._in_history and self.last_row and cut.cells[-1] != self.section.block.layout.first[-1]:
                raise ValueError(problem)
            cut = cut._replace(guess=problem if self.section.block.layout.first[-1] != cut.cells[-1] else cut.guess)
        if is_cut and not cut.guess and role not in ("", "method", "observable", "status"):
            self.account.notice("the file ends with no line end; check that this row's last number is whole", number)
        if cut.notice:
            self.account.notice(cut.notice, number)
        self.batches.add(self.section, self.comments.for_rows(cut.comment, number), cut, number)
        self.last_row = self.number

    def _dismiss(self, chosen: Header | None) -> None:
        """Account for the lines since the last row that are not the header."""
        for header in self.headers:
            if not chosen or not chosen.line - chosen.lines < header.line <= chosen.line:
                self.account.notice("a header that was not used" if header.known >= 3 else NOT_DATA, header.line)
        for number, line in self.orphans:
            numeric, words = cells.numeric_share(line)
            if chosen and numeric >= 3 and abs(words - len(chosen.names)) <= 2:
                raise InputError(f"line {number}: a row comes before the header on line {chosen.line}; move that up")
            self.account.notice(NOT_DATA, number)
        self.headers, self.legend, self.orphans = [], [], []

    def _close(self) -> None:
        self.batches.flush()
        if self.section and isinstance(self.section.block, HistoryBlock):
            self.section.block.close()

    def _finish(self) -> None:
        number = self.number - len(self.unfinished) + 1
        if self.unfinished and not (self._in_history and self.section and self.section.format.lines > 1):
            raise InputError(f"line {number}: {self._why_unfinished}")
        if self.unfinished:
            self.account.notice("the file ends in the middle of this row, which was left out", number)
        if not self.section:
            raise InputError(self._why_nothing())
        self._close()
        self._dismiss(None)
        self.batches.finish()
        self.comments.close(self.collected.timings)

    def _why_nothing(self) -> str:
        if not self.orphans:
            sure = self._candidates()
            return f"no rows follow the header on line {sure[0].line}" if sure else "it has no header and no rows"
        number, line = self.orphans[0]
        above = [header for header in self.headers if header.line < number]
        unknown = [name for name in above[-1].names if not column_for(name).role] if above else []
        in_order = "them all in order, as in --columns mu polyakov polyakov_err, with - for one to skip"
        if unknown:
            rename = f"Rename some, as in --columns {unknown[-1]}={'sweep' if above[-1].gives_values else 'polyakov'}"
            return f"line {above[-1].line}: too few of these names are known. {rename}, or name {in_order}"
        return f"no header says what the {cells.numeric_share(line)[1]} columns of line {number} are. Name {in_order}"
