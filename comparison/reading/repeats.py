"""From the values that rows give to one entry for each: independent runs of one point are combined."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from comparison.reading.notices import Account, Place
from comparison.reading.numerals import Number
from reference import InputError, Model, Point
from reference.models import DEFAULT

# Squares of anything larger would overflow.
LARGEST = 1e100
# If the scatter of repeated runs is less likely than the first, it replaces their own errors, as it does for chains.
# If it is less likely than the second, they disagree.
SCATTERED, INCONSISTENT = 0.01, 1e-3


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
    model: Model | str = DEFAULT
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf
    note: str = ""

    @property
    def point(self) -> Point:
        return Point(*self[:4], self.model)


class Reported(NamedTuple):
    """A value as one row gives it. `run` labels it as a repeat, and `others` names the unused ones of its `cells`."""

    place: Place
    observable: str
    distance: int | None
    number: Number
    status: str
    source: str
    line: int
    run: str
    others: Mapping[int, str] = {}
    cells: Sequence[Any] = ()


def entries(reported: Iterable[Reported], canonical: Callable[[Place], Place], account: Account) -> dict[str, list]:
    """By method."""
    # Many rows share one Place, and its identity is much quicker to hash than its value.
    alike: dict[int, list[Reported]] = defaultdict(list)
    for row in reported:
        alike[id(row.place)].append(row)
    repeats: dict[Place, dict[tuple[str, int | None], list[Reported]]] = defaultdict(lambda: defaultdict(list))
    blown_up, stepped = {}, defaultdict[tuple, set[str]](set)
    for rows in alike.values():
        by_key = repeats[place := canonical(rows[0].place)]
        stepped[place[:2]].update(row.observable for row in rows if place.step)
        for row in rows:
            by_key[row.observable, row.distance].append(row)
            if not _is_finite(row.number):
                account.source = row.source
                account.notice("a value or its error is not finite, so that point cannot be judged", row.line)
                if row.status == "ok":
                    blown_up[place[:2]] = f"{row.observable} is not finite on line {row.line} of {row.source}"
    methods = defaultdict(list)
    for place, by_key in repeats.items():
        *where, _ = place.point.columns().values()
        fault, with_steps = blown_up.get(place[:2]), set() if place.step else stepped[place[:2]]
        for key, rows in by_key.items():
            if with_steps and key[0] not in with_steps:
                account.source, problem = rows[0].source, f"{key[0]} has no step, though other rows of its point do"
                account.guess(place, f"{problem}; fill it in, or give it a method of its own", rows[0].line)
            number, status, note = _combined(rows, account) if len(rows) > 1 else (rows[0].number, rows[0].status, "")
            value = number.value, math.hypot(number.error or 0, number.systematic), "invalid" if fault else status
            entry = *where, *key, place.step, *value, place.point.model, *number[2:5], fault or note
            methods[place.method].append(Entry._make(entry))
    return methods


def _combined(rows: list[Reported], account: Account) -> tuple[Number, str, str]:
    """The weighted mean of independent runs, which must agree with each other."""
    status = next((row.status for row in rows if row.status != "ok"), "ok")
    distinct = {row.number[:3]: row for row in reversed(rows)}
    for row in rows:
        account.source = row.source
        if distinct[row.number[:3]] is not row:
            account.notice("the same value and error were given before, and count once", row.line)
        elif len(distinct) > 1 and _is_finite(row.number):
            _check_are_repeats(rows[0], row)
            advice = "" if row.run else ". If they are not, give them different names in a column method"
            account.notice(f"taken as independent runs of one point, and combined{advice}", row.line)
    numbers = [row.number for row in reversed(distinct.values())]
    if len(numbers) == 1 or not all(_is_finite(number) and number.error for number in numbers):
        return min(numbers, key=lambda number: (_is_finite(number), number.error)), status, ""
    values, errors, systematics, roundings, dofs = np.array([number[:5] for number in numbers]).T
    weights = (errors.min() / errors) ** 2
    value, systematic, rounding = (float(np.average(own, weights=weights)) for own in (values, systematics, roundings))
    misses = np.minimum(np.maximum(0, abs(values - value) - roundings), LARGEST * errors) / errors
    chi_squared, spare = float(misses @ misses), len(numbers) - 1
    p_value = chdtrc(spare, chi_squared)
    error = errors.min() / math.sqrt(weights.sum()) * (math.sqrt(chi_squared / spare) if p_value < SCATTERED else 1)
    combined = Number(value, float(error), systematic, rounding, float(dofs.sum()))
    if p_value < INCONSISTENT and status == "ok":
        listed = ", ".join(f"{own:.6g}" for own in values[:6])
        return combined, "unmixed", f"its {len(numbers)} runs disagree with each other: {listed}"
    return combined, status, ""


def _is_finite(number: Number) -> bool:
    return math.isfinite(number.value + (number.error or 0) + number.systematic)


def _check_are_repeats(first: Reported, row: Reported) -> None:
    """Rows that differ in a column that we do not know may be of different methods, or running means."""
    for at, name in row.others.items() if row.run == first.run else ():
        if any(name == own and first.cells[place] != row.cells[at] for place, own in first.others.items()):
            raise InputError(
                f"{row.source}: line {row.line}: a second value for what line {first.line} gives, with another {name}. "
                f"Give --columns {name}=method to judge them apart, {name}=step if it is the step size, "
                f"or {name}=run if they are independent runs"
            )
