"""Means with errors, made by another program: from the rows of a table to one entry for each value."""

from __future__ import annotations

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from scipy.special import chdtrc

from comparison.reading import numerals
from comparison.reading.columns import Naming, Quantity, column_for
from comparison.reading.layout import Layout
from comparison.reading.notices import Account
from comparison.reading.numerals import Number, Parts
from comparison.reading.places import Place
from comparison.reading.text import name_of
from reference import InputError, Point
from reference.models import DEFAULT
from reference.observables import IMAGINARY, OBSERVABLES, has_distance

# A status column is heeded where it holds one of our own faults.
FAULTS: tuple[str, ...] = (
    "short",
    "unmixed",
    "drifting",
    "frozen",
    "spiky",
    "invalid",
    "runaway",
    "step_fit",
    "sign_problem",
)
FAULTS += ("truncation", "unconverged", "uncrossed", "rare", "dependent", "poor_reference")
# Squares of anything larger would overflow.
LARGEST = 1e100
# If the scatter of repeated runs is less likely than the first, it replaces their own errors, as it does for chains.
# If it is less likely than the second, they disagree.
SCATTERED, INCONSISTENT = 0.01, 1e-3
# Columns that differ between repeats of one run, without making them runs of different things.
_STATISTICS = re.compile(
    r"|unnamed.*|tau_?int.*|ess.*|r_?hat|sd|std|ddvalue|n|n_?(conf|meas|sample|eff)s?|samples|.*seconds"
)

Cell = str | Parts


class Entry(NamedTuple):
    """One value. A step of zero means that there is none. `error` includes `systematic`; `note` explains a `status`."""

    lattice: str
    tau: float
    kappa: float
    mu: float
    observable: str
    distance: int | None
    step: float
    value: float
    error: float
    status: str
    model: str = DEFAULT
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf
    note: str = ""

    @property
    def point(self) -> Point:
        return Point(*self[:4], self.model)


class Reported(NamedTuple):
    """A value as one row gives it. `run` labels it as a repeat, and `extras` are the row's unused cells, by column."""

    place: Place
    observable: str
    distance: int | None
    number: Number
    status: str
    source: str
    line: int
    run: str
    extras: Mapping[str, str]


