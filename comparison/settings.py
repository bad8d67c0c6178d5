"""How a setting is declared, and the checks of its value.

A setting is a field of `Scan`, `Study` or `Options`. Its key, its flag, its check and its row in docs/studies.md all
follow from that one declaration.
"""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple

from comparison.reading import numerals, text
from reference import InputError
from reference.errors import finite_number, number_between, unknown

# A day's work on two cores at the default budget. More is most likely a slip in a range.
MAX_POINTS = 10_000
# From a key and what was given for it, to the value.
Check = Callable[[str, Any], Any]


class Setting(NamedTuple):
    """`flag` names the value in `--help`; without it there is no flag. `usual` says what a default of None means."""

    check: Check
    flag: str
    meaning: str
    default: Any
    usual: str
    alias: str

    @property
    def by_default(self) -> str:
        values = self.default if isinstance(self.default, tuple) else [self.default]
        return self.usual or ("" if self.default in (None, MISSING) else " ".join(map(str, values)))


def setting(check: Check, flag: str, meaning: str, default: Any = None, usual: str = "", alias: str = "") -> Any:
    return field(default=default, metadata={"setting": Setting(check, flag, meaning, default, usual, alias)})


def settings_of(*classes: type) -> dict[str, Setting]:
    return {own.name: own.metadata["setting"] for kind in classes for own in fields(kind) if own.metadata}


def checked(given: Mapping[str, Any], allowed: Mapping[str, Setting]) -> dict[str, Any]:
    values, aliases = {}, {own.alias: key for key, own in allowed.items() if own.alias}
    for written, value in given.items():
        key = aliases.get(text.name_of(written), text.name_of(written))
        if key == "beta":
            raise InputError(f"the key beta is ambiguous: {text.BETA}")
        if key not in allowed:
            raise InputError(unknown("key", written, allowed))
        if key in values:
            raise InputError(f"the key {key} is given twice")
        if value is not None:
            values[key] = allowed[key].check(key, value)
    if "budget" in values and "samples" in values:
        raise InputError("give budget or samples, not both")
    return values


@dataclass
class Several:
    """The check of one value, a list, or a range {from, to, count}. Repeats are dropped."""

    check: Check

    def __call__(self, key: str, value: Any) -> tuple:
        if isinstance(value, Mapping):
            value = _range(key, value)
        single = isinstance(value, str) or not isinstance(value, Iterable)
        items = [value] if single else list(itertools.islice(value, MAX_POINTS + 1))
        if not 0 < len(items) <= MAX_POINTS:
            raise InputError(f"{key} must have at least one value, and at most the limit of {MAX_POINTS}")
        values = [self.check(key, item) for item in items]
        # Equal models of two names are no repeat.
        return tuple({(own if own.__hash__ else id(own), str(own)): own for own in values}.values())


def number(key: str, value: Any) -> float:
    try:
        return finite_number(key, numerals.number(value) if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{key} must be a finite number, but is {value!r}") from None


def between(low: float, high: float) -> Check:
    return lambda key, value: number_between(key, number(key, value), low, high)


def whole_number(low: int, high: int) -> Check:
    def check(key: str, value: Any) -> int:
        # Not by way of a float, which would merge large seeds.
        is_whole = value.isdecimal() if isinstance(value, str) else isinstance(value, numbers.Integral)
        found = int(value) if is_whole and not isinstance(value, bool) else number(key, value)
        if found != int(found) or not low <= found <= high:
            raise InputError(f"{key} must be a whole number from {low} to {high}, but is {value}")
        return int(found)

    return check


def one_of(kind: str, choices: Iterable[str], value: Any) -> str:
    if not isinstance(value, str) or text.name_of(value) not in choices:
        raise InputError(unknown(kind, value, choices))
    return text.name_of(value)


def switch(key: str, value: Any) -> bool:
    """Its flag takes no value, and has an opposite that starts with --no-."""
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, but is {value!r}")
    return value


def plain_text(key: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > 5000:
        raise InputError(f"{key} must be text of at most 5000 characters")
    return text.readable(key, value)


def _range(key: str, table: Mapping[str, Any]) -> list[float]:
    table = {text.name_of(name): value for name, value in table.items()}
    if set(table) != {"from", "to", "count"}:
        raise InputError(f"a range of {key} has exactly the keys from, to and count, but has {', '.join(table)}")
    first, last = number(key, table["from"]), number(key, table["to"])
    count = whole_number(2, MAX_POINTS)(f"the count of {key}", table["count"])
    # Rounded, so that a finer range meets the same points again.
    return [round(first + (last - first) * index / (count - 1), 12) for index in range(count)]
