"""A whole header: which column gives each role, and which values and errors belong together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from comparison.reading.columns import KINDS, Column, Naming, Quantity, column_for
from comparison.reading.text import name_of
from reference import InputError

# These say as plainly what they are, so a table that has two of a kind is refused.
RIVALS = {"mean", "err", "stderr", "uncertainty", "dt", "eps", "epsilon", "step_size", "stepsize", "dist"}


class Layout:
    """A header, understood.

    `at` gives the place of each role, and `quantities` that of each quantity's value and errors. `unused` has the
    places of the other columns, less those that `--columns` set aside.
    """

    def __init__(self, written: Sequence[str], naming: Naming) -> None:
        columns = [column_for(naming(name, number))._replace(written=name) for number, name in enumerate(written, 1)]
        long = any(column.role == "value" and column.quantity == Quantity() for column in columns)
        self.columns = _without_seconds(_attached(columns, long))
        self.at: dict[str, int] = {}
        self.quantities: dict[Quantity, dict[str, int]] = {}
        for place, column in enumerate(self.columns):
            places = self.at if column.quantity is None else self.quantities.setdefault(column.quantity, {})
            if column.role in places and column.role in ("sweep", "chain"):
                # One count is enough, and every label of a chain is used.
                self.columns[place] = column._replace(role="chain" * (column.role == "chain"))
            elif column.role in places:
                raise InputError(
                    f"more than one column gives {column.meaning}; keep one, or give --columns {place + 1}=ignore"
                )
            elif column.role:
                places[column.role] = place
        for quantity in [quantity for quantity, places in self.quantities.items() if "value" not in places]:
            whole = self.quantities.get(quantity._replace(imaginary=False), {})
            # The error of an imaginary part can go with a complex value.
            if not quantity.imaginary or "value" not in whole:
                self.drop(self.quantities.pop(quantity).values())
        self._naming = naming

    def drop(self, places: Iterable[int]) -> None:
        for place in places:
            self.columns[place] = Column(self.columns[place].written, "")

    def count_steps(self) -> None:
        """For a column `step` that turns out to number the rows."""
        self.at["sweep"] = place = self.at.pop("step")
        self.columns[place] = self.columns[place]._replace(role="sweep")

    @property
    def unused(self) -> list[int]:
        return [
            place
            for place, column in enumerate(self.columns)
            if not column.role and not self._naming.skips(column.written, place + 1)
        ]

    @property
    def has_errors(self) -> bool:
        return any(column.role in ("error", "systematic") for column in self.columns)

    def name(self, place: int) -> str:
        """As `--columns` would be given it."""
        written = self.columns[place].written
        unique = [column.written for column in self.columns].count(written) == 1
        return written if unique and re.fullmatch(r"[\w.]+", written) else str(place + 1)

    def described(self) -> str:
        return ", ".join(
            column.meaning if name_of(column.written) == column.meaning else f"{column.written} as {column.meaning}"
            for column in self.columns
            if column.role
        )


def _without_seconds(columns: list[Column]) -> list[Column]:
    """A column with its role's own name beats one with another spelling. Beside `stat`, `error` is the total."""
    names = [name_of(column.written) for column in columns]
    plain = {column.role for column, name in zip(columns, names, strict=True) if name == column.role}
    kept = []
    for column, name in zip(columns, names, strict=True):
        rival = column.role in plain and name != column.role and column.quantity in (None, Quantity())
        counted = column.role == "systematic" and "error" in plain and any("stat" in name.split("_") for name in names)
        kept.append(
            Column(column.written, "") if counted or rival and column.role != "chain" and name not in RIVALS else column
        )
    return kept


def _attached(columns: list[Column], long: bool) -> list[Column]:
    """In a wide table, a bare `err` belongs to the observable before it. A long one has no such columns."""
    attached: list[Column] = []
    last: Quantity | None = None
    for column in columns:
        quantity = column.quantity
        if quantity is None:
            last = None
        elif long and quantity.name:
            column = Column(column.written, "")
        elif not long and not quantity.name:
            own = last._replace(imaginary=last.imaginary or quantity.imaginary) if last else None
            following = columns[len(attached) + 1 : len(attached) + 2]
            if (
                not own
                and column.role == "error"
                and any(other.quantity and other.quantity.name for other in following)
                and not any(other.quantity or not other.role for other in attached[-1:])
            ):
                raise InputError(
                    f"{column.written} comes before a value; name it, as in --columns {len(attached) + 1}=energy_err"
                )
            column = column._replace(quantity=own) if own else Column(column.written, "")
        elif long and last and last.imaginary and name_of(column.written) in KINDS and column.role != "value":
            # re err im err, unless this is the only error.
            taken = any(other.role == column.role and other.quantity == Quantity() for other in attached)
            column = column._replace(quantity=last) if taken else column
        last = column.quantity
        attached.append(column)
    return attached
