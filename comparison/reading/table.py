"""A delimited table: finds the header and the delimiter, and skips what is not data."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from comparison.reading.text import name_of
from reference import InputError

DELIMITERS = (",", ";", "\t", "|", " ")
COMMENT_MARKS = ("#", "%", "//", "!", "```")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


def read_table(
    text: str, columns: Mapping[str, str], fill_gap: Callable[[list[str], list[str]], list[str]]
) -> tuple[Row, list[Row]]:
    """The header and the rows. `columns` maps each spelling to its column; other columns are kept as named.

    Spaces cannot mark an empty cell, so `fill_gap(header, cells)` may put one back.
    """
    lines = text.split("\n")
    start, delimiter, written = _find_header(lines, columns)
    header = [columns.get(name_of(cell), name_of(cell)) for cell in written]
    for name in set(columns.values()):
        if header.count(name) > 1:
            raise InputError(f"line {start}: more than one column gives {name}; keep one")
    needed = max(index for index, name in enumerate(header) if name in columns and name not in ("distance", "step"))
    rows = []
    for number, cells in _records(lines, start, delimiter):
        if not any(cells) or all(re.fullmatch(r"[-=:+]*", cell) for cell in cells) or cells == written:
            continue
        if delimiter == " " and len(cells) < len(header):
            cells = fill_gap(header, cells)
        ragged = delimiter == " " and len(cells) != len(header)
        if ragged or any(cells[len(header) :]) or len(cells) <= needed:
            commas = (
                " Decimal commas need quotes, or semicolons between the columns."
                if len(cells) > len(header) and delimiter == ","
                else ""
            )
            raise InputError(
                f"line {number}: {len(cells)} cells, but the header on line {start} has {len(header)}.{commas}"
            )
        rows.append(Row(number, dict(zip(header, cells, strict=False))))
    return Row(start, dict(zip(header, written, strict=True))), rows


def _find_header(lines: list[str], columns: Mapping[str, str]) -> tuple[int, str, list[str]]:
    """The line that names the most columns. A comment can be it, as NumPy writes them, if nothing is better."""
    best: tuple[tuple[int, bool], int, str, list[str]] = ((2, True), 0, "", [])
    for number, line in enumerate(lines[:1000], 1):
        bare = line.strip(" ").lstrip("".join(COMMENT_MARKS)) if _is_comment(line) else line
        for delimiter in DELIMITERS:
            try:
                cells: list[str] = next(_reader([bare], delimiter), [])
            except csv.Error:
                continue
            score = (len({columns[name] for name in map(name_of, cells) if name in columns}), not _is_comment(line))
            if score > best[0]:
                best = (score, number, delimiter, [cell.strip() for cell in cells])
    if not best[1]:
        raise InputError("no header line was found; it should read like lattice,tau,kappa,mu,observable,value,error")
    return best[1:]


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(["" if _is_comment(line) else line for line in lines[start:]], delimiter)
    number = start + 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: {error}; check its quotation marks") from None


def _reader(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    # Spaces after a closing quote are padding.
    padded = re.compile(f'" +(?={re.escape(delimiter)}|$)')
    lines = [(line if delimiter == " " else padded.sub('"', line)) + "\n" for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)
