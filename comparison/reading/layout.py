"""A header and its first row: which column gives what, and whether the rows are means or a history."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from comparison.reading import numerals
from comparison.reading.columns import CPU_SECONDS, KINDS, WEIGHTS, Column, Naming, Quantity, column_for
from comparison.reading.numerals import Cell
from comparison.reading.text import name_of
from reference import InputError

# These say what they are as plainly as a role's own name does. They beat every other spelling.
PLAIN = {"mean", "err", "stderr", "uncertainty", "dt", "eps", "epsilon", "step_size", "stepsize", "dist"}
_WHOLE = re.compile(r"\d+(\.0*)?|[1-9]\.\d+e\+\d+|0\.0+e\+0+")
# Unused columns with such names may change what the others mean.
_MAY_BE_STEP = re.compile(r"step|stp|eps|^(h|delta|δ.*|dt_.*|d_?(t[a-z]*|s|l))$")
_MAY_BE_WEIGHT = re.compile(r"weight|phase|factor|(^|_)(w|wt|wgt|rwf?|sign|sgn|logw|lnw|theta)(_|$)")


class Layout:
    """`at` gives the place of each role, and `quantities` that of each quantity's value and errors.

    Rows with no errors are a history if a column counts them, or if they are `ordered` anyway.
    """

    def __init__(self, columns: Sequence[Column], first: Sequence[Cell], naming: Naming, ordered: bool) -> None:
        self._naming, self.first = naming, first
        self.columns = [own if _suits(own, cell) else own.unused() for own, cell in zip(columns, first, strict=True)]
        self._attach_errors()
        self._drop(at for at, own in enumerate(self.columns) if own.role != "value" and self._has_no_value(own))
        bare = not any(
            own.role in ("error", "systematic") or own.role == "value" and _has_error(cell)
            for own, cell in zip(self.columns, first, strict=True)
        )
        for at in self.places("step") if bare and not self.places("sweep") else ():
            if _WHOLE.fullmatch(str(first[at])) and not self.places("sweep"):
                self.columns[at] = self.columns[at]._replace(role="sweep")
        self.is_history = bare and (ordered or bool(self.places("sweep")))
        self._drop(at for at, own in enumerate(self.columns) if self._is_idle(own))
        self.at: dict[str, int] = {}
        self.quantities: dict[Quantity, dict[str, int]] = {}
        self._choose()

    def places(self, *roles: str) -> list[int]:
        return [at for at, column in enumerate(self.columns) if column.role in roles]

    @cached_property
    def unused(self) -> list[int]:
        """Less those that `--columns` set aside."""
        return [at for at in self.places("") if not self._naming.skips(self.columns[at].written, at + 1)]

    @cached_property
    def timed(self) -> int | None:
        """The place of a table's `cpu_seconds`."""
        meant = {name_of(self._naming(self.columns[at].written, at + 1)): at for at in self.unused}
        return None if self.is_history else meant.get(CPU_SECONDS)

    def unused_called(self, *names: str) -> list[int]:
        return [at for at in self.unused if name_of(self.columns[at].written) in names]

    def is_plain(self, at: int) -> bool:
        return name_of(self._naming(self.columns[at].written, at + 1)) in (self.columns[at].role, *PLAIN)

    def name(self, at: int) -> str:
        """As `--columns` would be given it."""
        written = self.columns[at].written
        unique = [column.written for column in self.columns].count(written) == 1
        return written if unique and re.fullmatch(r"[\w.]+", written) else str(at + 1)

    def described(self) -> str:
        used = [(own.written, own.meaning) for own in self.columns if own.role]
        named = (meaning if name_of(written) == meaning else f"{written} as {meaning}" for written, meaning in used)
        return f"{'a history' if self.is_history else 'a table'} of {', '.join(named) or 'configurations'}"

    @cached_property
    def suspects(self) -> dict[int, str]:
        """The unused columns that may be a step size or a weight, with that role."""
        names, found = [name_of(column.written) for column in self.columns], {}
        for at in self.unused:
            # dE beside E is its error.
            is_error = names[at][1:].lstrip("_") in names
            may_be_number = _is_number(self.first[at]) or numerals.is_blank(self.first[at])
            if self.is_history and _MAY_BE_WEIGHT.search(names[at]) and may_be_number:
                kind = "phase" if re.search("phase|theta", names[at]) else "weight"
                found[at] = "log_weight" if names[at].startswith(("log", "ln")) else kind
            is_small = 0 < size_of(self.first[at]) < 1
            if "step" not in self.at and _MAY_BE_STEP.search(names[at]) and is_small and not is_error:
                found[at] = "step"
        return found

    def _drop(self, places: Iterable[int]) -> None:
        for at in list(places):
            self.columns[at] = self.columns[at].unused()

    def _has_no_value(self, column: Column) -> bool:
        """The error of an imaginary part can go with a complex value."""
        wanted = (column.quantity, column.quantity._replace(imaginary=False)) if column.quantity else ()
        return bool(wanted) and not any(own.role == "value" and own.quantity in wanted for own in self.columns)

    def _is_idle(self, column: Column) -> bool:
        """Whether it means something only in another kind of block."""
        valued = [own.quantity for own in self.columns if own.role == "value"]
        if column.quantity and not self.is_history:
            return column.quantity.name in WEIGHTS or column.quantity._replace(imaginary=False) not in valued
        is_long = Quantity() in valued
        return column.role == ("status" if self.is_history else "site") or column.role == "observable" and not is_long

    def _attach_errors(self) -> None:
        """In a wide table, a bare `err` belongs to the observable before it. A long one has no observable's columns."""
        columns = self.columns
        is_long = any(column.role == "value" and column.quantity == Quantity() for column in columns)
        for at, column in enumerate(columns):
            quantity, last = column.quantity, columns[at - 1].quantity if at else None
            if quantity is None:
                continue
            if is_long and quantity.name and quantity.name not in WEIGHTS:
                columns[at] = column.unused()
            elif is_long and last and last.imaginary and column.role != "value" and name_of(column.written) in KINDS:
                # re err im err, unless this is the only error.
                if any(other.role == column.role and other.quantity == Quantity() for other in columns[:at]):
                    columns[at] = column._replace(quantity=last)
            elif not is_long and not quantity.name and last:
                columns[at] = column._replace(quantity=last._replace(imaginary=last.imaginary or quantity.imaginary))
            elif not is_long and not quantity.name:
                following = columns[at + 1].quantity if at + 1 < len(columns) else None
                if column.role == "error" and following and following.name and (not at or columns[at - 1].role):
                    advice = f"name it, as in --columns {at + 1}=energy_err"
                    raise InputError(f"{column.written} comes before a value; {advice}")
                columns[at] = column.unused()

    def _choose(self) -> None:
        """Of several columns with one meaning, the most plainly named. Every label of a chain is used."""
        partial = {at for at, own in enumerate(self.columns) if "stat" in name_of(own.written).split("_")}
        rivals: dict[tuple[str, Quantity | None], list[tuple[int, int]]] = {}
        for at, column in enumerate(self.columns):
            if column.role:
                rank = 0 if self.is_plain(at) else 2 if at in partial else 1
                rivals.setdefault((column.role, column.quantity), []).append((rank, at))
        for (role, quantity), ranked in rivals.items():
            (best, chosen), *others = sorted(ranked)
            is_needed = not best or role in ("value", "error") and quantity and not quantity.imaginary
            if others and others[0][0] == best and is_needed and role not in ("sweep", "chain"):
                advice = f"keep one, or give --columns {others[0][1] + 1}=ignore"
                raise InputError(f"more than one column gives {self.columns[chosen].meaning}; {advice}")
            self._drop(at for _, at in others if role != "chain")
            (self.at if quantity is None else self.quantities.setdefault(quantity, {}))[role] = chosen
        for quantity, places in self.quantities.items():
            # Beside `stat`, another error is the total.
            if "systematic" in places and any(rank == 2 for rank, _ in sorted(rivals.get(("error", quantity), []))[1:]):
                self._drop([places.pop("systematic")])


def size_of(cell: Cell) -> float:
    """A plain number's value. Zero if the cell is blank, and NaN if it is anything else."""
    try:
        return 0.0 if numerals.is_blank(cell) or str(cell).lower() == "nan" else numerals.number(str(cell))
    except ValueError:
        return math.nan


def named_columns(names: Sequence[str], naming: Naming) -> list[Column]:
    return [column_for(naming(name, number))._replace(written=name) for number, name in enumerate(names, 1)]


def _suits(column: Column, cell: Cell) -> bool:
    """A column that the rows can do without keeps its meaning only if its first cell is of the right kind."""
    quantity = column.quantity
    if column.role == "step" and name_of(column.written) not in ("step", *PLAIN):
        return size_of(cell) < 1 or numerals.is_formula(cell) or bool(_WHOLE.fullmatch(str(cell)))
    if quantity and quantity.name in WEIGHTS:
        return _is_number(cell)
    is_optional = column.role == "systematic" or quantity and quantity.imaginary
    return not is_optional or numerals.is_blank(cell) or _is_number(cell)


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or numerals.is_numeric(cell)


def _has_error(cell: Cell) -> bool:
    return _is_number(cell) and not numerals.is_formula(cell) and numerals.parts(cell)[0].error is not None
