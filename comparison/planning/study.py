"""A study: which points, which methods, and for how long. Everything is checked before anything runs."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from comparison.methods import REGISTRY, Options
from comparison.reading import numerals, text
from comparison.reading.notices import Notice
from reference import InputError, Lattice, Point
from reference.errors import unknown
from reference.models import DEFAULT, MODELS
from reference.point import COUPLINGS, POINT_COLUMNS, coupling, finite_number

if TYPE_CHECKING:
    from comparison.methods.base import Method

REQUIRED = ("lattice", *COUPLINGS)
VERDICTS = ("agrees", "disagrees", "inconclusive")
# A day's work on two cores at the default budget. More is most likely a slip in a range.
MAX_POINTS = 10_000
# The first decides most small points. With a precision, the budget is only a backstop.
DEFAULT_BUDGET, BUDGET_WITH_PRECISION = 5.0, 600.0


@dataclass(frozen=True)
class Scan:
    """The product of five lists, and the settings that may differ between scans."""

    lattice: tuple[Lattice, ...]
    tau: tuple[float, ...]
    kappa: tuple[float, ...]
    mu: tuple[float, ...]
    model: tuple[str, ...] = (DEFAULT,)
    methods: tuple[str | Method, ...] | None = None
    budget: float | None = None
    samples: int | None = None
    expect: str | dict[str, str] | None = None

    @property
    def points(self) -> list[Point]:
        places = itertools.product(self.model, self.lattice, self.tau, self.kappa, self.mu)
        return [Point(lattice, tau, kappa, mu, model) for model, lattice, tau, kappa, mu in places]


@dataclass(frozen=True)
class Study:
    """Checked settings, with the defaults filled in. Make one with `Study.of`.

    Attributes:
        scan: The points, with their methods and limits.
        title, description: Plain text for the report.
        seed: With a simulation's own settings, it fixes all random numbers.
        tolerance: The largest difference from the truth that `agrees` may leave open.
        precision: Sampling stops early once the errors of the bounded observables are this small.
        replica_exchange: Whether flux crosses to a second phase: auto, always or never.
        steps: Step sizes for the built-in Langevin schemes, in place of the automatic ones.
        chains: The fewest chains that flux and the built-in Langevin methods run at a point.
        cooling_steps, stabilisation, kernel_phase: The settings of the remedies on matrices, if not those of `Options`.
        notices: How the input to be judged was read. It is no setting.
    """

    scan: tuple[Scan, ...]
    title: str = ""
    description: str = ""
    seed: int = 0
    tolerance: float = 0.05
    precision: float | None = None
    replica_exchange: str = "auto"
    steps: tuple[float, ...] | None = None
    notices: tuple[Notice, ...] = ()
    chains: int | None = None
    cooling_steps: int | None = None
    stabilisation: tuple[float, ...] | None = None
    kernel_phase: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
        """Top-level settings are defaults for each `scan`, and `overrides` beat both."""
        settings, overrides = (
            _checked(settings, (*SCAN_KEYS, *STUDY_KEYS)),
            _checked(overrides or {}, (*SCAN_KEYS, *STUDY_KEYS)),
        )
        whole = settings | overrides
        scans = []
        for own in whole.get("scan", [{}]):
            merged: dict[str, Any] = {}
            for layer in (settings, own, overrides):
                if "budget" in layer or "samples" in layer:
                    merged |= {"budget": None, "samples": None}
                merged |= {key: value for key, value in layer.items() if key in SCAN_KEYS}
            if missing := [key for key in REQUIRED if key not in merged]:
                raise InputError(f"the study gives no {', '.join(missing)}; it needs all of {', '.join(REQUIRED)}")
            if not merged.get("budget") and not merged.get("samples"):
                merged["budget"] = BUDGET_WITH_PRECISION if "precision" in whole else DEFAULT_BUDGET
            scans.append(Scan(**merged))
        count = sum(math.prod(len(getattr(scan, key)) for key in POINT_COLUMNS) for scan in scans)
        if count > MAX_POINTS:
            raise InputError(f"{count} points are past the limit of {MAX_POINTS} in one study")
        for scan in scans:
            _ = scan.points
        return cls(tuple(scans), **{key: value for key, value in whole.items() if key in STUDY_KEYS and key != "scan"})

    def settings(self) -> dict[str, Any]:
        """The inverse of `of`, as plain lists, numbers and strings. Methods appear by name."""
        return _plain(self)

    def options(self, scan: Scan) -> Options:
        given = vars(self) | vars(scan)
        return Options(**{name: given[name] for name in Options._fields if given[name] is not None})

    def own_methods(self) -> list[Method]:
        """Those that are not built in."""
        own = {id(method): method for scan in self.scan for method in scan.methods or () if not isinstance(method, str)}
        return list(own.values())


SCAN_KEYS = tuple(field.name for field in fields(Scan))
STUDY_KEYS = tuple(field.name for field in fields(Study) if field.name != "notices")


def read_setting(key: str, value: Any) -> Any:
    """One setting by itself, checked."""
    return _READERS[key](key, value)


def _plain(value: Any) -> Any:
    if isinstance(value, (Study, Scan)):
        keys = STUDY_KEYS if isinstance(value, Study) else SCAN_KEYS
        return {key: _plain(item) for key in keys if (item := getattr(value, key)) is not None}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Lattice):
        return str(value)
    return getattr(value, "name", value)


def _checked(settings: Mapping[str, Any], allowed: tuple[str, ...]) -> dict[str, Any]:
    checked = {}
    for written, value in settings.items():
        key = text.name_of(written)
        if key == "beta":
            raise InputError(f"the key beta is ambiguous: {text.BETA}")
        if key not in allowed:
            raise InputError(unknown("key", written, allowed))
        if key in checked:
            raise InputError(f"the key {key} is given twice")
        if value is not None:
            checked[key] = _READERS[key](key, value)
    if "budget" in checked and "samples" in checked:
        raise InputError("give budget or samples, not both")
    return checked


def _number(key: str, value: Any) -> float:
    try:
        return finite_number(key, numerals.number(value) if isinstance(value, str) else value)
    except ValueError:
        raise InputError(f"{key} must be a finite number, but is {value!r}") from None


def _between(low: float, high: float) -> Callable[[str, Any], float]:
    def read(key: str, value: Any) -> float:
        if not low <= (number := _number(key, value)) <= high:
            raise InputError(f"{key} must be from {low:g} to {high:g}, but is {number:g}")
        return number

    return read


def whole_number(low: int, high: int) -> Callable[[str, Any], int]:
    def read(key: str, value: Any) -> int:
        # Not by way of a float, which would merge large seeds.
        exact = (
            isinstance(value, numbers.Integral)
            and not isinstance(value, bool)
            or isinstance(value, str)
            and value.isdecimal()
        )
        number = int(value) if exact else _number(key, value)
        if number != int(number) or not low <= number <= high:
            raise InputError(f"{key} must be a whole number from {low} to {high}, but is {value}")
        return int(number)

    return read


def _several(read: Callable[[str, Any], Any]) -> Callable[[str, Any], tuple]:
    """One value, a list, or a range {from, to, count}. Repeats are dropped."""

    def read_all(key: str, value: Any) -> tuple:
        if isinstance(value, Mapping):
            value = _range(key, value)
        single = isinstance(value, str) or not isinstance(value, Iterable)
        items = [value] if single else list(itertools.islice(value, MAX_POINTS + 1))
        if not 0 < len(items) <= MAX_POINTS:
            raise InputError(f"{key} must have at least one value, and at most the limit of {MAX_POINTS}")
        return tuple(dict.fromkeys(read(key, item) for item in items))

    return read_all


def _range(key: str, table: Mapping[str, Any]) -> list[float]:
    table = {text.name_of(name): value for name, value in table.items()}
    if set(table) != {"from", "to", "count"}:
        raise InputError(f"a range of {key} has exactly the keys from, to and count, but has {', '.join(table)}")
    first, last = _number(key, table["from"]), _number(key, table["to"])
    count = whole_number(2, MAX_POINTS)(f"the count of {key}", table["count"])
    # Rounded, so that a finer range meets the same points again.
    return [round(first + (last - first) * index / (count - 1), 12) for index in range(count)]


def one_of(kind: str, choices: Iterable[str], value: Any) -> str:
    if not isinstance(value, str) or text.name_of(value) not in choices:
        raise InputError(unknown(kind, value, choices))
    return text.name_of(value)


def _method(key: str, value: Any) -> Any:
    return value if hasattr(value, "analyse") else one_of("method", REGISTRY, value)


def _expect(key: str, value: Any) -> str | dict[str, str]:
    if not isinstance(value, Mapping):
        return one_of("verdict in expect", VERDICTS, value)
    return {name: one_of("verdict in expect", VERDICTS, verdict) for name, verdict in value.items()}


def _exchange(key: str, value: Any) -> str:
    named = ("always" if value else "never") if isinstance(value, bool) else value
    return one_of(key, ("auto", "always", "never"), named)


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > 5000:
        raise InputError(f"{key} must be text of at most 5000 characters")
    return text.readable(key, value)


def _scans(key: str, value: Any) -> list[dict[str, Any]]:
    tables = [value] if isinstance(value, Mapping) else value
    if not isinstance(tables, (list, tuple)) or not tables or not all(isinstance(table, Mapping) for table in tables):
        raise InputError("scan must be one or more tables, each headed [[scan]]")
    return [_checked(table, SCAN_KEYS) for table in tables]


def _coupling(key: str, value: Any) -> float:
    """Check it alone first, so that a bad value is named even when the other couplings are missing."""
    return coupling(key, _number(key, value))


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "lattice": _several(lambda key, value: Lattice.parse(value)),
    "tau": _several(_coupling),
    "kappa": _several(_coupling),
    "mu": _several(_coupling),
    "model": _several(lambda key, value: one_of(key, MODELS, value)),
    "methods": _several(_method),
    "budget": _between(1e-3, 1e7),
    "samples": whole_number(1, 10**9),
    "expect": _expect,
    "scan": _scans,
    "title": _text,
    "description": _text,
    "seed": whole_number(0, 2**128),
    "tolerance": _between(1e-12, 1e3),
    "precision": _between(1e-12, 1e3),
    "replica_exchange": _exchange,
    "steps": _several(_between(1e-6, 1)),
    "chains": whole_number(1, 1024),
    "cooling_steps": whole_number(0, 1000),
    "stabilisation": _several(_between(1e-12, 1e12)),
    # At π/2 the kernel's real part, which makes the process relax, is gone.
    "kernel_phase": _between(-1.5, 1.5),
}
