"""Bad input, what to say about it, and the one logger for notices."""

from __future__ import annotations

import difflib
import logging
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, cast

log = logging.getLogger("comparison")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not known, with the likeliest one."""
    known = list(known)
    guess = "".join(f"did you mean {close}? " for close in difflib.get_close_matches(str(name), known, n=1))
    return f"unknown {kind} {name!r}; {guess}choose from {', '.join(known)}"


def only_known(kind: str, given: Any, known: Iterable[str], others: Iterable[str] = ()) -> dict[str, Any]:
    """A table whose keys are all `known`. The message for one that is not also offers the `others`."""
    if not isinstance(given, Mapping):
        raise InputError(f"{given!r} is no table; a {kind} may be {', '.join([*others, *known])}")
    for key in given.keys() - set(known):
        raise InputError(unknown(kind, key, others or known))
    return dict(given)


def finite_number(name: str, value: Any) -> float:
    """`value` as a float, so that 1, 1.0 and -0.0, 0 name the same couplings."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but is {value!r}")
    if not abs(cast(float, value)) < 1e300:
        raise InputError(f"{name} must be a finite number, but is {value}")
    return float(value) + 0.0


def number_between(name: str, value: Any, low: float, high: float) -> float:
    if not low <= (number := finite_number(name, value)) <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, but is {number:g}")
    return number