class Results:
    """Gathers the rows of tables."""

    def __init__(self, naming: Naming, account: Account) -> None:
        self.naming, self.account = naming, account
        self.found: list[Reported] = []

    def add(self, layout: Layout, place: Place, named: Mapping[str, str], cells: Sequence[Cell], line: int) -> None:
        """`named` has the row's other cells by role. Raises ValueError."""
        status = named.get("status", "").lower()
        if status not in ("", "ok", *FAULTS):
            self.account.notice(f"the status {named['status']!r} is none of ours, and was not heeded", line)
        extras = {
            layout.name(at): str(cells[at])
            for at in [*layout.unused, *[layout.at.get("sweep")] * ("sweep" in layout.at)]
            if at is not None and not _STATISTICS.fullmatch(name_of(layout.columns[at].written))
        }
        for quantity in [quantity for quantity in layout.quantities if not quantity.imaginary]:
            meant = quantity if quantity.name else observable_in(named["observable"], self.naming, self.account, line)
            if meant is None:
                continue
            if meant.name not in OBSERVABLES:
                self.account.notice(f"{meant.name} can be judged only in a history, and was left out", line)
                continue
            numbers = self._numbers(layout, quantity, meant, cells, status in FAULTS, line)
            for imaginary, number in numbers.items():
                written = named.get("distance", "") if has_distance(meant.name) or not quantity.name else ""
                name = meant.name + IMAGINARY * (imaginary or meant.imaginary)
                distance = distance_of(place.point, meant, written)
                origin = self.account.source, line, named.get("chain", ""), extras
                self.found.append(
                    Reported(place, name, distance, number, status if status in FAULTS else "ok", *origin)
                )

    def _numbers(
        self, layout: Layout, quantity: Quantity, meant: Quantity, cells: Sequence[Cell], faulty: bool, line: int
    ) -> dict[bool, Number]:
        """The real part, and the imaginary one if there is one, each with its errors."""

        def read(role: str, imaginary: bool) -> Number | None:
            own, shared = (layout.quantities.get(quantity._replace(imaginary=part), {}) for part in (imaginary, False))
            at = own.get(role, shared.get(role))
            if at is None or numerals.is_blank(cell := cells[at]):
                return None
            try:
                real, imaginary_part = numerals.parts(cell) if isinstance(cell, str) else cell
            except ValueError as problem:
                raise ValueError(f"{layout.columns[at].written} {problem}") from None
            return imaginary_part if imaginary and role not in own else real

        numbers: dict[bool, Number] = {}
        for imaginary in (False, True):
            value, error, systematic = (read(role, imaginary) for role in ("value", "error", "systematic"))
            if value is None and not imaginary:
                if faulty:
                    return {False: Number(math.nan, math.nan)}
                self.account.notice(f"{meant} has no value, and was left out", line)
                return {}
            if value is None:
                continue
            if imaginary and error is None and value.error is None:
                self.account.notice("the imaginary part has no error of its own, so it was given the real part's", line)
                value = value._replace(error=numbers[False].error)
            if value.error is None and error is None and (faulty or math.isnan(value.value)):
                error = Number(math.nan)
            if value.error is None and error is None and quantity.name and len(layout.quantities) > 1:
                self.account.notice(f"{meant} has no error, and was left out. {error_advice(layout, meant)}", line)
                return {}
            numbers[imaginary] = _with_errors(value, error, systematic, lambda: error_advice(layout, quantity))
        return numbers

    def entries(self, canonical: Callable[[Place], Place]) -> dict[str, list[Entry]]:
        """By method, with repeats combined."""
        repeats: dict[tuple[Place, str, int | None], list[Reported]] = defaultdict(list)
        for found in self.found:
            repeats[canonical(found.place), found.observable, found.distance].append(found)
        blown_up = {
            place[:2]: f"{found.observable} is not finite on line {found.line} of {found.source}"
            for (place, *_), rows in repeats.items()
            for found in rows
            if found.status == "ok" and not _is_finite(found.number)
        }
        methods = defaultdict(list)
        for (place, observable, distance), rows in repeats.items():
            number, status, note = self._combined(rows)
            if place[:2] in blown_up:
                status, note = "invalid", blown_up[place[:2]]
            point, error = place.point, math.hypot(number.error or 0, number.systematic)
            where = str(point.lattice), point.tau, point.kappa, point.mu, observable, distance, place.step
            methods[place.method].append(
                Entry(*where, number.value, error, status, str(point.model), *number[2:], note)
            )
        return methods

    def _combined(self, rows: list[Reported]) -> tuple[Number, str, str]:
        """The weighted mean of independent runs, which must agree with each other."""
        distinct = list({repr(row.number[:3]): row for row in reversed(rows)}.values())[::-1]
        for row in rows:
            self.account.source = row.source
            if not _is_finite(row.number):
                self.account.notice("a value or its error is not finite, so that point cannot be judged", row.line)
            elif not any(row is kept for kept in distinct):
                self.account.notice("the same value and error were given before, and count once", row.line)
            elif len(distinct) > 1:
                _check_are_repeats(distinct[0], row)
                advice = ". If they are not, give them different names in a column method" * (not row.run)
                self.account.notice(f"taken as independent runs of one point, and combined{advice}", row.line)
        status = next((row.status for row in rows if row.status != "ok"), "ok")
        numbers = [row.number for row in distinct]
        if len(numbers) == 1 or not all(_is_finite(number) and number.error for number in numbers):
            return min(numbers, key=lambda number: (_is_finite(number), number.error)), status, ""
        smallest = min(number.error or 0 for number in numbers)
        weights = [(smallest / (number.error or 1)) ** 2 for number in numbers]
        value, systematic, rounding = (
            sum(weight * getattr(number, field) for weight, number in zip(weights, numbers, strict=True)) / sum(weights)
            for field in ("value", "systematic", "rounding")
        )
        misses = [max(0, abs(number.value - value) - number.rounding) / (number.error or 1) for number in numbers]
        chi_squared, spare = sum(min(miss, LARGEST) ** 2 for miss in misses), len(numbers) - 1
        chance = chdtrc(spare, chi_squared)
        error = smallest / math.sqrt(sum(weights)) * (math.sqrt(chi_squared / spare) if chance < SCATTERED else 1)
        combined = Number(value, error, systematic, rounding, sum(number.dof for number in numbers))
        if chance < INCONSISTENT and status == "ok":
            values = ", ".join(f"{number.value:.6g}" for number in numbers[:6])
            return combined, "unmixed", f"its {len(numbers)} runs disagree with each other: {values}"
        return combined, status, ""


