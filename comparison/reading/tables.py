"""The rows of a table of means. Each value gets its errors, and is added to what has been gathered.

A frame is some rows under one header, with what was declared about them.
"""

from __future__ import annotations

import math
import re
from typing import Any

from comparison.reading import numerals
from comparison.reading.columns import ERRORS, Column
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.notices import at_line
from comparison.reading.numerals import Number
from reference.observables import IMAGINARY, Key
from reference.statuses import Status

# A file with more lines than this cannot be a table of means.
MOST_LINES = 400_000
# The squares of anything larger would overflow.
LARGEST = 1e100
STATUSES = set(Status)
# In 2.46 ± 0.08e-2, the exponent may be meant for both numbers. So a cell is in doubt if only its error has an
# exponent, unless it reads naturally as it stands, as 0.0246 ± 8e-4 does. The cell must be in Python's spelling.
_EXPONENT_OF_ERROR = re.compile(
    r"""(?x) [-+]?
             (?: [1-9][\d.]* ±          # a value of 1 or more,
               | 0[\d.]* ± (?=0\.0) )   # or a smaller one whose error starts 0.0, as in 0.246 ± 0.008e-1
             [\d.]+ e                   # the error, up to its exponent"""
)
# Beside a decimal point, 1,234 may be either 1234 or 1.234. The text is one row, with each cell on its own line.
_THOUSAND_AMONG_POINTS = re.compile(
    r"""(?sx) (?=.*\.)                          # some cell has a decimal point
              (?:.*\n)?                         # any earlier cells
              -?[1-9]\d{0,2},\d{3} (?:\n|$)     # a whole cell like 1,234"""
)


def add_table(gathered: Gathered, frame: Frame) -> None:
    """Add the means in this `frame` to `gathered`. Raises ValueError for a row that cannot be understood."""
    if frame.lines[-1] > MOST_LINES:
        raise ValueError(f"the table is past the limit of {MOST_LINES} rows; only a history may be longer")
    columns = frame.having("value", *ERRORS)
    for row, line in enumerate(frame.lines):
        cells = {column: columns[column][row] for column in columns}
        written = list(map(str, cells.values()))
        with at_line(line):
            if _THOUSAND_AMONG_POINTS.match("\n".join(written)):
                raise ValueError("a comma before three digits is ambiguous among decimal points; use one decimal mark")
            if any(map(_EXPONENT_OF_ERROR.match, map(numerals.in_python, written))):
                gathered.guess("an error's exponent may be meant for its value too; write (2.46 ± 0.08)e-2", line)
            unused = {name: str(column[row]) for name, column in frame.unused}
            _add_row(gathered, frame.labels(row), cells, unused, line)


def _add_row(
    gathered: Gathered, labels: dict[str, str], cells: dict[Column, Any], unused: dict[str, str], line: int
) -> None:
    """Add one row's means. `cells` are its values and errors, and `unused` are its other cells by their columns."""
    place = gathered.place(labels)
    if numerals.is_filled(labels.get("cpu_seconds", "")):
        run = gathered.source, place.step, labels.get("chain")
        gathered.cpu_seconds[place.where][run] = max(0, numerals.number(labels["cpu_seconds"]))
    status = labels.get("status", "ok").lower()
    if status not in STATUSES:
        gathered.leave_out("status", [status])
        status = Status.OK

    for column in cells:
        key = (
            gathered.key(column, labels, place.point, place.point.model.observables) if column.role == "value" else None
        )
        if not key:
            continue
        numbers = _with_errors(cells, column)
        if not numbers and status == Status.OK:
            gathered.notice(f"{key} has no value, and was left out", line)
            continue
        # A row whose status reports a fault needs no number.
        for number, ending in zip(numbers or [Number(math.nan)], ("", IMAGINARY), strict=False):
            part = Key(key.observable + ending, key.distance)
            earlier = gathered.first_unused.setdefault((place, part), unused)
            different_numbers = gathered.add_mean(place, part, number, status)
            # A label for the run or the chain already says that the rows are independent runs.
            if different_numbers > 1 and "chain" not in labels:
                _check_repeat(earlier, unused)


def _check_repeat(earlier: dict[str, str], unused: dict[str, str]) -> None:
    """Two rows for one value are taken as independent runs, unless an unused column may tell them apart."""
    for name, cell in unused.items():
        if earlier.get(name, cell) != cell:
            raise ValueError(
                f"a second row for one value, with another {name}. Give --columns NAME=method to judge the rows "
                "apart, NAME=step if that column is the step size, or NAME=run if the rows are independent runs"
            )


def _with_errors(cells: dict[Column, Any], column: Column) -> list[Number]:
    """The real and the imaginary part in this column, each with the errors that the row gives for it."""
    numbers = []
    # A cell's parts are numbered 0 for real and 1 for imaginary. A column of imaginary parts starts at 1.
    for is_imaginary, number in enumerate(numerals.parts(cells[column]), column.imaginary):
        errors = _errors_of(cells, column, is_imaginary)
        error = errors.get("error", errors.get("statistical", number.error))
        # A row with all of `stat`, `sys` and `error` gives their total as `error`, so `sys` must not be added again.
        systematic = 0.0 if len(errors) == len(ERRORS) else errors.get("systematic", number.systematic)
        if error is None and math.isfinite(number.value):
            raise ValueError(
                "an error is missing. Write values as 0.2416(11), or name the error's column, as in --columns "
                "sd=polyakov_err or sd=error. A history needs a column that counts, such as sweep"
            )
        if error:
            if error < 0:
                raise ValueError("an error is negative")
            # A column's error may exceed the one in the value's cell, as a total does. Rounding may make it 10% less.
            if error < 0.9 * (number.error or 0):
                raise ValueError("the column's error is not the one in brackets or after ±, but smaller; give only one")
            if LARGEST < abs(number.value) + error < math.inf:
                raise ValueError("a value or its error is too large to be squared; write nan in its place")
        numbers.append(number._replace(error=error or 0.0, systematic=systematic))
    return numbers


def _errors_of(cells: dict[Column, Any], column: Column, is_imaginary: int) -> dict[str, float]:
    """The errors of one part of a value, by role. An imaginary part with none of its own takes the real part's."""
    errors = {}
    for other, cell in cells.items():
        is_of_value = other.quantity == column.quantity and other.position == column.position
        # A column of the real part's errors serves both parts, and one of the imaginary part's serves only that part.
        if other.role in ERRORS and is_of_value and other.imaginary <= is_imaginary:
            # The error may itself be complex. For an imaginary part, its second part then replaces its first.
            for part in numerals.parts(cell)[: 1 + is_imaginary]:
                errors[other.role] = part.value
    return errors
