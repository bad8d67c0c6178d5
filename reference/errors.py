"""Bad input, what to say about it, and the one logger for notices."""

from __future__ import annotations

import difflib
import logging
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any, cast

from reference.plain import plain

log = logging.getLogger("comparison")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not known. It suggests the likeliest one.

    Args:
        kind: What the name stands for, such as "model".
        name: What the user wrote.
        known: The names that would do.
    """
    known = list(known)
    guess = "".join(f"did you mean {close}? " for close in difflib.get_close_matches(str(name), known, n=1))
    return f"unknown {kind} {name!r}; {guess}choose from {', '.join(known)}"


def only_known(kind: str, table: Any, known: Collection[str], others: Collection[str] = ()) -> dict[str, Any]:
    """A copy of a user's table. Raises InputError if it is no table, or has a key that is not known.

    Args:
        kind: What a message calls a key, such as "key of a quark".
        table: What the user wrote.
        known: The keys that it may have.
        others: Further keys, which the caller has already taken out. If given, an unknown key is offered these alone.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{table!r} is no table; a {kind} may be {', '.join([*others, *known])}")
    for key in table:
        if key not in known:
            raise InputError(unknown(kind, key, others or known))
    return dict(table)


def finite_number(name: str, value: Any) -> float:
    """The `value` as a float, so that 1 and 1.0, or -0.0 and 0, are the same. A message calls it by its `name`."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but is {value!r}")
    if not abs(cast(float, value)) < 1e300:
        raise InputError(f"{name} must be a finite number, but is {value}")
    return float(value) + 0.0


def number_between(name: str, value: Any, low: float, high: float) -> float:
    """The `value` as a float, if it lies from `low` to `high`. A message calls it by its `name`."""
    number = finite_number(name, value)
    if not low <= number <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, but is {number:g}")
    return number