def observable_in(written: str, naming: Naming, account: Account, line: int) -> Quantity | None:
    """What a long table's cell names, or None with a notice."""
    column = column_for(naming(written))
    if column.role == "value" and column.quantity and column.quantity.name:
        return column.quantity
    close = difflib.get_close_matches(name_of(written), OBSERVABLES, 1)
    advice = (
        f"if it is {close[0] if close else 'one of ours'}, give --columns {written}={close[0] if close else 'NAME'}"
    )
    account.notice(f"the observable {written!r} is not known, and was left out; {advice}", line)
    return None


def distance_of(point: Point, quantity: Quantity, written: str) -> int | None:
    blank = numerals.is_blank(written) or written.lower() == "nan"
    distance = quantity.position if blank else numerals.number(written)
    if not has_distance(quantity.name):
        if distance:
            raise ValueError(f"{quantity.name} has no distance; leave the cell empty")
        return None
    if not point.lattice.distances:
        raise ValueError("a lone site has no correlators; leave them out")
    if distance is None or distance not in point.lattice.distances or quantity.position not in (None, distance):
        raise ValueError(
            f"{quantity.name} on lattice {point.lattice} needs a whole distance from 0 to "
            f"{point.lattice.distances[-1]}, in a column distance or as in {quantity.name}(1)"
        )
    return int(distance)


def error_advice(layout: Layout, quantity: Quantity) -> str:
    name = f"{quantity}_err" if quantity.name else "error"
    after = layout.quantities.get(quantity, {}).get("value", -1)
    likely = next((layout.name(at) for at in layout.unused if at > after), "NAME")
    return f"If a column has the error of the mean, give --columns {likely}={name}; or write values as 0.2416(11)"


def _with_errors(value: Number, error: Number | None, systematic: Number | None, advice: Callable[[], str]) -> Number:
    statistical = value.error if error is None else error.value
    if statistical is None:
        raise ValueError(f"the error is missing. {advice()}; a history needs a column that counts, such as sweep")
    if statistical < 0 or systematic and systematic.value < 0:
        raise ValueError("the error must not be negative")
    if value.error is not None and abs(value.error - statistical) > 0.1 * statistical:
        raise ValueError("the value and the error column give different errors; keep one")
    if LARGEST < max(abs(value.value), statistical) < math.inf:
        raise ValueError(f"the value or its error is past the limit of {LARGEST:g}; write nan for a run that blew up")
    return value._replace(error=statistical, systematic=systematic.value if systematic else value.systematic)


def _is_finite(number: Number) -> bool:
    return math.isfinite(number.value + (number.error or 0) + number.systematic)


def _check_are_repeats(first: Reported, row: Reported) -> None:
    """Rows that differ in a column that we do not know may be of different methods, or running means."""
    differing = [name for name, cell in row.extras.items() if first.extras.get(name, cell) != cell]
    if differing and row.run == first.run:
        name = differing[0]
        raise InputError(
            f"{row.source}: line {row.line}: a second value for what line {first.line} gives, with another {name}. "
            f"Give --columns {name}=method to judge them apart, {name}=step if it is the step size, "
            f"or {name}=run if they are independent runs"
        )


def check_decimal_marks(cells: Iterator[tuple[int, str]]) -> None:
    """1,234 is a thousand or so if other numbers in the file have decimal points, and the other way round."""
    plain = [(line, cell) for line, cell in cells if "(" not in cell[:1]]
    if {".", ","} <= {re.sub("[^.,]", "", cell)[-1:] for _, cell in plain}:
        for line, cell in plain:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                raise InputError(
                    f"line {line}: {cell} is ambiguous in a file with both decimal points and commas; use one kind"
                )
