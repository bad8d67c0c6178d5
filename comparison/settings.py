"""How a setting is declared, and the checks of its value.

A setting is a field of `Scan`, `Study` or `Options`, made by `setting`. Its key in a study file, its flag, its check
and its row in docs/studies.md all follow from that one declaration. pydantic checks and converts the values.
"""

from __future__ import annotations

import cmath
import itertools
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from comparison.reading import numerals, text
from reference import InputError
from reference.errors import unknown
from reference.plain import plain

# A day's work on two cores at the default budget. More is most likely a slip in a range.
MAX_POINTS = 10_000

# Takes a key and what the user gave for it. Returns the value, or raises InputError.
Check = Callable[[str, Any], Any]


class Setting(NamedTuple):
    """The declaration of one setting.

    Attributes:
        check: Turns what the user gave into the value.
        flag: What `--help` calls the value, such as SECONDS. If this is empty, there is no flag.
        meaning: For `--help` and the manual.
        default: The value if none is given. MISSING makes the setting required.
        usual: Says in words what a default of None means.
        alias: A second key for the same setting.
    """

    check: Check
    flag: str
    meaning: str
    default: Any = None
    usual: str = ""
    alias: str = ""

    @property
    def by_default(self) -> str:
        """The default as `--help` and the manual show it."""
        if self.usual or self.default in (None, MISSING):
            return self.usual
        return " ".join(map(str, self.default)) if isinstance(self.default, tuple) else str(self.default)


def setting(*arguments: Any, **keywords: Any) -> Any:
    """A field of a dataclass that is a setting. The `arguments` and `keywords` are those of `Setting`."""
    declared = Setting(*arguments, **keywords)
    return field(default=declared.default, metadata={"setting": declared})


def settings_of(*classes: type) -> dict[str, Setting]:
    """The settings that these `classes` declare, by key."""
    return {entry.name: entry.metadata["setting"] for kind in classes for entry in fields(kind) if entry.metadata}


def checked(given: Mapping[str, Any], allowed: Mapping[str, Setting]) -> dict[str, Any]:
    """The checked values of the `given` settings, under their keys in `allowed`. Those that are None are left out."""
    aliases = {declared.alias: key for key, declared in allowed.items() if declared.alias}
    values = {}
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


def _of_type(wanted: str, *annotations: Any) -> Check:
    """A `Check` by pydantic. The `annotations` are a type and its constraints, and `wanted` says the same in words."""

    def check(key: str, value: Any) -> Any:
        try:
            return adapter.validate_python(plain(value))
        except ValidationError:
            raise InputError(f"{key} must be {wanted}, but is {value!r}") from None

    annotated: Any = Annotated[annotations]
    # The validator is built on its first use, which keeps the import quick.
    adapter = TypeAdapter(annotated, config={"defer_build": True})
    return check


@BeforeValidator
def _as_real_number(value: Any) -> Any:
    """A real number, from one or from text, which may have a decimal comma or Fortran's exponent."""
    if isinstance(value, str):
        value = int(value) if value.isdecimal() else numerals.number(value)
    # pydantic would take True for 1.
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError
    # Adding 0 turns -0.0 into 0.0.
    return value + 0


_real_number = _of_type("a finite number", float, Field(allow_inf_nan=False), _as_real_number)
# The flag of a switch takes no value, and has an opposite that starts with --no-.
switch = _of_type("true or false", bool, Field(strict=True))
_short_text = _of_type("text of at most 5000 characters", str, Field(max_length=5000))


def number(key: str, value: Any) -> complex:
    """The `value` of this `key` as a finite number. It may be complex, or text such as `0.98+0.2j`."""
    value = plain(value)
    # What is no number stays as it is, for the message of the check below.
    with suppress(ValueError):
        value = numerals.complex_number(value) if isinstance(value, str) else value
    return value if isinstance(value, complex) and cmath.isfinite(value) else _real_number(key, value)


def between(low: float, high: float) -> Check:
    """The check of a number from `low` to `high`."""
    return _of_type(f"a number from {low:g} to {high:g}", float, Field(ge=low, le=high), _as_real_number)


def whole_number(low: int, high: int) -> Check:
    """The check of a whole number from `low` to `high`."""
    return _of_type(f"a whole number from {low} to {high}", int, Field(ge=low, le=high), _as_real_number)


def plain_text(key: str, value: Any) -> str:
    """The `value` of this `key` as printable text on one line."""
    return text.checked_label(key, _short_text(key, value))


def one_of(kind: str, choices: Iterable[str], value: Any) -> str:
    """The one of the `choices` that this `value` spells. `kind` is what the message for any other value calls it."""
    if not isinstance(value, str) or text.name_of(value) not in choices:
        raise InputError(unknown(kind, value, choices))
    return text.name_of(value)


@dataclass
class Several:
    """The check of one value, a list, or a range {from, to, count}. It applies `check` to each, and drops repeats."""

    check: Check

    def __call__(self, key: str, value: Any) -> tuple:
        value = _range(key, value) if isinstance(value, Mapping) else plain(value)
        is_single = isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "shape", None) == ()
        # One item past the limit is enough to refuse the list, which may be an endless iterator.
        items = [value] if is_single else list(itertools.islice(value, MAX_POINTS + 1))
        if not 0 < len(items) <= MAX_POINTS:
            raise InputError(f"{key} must have at least one value, and at most the limit of {MAX_POINTS}")
        distinct = {}
        for item in items:
            result = self.check(key, item)
            # A user's method may not be hashable. `str` keeps apart two models that are equal but have other names.
            distinct[result if result.__hash__ else id(result), str(result)] = result
        return tuple(distinct.values())


def _range(key: str, table: Mapping[str, Any]) -> list[complex]:
    table = {text.name_of(name): value for name, value in table.items()}
    if set(table) != {"from", "to", "count"}:
        raise InputError(f"a range of {key} has exactly the keys from, to and count, but has {', '.join(table)}")
    first, last = number(key, table["from"]), number(key, table["to"])
    count = whole_number(2, MAX_POINTS)(f"the count of {key}", table["count"])
    values = (first + (last - first) * index / (count - 1) for index in range(count))
    # Rounded, so that a finer range meets the same points again.
    rounded = (complex(round(value.real, 12), round(value.imag, 12)) for value in values)
    return [value if value.imag else value.real for value in rounded]
