"""One line of text, cut into cells: a row or a header."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from comparison.reading import numerals
from comparison.reading.columns import Naming, column_for

# In the order to try them. A comma comes late, since it may be a decimal mark.
DELIMITERS = (";", "\t", "|", "&", ",", " ")
COMMENT = re.compile(r"\s*(?:#+|%+|//+|!+|```)")
_TRAILING_COMMENT = re.compile(r"""\s+(?:#(?![nN]/|NUM|DIV)|!|//|%\s*\w)[^"]*$""")
_RULE = re.compile(r"[-=:+|_~\s]+|\s*(\\(begin|end|\w+rule|hline|cline|centering|caption|label)\b.*)")
_BRACKETS = re.compile(r"""(?<![^\s,;|])(\w*[(\[{][^()\[\]{}"]*,[^()\[\]{}"]*[)\]}])(?![^\s,;|])""")
_SIGN = r"(?:±|\+-|\+/-)"
_NUMBERING = re.compile(r"(?<![^\s,;|])(?:\$?\d+[:.=)]|\[\d+\]|\(\d+\))\s*(?=[^\W\d])")
_LEGEND = re.compile(r"\s*(?:col(?:umn)?\.?\s*)?\$?(\d+)\s*[:.=)]?\s+([^\W\d]\S*).*", re.IGNORECASE)
# A line with one of these is a sentence, whatever names it holds.
_PROSE = re.compile(r"the|is|are|was|of|and|for|with|at|in|to|from|on|by|vs|now|we", re.IGNORECASE)


class Unfinished(ValueError):
    """The row goes on in the next line."""


class Header(NamedTuple):
    """`known` counts the names that mean something. `sure` says whether that is enough to take it for a header.

    A legend with a line for each column takes several `lines`, and `line` is its last.
    """

    line: int
    names: list[str]
    delimiter: str
    commented: bool
    known: int
    sure: bool
    gives_values: bool = False
    indented: bool = False
    lines: int = 1


def is_rule(line: str) -> bool:
    """Whether the line only draws a table."""
    return bool(_RULE.fullmatch(line))


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == "&":
        line = re.sub(r"\\\\(\s*\\\w+)*\s*$", "", line)
    if delimiter in ", " and "," in line and ("(" in line or "[" in line or "{" in line) and '"' not in line:
        line = _BRACKETS.sub(r'"\1"', line)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))
    if delimiter != " ":
        # Spaces after a closing quote are padding.
        line = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line)
    try:
        rows = list(csv.reader(line.splitlines(True), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise (Unfinished if "end of data" in str(error) else ValueError)("check its quotation marks") from None
    return [cell.strip() for row in rows for cell in row]


def readings(line: str, delimiter: str) -> Iterator[list[str]]:
    """The ways to cut a row. Between spaces, `a ± b` may be one cell or two."""
    if delimiter != " ":
        yield split(line, delimiter)
        return
    joined = re.sub(rf"\s*({_SIGN})\s*", r"\1", line)
    joined = re.sub(r"(?<=[\d.)])\s+([+-])\s+(?=\S*(im|i|j|I)\b)", r"\1", joined)
    yield split(re.sub(r"(?<=[\d)])\s+(?=\(\d+\.?\d*\))", "", joined), " ")
    if re.search(rf"\s{_SIGN}\s", line):
        # The value keeps its error, so that their exponents are seen together.
        yield split(re.sub(rf"\s{_SIGN}\s", " ", re.sub(rf"(\S+)\s+{_SIGN}\s+(\S+)", r"\1±\2 \2", line)), " ")


def without_trailing_comment(line: str) -> tuple[str, str]:
    match = _TRAILING_COMMENT.search(line)
    return (line[: match.start()], match[0]) if match else (line, "")


def numeric_share(line: str) -> tuple[int, int]:
    """How many of the line's words are numbers, and how many words it has."""
    words = [word.strip("\"'") for word in re.split(r"[\s,;|&]+", line) if word.strip("\"'\\")]
    return sum(numerals.is_numeric(word) or numerals.is_numeric(word.strip("()[]{}")) for word in words), len(words)


def header_in(line: str, number: int, naming: Naming) -> Header | None:
    """The line as a header, cut so that it has the most known names. None if it cannot be one."""
    mark = COMMENT.match(line)
    bare = line[mark.end() :] if mark else line
    bare = re.sub(r"^\s*(columns?|cols|fields?|format|header)\s*[:=]\s*", "", _NUMBERING.sub("", bare), flags=re.I)
    best = None
    for delimiter in filter(lambda delimiter: delimiter in bare or delimiter == " ", DELIMITERS):
        try:
            names = split(bare.lstrip() if mark else without_trailing_comment(bare)[0], delimiter)
        except ValueError:
            continue
        if header := _header(names, number, delimiter, bool(mark), naming):
            header = header._replace(indented=not mark and line[:1] in ' \t"')
            best = header if best is None or header.known > best.known else best
    return best


def legend_entry(comment: str) -> tuple[int, str] | None:
    """The number and the name in a comment such as `column 3: kappa`."""
    match = _LEGEND.fullmatch(comment)
    return (int(match[1]), match[2].rstrip(",;:")) if match else None


def header_of_legend(names: list[str], number: int, naming: Naming) -> Header:
    header = _header(names, number, " ", True, naming) or Header(number, names, " ", True, 0, False)
    return header._replace(lines=len(names), sure=header.sure and len(names) > 1)


def _header(names: list[str], number: int, delimiter: str, commented: bool, naming: Naming) -> Header | None:
    if delimiter == " ":
        names = [name for name in names if not re.fullmatch(_SIGN, name)]
    if len(names) > 1 and all(name.endswith(f"({place})") for place, name in enumerate(names, 1)):
        names = [name.rpartition("(")[0] for name in names]
    columns = [column_for(naming(name, place)) for place, name in enumerate(names, 1)]
    known = sum(column.gives_values or column.role not in ("", "value") for column in columns)
    numbers = sum(map(numerals.is_numeric, names))
    # Columns that are renamed by their numbers are known in any line, a row included.
    by_name = sum(bool(column_for(naming(name)).role) for name in names)
    if not any(names) or numbers > max(0, by_name - 3) or delimiter == " " and any(map(_PROSE.fullmatch, names)):
        return None
    gives_values = any(column.gives_values for column in columns)
    sure = by_name > 0 and (known >= 3 or gives_values and known >= min(2, len(names)))
    return Header(number, names, delimiter, commented, known, sure, gives_values)
