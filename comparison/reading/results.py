"""Values made by another program, in the columns of results.csv."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

from comparison.reading import text
from comparison.reading.table import Row, read_table
from reference import InputError, Point
from reference.errors import unknown
from reference.models import DEFAULT
from reference.observables import OBSERVABLES, has_distance
from reference.point import COUPLINGS

SPELLINGS = {
    "method": (),
    "model": (),
    "lattice": (),
    "tau": (),
    "kappa": (),
    "mu": (),
    "observable": (),
    "distance": ("dist",),
    "value": ("mean",),
    "error": ("err", "stderr", "uncertainty"),
    "step": ("step_size", "stepsize", "dt", "epsilon", "eps"),
}
BY_SPELLING = {spelling: name for name, others in SPELLINGS.items() for spelling in (name, *others)}
NUMERIC = ("tau", "kappa", "mu", "value", "error", "step")
BLANK = ("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "none", "null", "<na>", "\\n")
# A status column is heeded where it holds one of our own faults.
FAULTS = (
    "short",
    "unmixed",
    "drifting",
    "frozen",
    "spiky",
    "invalid",
    "runaway",
    "step_fit",
    "sign_problem",
    "truncation",
    "unconverged",
)
# What a report can still show.
MAX_NAME, MAX_METHODS = 200, 50


class Entry(NamedTuple):
    """One row. A step of zero means that there is none."""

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

    @property
    def point(self) -> Point:
        return Point(*self[:4], self.model)


def read_results(path: Path) -> dict[str, list[Entry]]:
    """The rows of each method in the file."""
    content = text.read_text(path)
    try:
        header, rows = read_table(content, BY_SPELLING, _fill_distance)
        _check_header(header)
        if not rows:
            raise InputError(f"no rows follow the header on line {header.line}")
        _check_decimal_marks(rows)
        return _by_method(rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_header(header: Row) -> None:
    if "beta" in header.cells and "tau" not in header.cells:
        raise InputError(f"line {header.line}: the column beta is ambiguous: {text.BETA}")
    if missing := [name for name in ("lattice", *COUPLINGS, "observable", "value") if name not in header.cells]:
        raise InputError(f"line {header.line}: the header has no column {', '.join(missing)}")


def _fill_distance(header: list[str], cells: list[str]) -> list[str]:
    if "distance" not in header or any(has_distance(text.name_of(cell)) for cell in cells):
        return cells
    gap = header.index("distance")
    return [*cells[:gap], "", *cells[gap:]]


def _check_decimal_marks(rows: list[Row]) -> None:
    """1,234 is a thousand or so if other numbers in the file have decimal points, and the other way round."""
    cells = [(row.line, row.cells.get(name, "")) for row in rows for name in NUMERIC]
    last_marks = {re.sub("[^.,]", "", cell)[-1:] for _, cell in cells}
    if {".", ","} <= last_marks:
        for line, cell in cells:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
                raise InputError(
                    f"line {line}: {cell} is ambiguous in a file with both decimal points and commas; use one kind"
                )


def _by_method(rows: list[Row]) -> dict[str, list[Entry]]:
    methods: dict[str, dict[tuple, tuple[int, Entry]]] = {}
    spellings: dict[str, str] = {}
    for row in rows:
        try:
            name, entry = _method_name(row), _entry(row.cells)
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from None
        name = spellings.setdefault(name.casefold(), name)
        line, earlier = methods.setdefault(name, {}).setdefault((*entry[:7], entry.model), (row.line, entry))
        if repr(earlier) != repr(entry):
            raise InputError(
                f"line {row.line}: a second, different value for what line {line} gives; "
                "tell them apart by a method or step column"
            )
    if len(methods) > MAX_METHODS:
        raise InputError(f"{len(methods)} methods are past the limit of {MAX_METHODS}")
    return {name: [entry for _, entry in entries.values()] for name, entries in methods.items()}


def _method_name(row: Row) -> str:
    name = text.readable("the method's name", row.cells.get("method", "user"))
    if not name:
        raise ValueError("the method is empty; fill it in, or drop the column")
    if len(name) > MAX_NAME:
        raise ValueError(f"the method's name is past the limit of {MAX_NAME} characters")
    return name


def _entry(cells: dict[str, str]) -> Entry:
    def optional(name: str) -> float | None:
        return None if cells.get(name, "").lower() in BLANK else required(name)

    def required(name: str) -> float:
        try:
            return text.number(cells[name])
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None

    tau, kappa, mu = map(required, COUPLINGS)
    lattice = re.sub(r"[.,]0+$", "", cells["lattice"].lstrip("'"))
    point = Point(lattice, tau, kappa, mu, text.name_of(cells.get("model", DEFAULT)))
    observable = text.name_of(cells["observable"])
    if observable not in OBSERVABLES:
        raise ValueError(unknown("observable", cells["observable"], OBSERVABLES))
    step = optional("step") or 0.0
    if step < 0:
        raise ValueError("step must not be negative")
    status = cells.get("status", "").lower()
    if status in FAULTS and {cells["value"].lower(), cells.get("error", "0").lower()} & set(BLANK):
        value = error = math.nan
    else:
        value, error = _value_and_error(cells["value"], optional("error"))
    distance = _distance(point, observable, optional("distance"))
    return Entry(
        str(point.lattice),
        point.tau,
        point.kappa,
        point.mu,
        observable,
        distance,
        step,
        value,
        error,
        status if status in FAULTS else "ok",
        str(point.model),
    )


def _value_and_error(cell: str, column: float | None) -> tuple[float, float]:
    try:
        value, attached = text.number_with_error(cell)
    except ValueError as problem:
        raise ValueError(f"value {problem}") from None
    error = attached if column is None else column
    if error is None:
        raise ValueError("the error is missing; give an error column, or write the value as 0.2416(11)")
    if error < 0:
        raise ValueError("the error must not be negative")
    if attached is not None and not math.isclose(attached, error, rel_tol=0.1):
        raise ValueError(f"the value {cell} and the error column give different errors")
    if max(abs(value), error) > 1e100:
        raise ValueError("the value or its error is past the limit of 1e100")
    return value, error


def _distance(point: Point, observable: str, distance: float | None) -> int | None:
    if not has_distance(observable):
        if distance:
            raise ValueError(f"{observable} has no distance; leave the cell empty")
        return None
    if not point.lattice.distances:
        raise ValueError("a lone site has no correlators")
    if distance is None or distance not in point.lattice.distances:
        raise ValueError(
            f"{observable} on lattice {point.lattice} needs a whole distance from 0 to {point.lattice.distances[-1]}"
        )
    return int(distance)
