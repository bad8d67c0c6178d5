"""The rows of a table of means. Each value gets its errors, and is added to what has been gathered."""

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
from reference.models.observables import OBSERVABLES
from reference.observables import IMAGINARY, Key
from reference.statuses import Status

# A longer table is no table of means.
MOST_LINES = 400_000
# The squares of anything larger would overflow.
LARGEST = 1e100
STATUSES = set(Status)
# In 2.46 ± 0.08e-2, the exponent may be meant for both. In 0.0246 ± 8e-4 and 0.246E-1 ± 0.8E-3 it plainly is not.
_EXPONENT_OF_ERROR = re.compile(r"(?:^|\n)-?(?:[1-9][\d.]*|0[\d.]*(?= ?\S+ ?0\.0)) ?(?:±|\+/?-) ?[\d.]+[eE]")
# One of a row's cells, which stand a line each, is like 1,234, and another has a decimal point.
_THOUSAND_AMONG_POINTS = re.compile(r"(?s)(?=.*\.)(?:.*\n)?-?[1-9]\d{0,2},\d{3}(?:\n|$)")


def add_table(gathered: Gathered, frame: Frame) -> None:
    """Add the means in this `frame` to `gathered`. Raises ValueError for a row that cannot be understood."""
    if frame.lines[-1] > MOST_LINES:
        raise ValueError(f"it is past the limit of {MOST_LINES} rows for anything but a history")
    columns = frame.having("value", *ERRORS)
    for row, line in enumerate(frame.lines):
        cells = {column: columns[column][row] for column in columns}
        written = "\n".join(map(str, cells.values()))
        with at_line(line):
            if _THOUSAND_AMONG_POINTS.match(written):
                raise ValueError("a comma before three digits is ambiguous among decimal points; use one decimal mark")
            if _EXPONENT_OF_ERROR.search(written):
                gathered.guess("an error's exponent may be meant for its value too; write (2.46 ± 0.08)e-2", line)
            labels = frame.labels(row)
            is_repeat = _add_row(gathered, labels, cells, line)
            if is_repeat and "chain" not in labels:
                _check_repeat(frame, row)


def _check_repeat(frame: Frame, row: int) -> None:
    """Two rows for one value are taken as independent runs, unless an unused column may tell them apart."""
    for name, cells in frame.unused:
        if str(cells[row]) != str(cells[0]):
            raise ValueError(
                f"a second row for one value, with another {name}. Give --columns NAME=method to judge "
                "them apart, NAME=step if it is the step size, or NAME=run if they are independent runs"
            )


def _add_row(gathered: Gathered, labels: dict[str, str], cells: dict[Column, Any], line: int) -> bool:
    """Add one row's means, and say whether it gives another number for a value that an earlier row gave."""
    place = gathered.place(labels)
    if numerals.is_filled(labels.get("cpu_seconds", "")):
        run = gathered.source, place.step, labels.get("chain")
        gathered.cpu_seconds[place.where][run] = max(0, numerals.number(labels["cpu_seconds"]))
    status = labels.get("status", "ok").lower()
    if status not in STATUSES:
        gathered.leave_out("status", [status])
        status = Status.OK

    is_repeat = False
    for column in cells:
        key = gathered.key(column, labels, place.point, OBSERVABLES) if column.role == "value" else None
        if not key:
            continue
        numbers = _with_errors(cells, column)
        if not numbers and status == Status.OK:
            gathered.notice(f"{key} has no value, and was left out", line)
            continue
        # A row whose status reports a fault needs no number.
        for number, ending in zip(numbers or [Number(math.nan)], ("", IMAGINARY), strict=False):
            is_repeat |= gathered.add_mean(place, Key(key.observable + ending, key.distance), number, status) > 1
    return is_repeat


def _with_errors(cells: dict[Column, Any], column: Column) -> list[Number]:
    """The real and the imaginary part in this column, each with the errors that the row gives for it."""
    numbers = []
    for is_imaginary, number in enumerate(numerals.parts(cells[column]), column.imaginary):
        errors = _errors_of(cells, column, is_imaginary)
        error = errors.get("error", errors.get("statistical", number.error))
        # Where `stat` and `sys` are both given, a further error is their total.
        systematic = 0.0 if len(errors) == len(ERRORS) else errors.get("systematic", number.systematic)
        if error is None and math.isfinite(number.value):
            raise ValueError(
                "an error is missing. Write values as 0.2416(11), or name the error's column, as in --columns "
                "sd=polyakov_err or sd=error. A history needs a column that counts, such as sweep"
            )
        if error and (error < 0 or error < 0.9 * (number.error or 0) or LARGEST < abs(number.value) + error < math.inf):
            raise ValueError(
                "the error is negative or not the one in brackets, or a number is absurd; write nan for it"
            )
        numbers.append(number._replace(error=error or 0.0, systematic=systematic))
    return numbers


def _errors_of(cells: dict[Column, Any], column: Column, is_imaginary: int) -> dict[str, float]:
    """The errors of one part of a value, by role. An imaginary part with none of its own takes the real part's."""
    errors = {}
    for other, cell in cells.items():
        is_of_value = other.quantity == column.quantity and other.position == column.position
        if other.role in ERRORS and is_of_value and other.imaginary <= is_imaginary:
            # The error may itself be complex. Its last part that applies is kept.
            for part in numerals.parts(cell)[: 1 + is_imaginary]:
                errors[other.role] = part.value
    return errors
