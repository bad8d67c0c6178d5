"""A study: which points, which methods, and for how long. Everything is checked before anything runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, replace
from typing import Any

from comparison.methods import REGISTRY, Options
from comparison.reading import text
from comparison.reading.notices import Notice
from comparison.settings import (
    MAX_POINTS,
    Several,
    between,
    checked,
    number,
    one_of,
    plain_text,
    setting,
    settings_of,
    switch,
    whole_number,
)
from reference import InputError, Lattice, Model, Point
from reference.couplings import COUPLINGS, POINT_KEYS, coupling
from reference.errors import only_known
from reference.models import DEFAULT, MODELS, named
from reference.models.model import KEYS
from reference.statuses import VERDICTS

REQUIRED = ("lattice", *COUPLINGS)
# In CPU seconds. The default gives a verdict on most small lattices. With a precision, the budget is only a backstop.
DEFAULT_BUDGET, BUDGET_WITH_PRECISION = 5.0, 600.0

_lattices = Several(lambda key, value: Lattice.parse(value))
# Each is checked alone first, so that a bad value is named even when the other couplings are missing.
_couplings = Several(lambda key, value: coupling(key, number(key, value)))
# A name is looked up once the study's own models are known.
_model_names = Several(lambda key, value: value if isinstance(value, str) else named(value))


@Several
def _methods(key: str, value: Any) -> Any:
    if isinstance(value, type):
        raise InputError(f"methods takes an instance of your class: {value.__name__}()")
    # An object with `analyse` is taken for a method, since importing `Method` for `isinstance` would be slow.
    return value if hasattr(value, "analyse") else one_of("method", REGISTRY, value)


def _expect(key: str, value: Any) -> str | dict[str, str]:
    if not isinstance(value, Mapping):
        return one_of("verdict in expect", VERDICTS, value)
    return {name: one_of("verdict in expect", VERDICTS, verdict) for name, verdict in value.items()}


def _models(key: str, value: Any) -> dict[str, Model]:
    if not isinstance(value, Mapping) or not all(isinstance(table, Mapping) for table in value.values()):
        raise InputError("models must be tables, each headed [models.NAME]")
    return {name: Model(name, **only_known(f"key in the model {name}:", table, KEYS)) for name, table in value.items()}


def _scans(key: str, value: Any) -> list[dict[str, Any]]:
    tables = [value] if isinstance(value, Mapping) else value
    if not isinstance(tables, (list, tuple)) or not tables or not all(isinstance(table, Mapping) for table in tables):
        raise InputError("scan must be one or more tables, each headed [[scan]]")
    return [checked(table, settings_of(Scan)) for table in tables]


@dataclass(frozen=True)
class Scan:
    """A grid of points, which is the product of the first five fields, and the settings that may differ by scan."""

    lattice: tuple[Lattice, ...] = setting(
        _lattices, "SHAPE", "a shape such as 10x10x10, 10^3, 6 for a ring or 1 for a single site", MISSING
    )
    tau: tuple[complex, ...] = setting(_couplings, "TAU", COUPLINGS["tau"].meaning, MISSING)
    kappa: tuple[float, ...] = setting(_couplings, "KAPPA", COUPLINGS["kappa"].meaning, MISSING)
    mu: tuple[complex, ...] = setting(_couplings, "MU", COUPLINGS["mu"].meaning, MISSING)
    model: tuple[Model, ...] = setting(_model_names, "NAME", f"yours, or from {', '.join(MODELS)}", (DEFAULT,))
    methods: tuple[Any, ...] | None = setting(
        _methods,
        "NAME",
        f"from {', '.join(REGISTRY)}",
        usual="flux, langevin if it applies, and exact if it is cheap or in a gauge theory",
    )
    budget: float | None = setting(
        between(1e-3, 1e7), "SECONDS", "CPU or GPU time for each point and method", usual="5, or 600 with a precision"
    )
    samples: int | None = setting(
        whole_number(1, 10**9), "N", "measurements in place of a budget; the seed then fixes every number"
    )
    expect: str | dict[str, str] | None = setting(_expect, "", "a verdict, or a table of verdicts by method")
    max_budget: float | None = setting(
        between(1e-3, 1e7), "SECONDS", "go on past the budget where a verdict is still open, up to this time"
    )
    severity: bool = setting(switch, "", "measure ln(Z/Z_pq) and the pressure at each point", False, "off")

    @property
    def points(self) -> list[Point]:
        """All points of the grid. The model varies most slowly, and the last coupling fastest."""
        places = itertools.product(self.model, self.lattice, *(getattr(self, name) for name in COUPLINGS))
        return [Point(*place, model=model) for model, *place in places]  # type: ignore[misc]


@dataclass(frozen=True)
class Study(Options):
    """Checked settings, with the defaults filled in. Make one with `Study.of`.

    `models` has those of its models that are not built in. `notices` say how the input was read.
    `reference_seconds` is the unit of cost on the machine that runs it.
    """

    scan: tuple[Scan, ...] = setting(_scans, "", "tables headed [[scan]], each with keys from lattice to severity")
    models: Mapping[str, Model] = setting(_models, "", "your own models, as tables headed [models.NAME]")
    title: str = setting(plain_text, "", "the report's title", "")
    description: str = setting(plain_text, "", "plain text for the report", "")
    seed: int = setting(whole_number(0, 2**128), "N", "a whole number that fixes all random numbers", 0)
    tolerance: float = setting(between(1e-12, 1e3), "BOUND", "the largest difference that agrees may leave open", 0.05)
    notices: tuple[Notice, ...] = ()
    reference_seconds: float = math.nan

    @classmethod
    def of(cls, settings: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
        """From unchecked `settings`. Those at the top level are defaults for each scan, and `overrides` beat both."""
        settings, overrides = checked(settings, SETTINGS), checked(overrides or {}, SETTINGS)
        top_level = settings | overrides
        # A study without any [[scan]] has one, which takes all its settings from the top level.
        scans = [_scan_of(settings, table, overrides) for table in top_level.get("scan", [{}])]
        count = sum(math.prod(len(getattr(scan, key)) for key in POINT_KEYS) for scan in scans)
        if count > MAX_POINTS:
            raise InputError(f"{count} points are past the limit of {MAX_POINTS} in one study")
        models = _own_models(scans)
        study = cls(**{key: value for key, value in top_level.items() if key not in SCAN_KEYS})
        return replace(study, scan=tuple(scans), models=models, notices=_about(top_level.get("models", {}), models))

    def settings(self) -> dict[str, Any]:
        """The inverse of `of`, as plain lists, numbers and strings. Methods appear by name."""
        return _plain(self) | {"models": {name: model.definition() for name, model in self.models.items()}}

    def options(self, scan: Scan) -> Options:
        """What the methods of this `scan` are told of the study."""
        common = {key: getattr(self, key) for key in settings_of(Options)}
        return Options(**common, budget=scan.budget, samples=scan.samples)

    def own_methods(self) -> list[Any]:
        """Those that are not built in."""
        choices = (choice for scan in self.scan for choice in scan.methods or ())
        return list({id(choice): choice for choice in choices if not isinstance(choice, str)}.values())


SETTINGS, SCAN_KEYS = settings_of(Scan, Study), tuple(settings_of(Scan))


def model_named(name: str | Model, defined: Mapping[str, Model]) -> Model:
    """The model of this `name`. Those that the study has `defined` come first. A built-in name may have capitals."""
    is_built_in = isinstance(name, str) and name not in defined and text.name_of(name) in MODELS
    return named(text.name_of(name) if is_built_in else name, defined)


def _scan_of(settings: dict[str, Any], table: dict[str, Any], overrides: dict[str, Any]) -> Scan:
    """One scan, from three layers of checked settings, of which each beats those before it."""
    top_level = settings | overrides
    merged: dict[str, Any] = {"budget": BUDGET_WITH_PRECISION if "precision" in top_level else DEFAULT_BUDGET}
    for layer in (settings, table, overrides):
        # A budget and a number of samples exclude each other, so either one replaces both.
        if "budget" in layer or "samples" in layer:
            merged |= {"budget": None, "samples": None}
        merged |= {key: value for key, value in layer.items() if key in SCAN_KEYS}
    if missing := [key for key in REQUIRED if key not in merged]:
        raise InputError(f"the study gives no {', '.join(missing)}; it needs all of {', '.join(REQUIRED)}")
    if merged.get("samples") and merged.get("max_budget"):
        if "samples" not in overrides or "max_budget" in overrides:
            raise InputError("max_budget goes with a budget, not with samples")
        # --samples on a study file replaces its budgets altogether.
        del merged["max_budget"]
    merged["model"] = tuple(model_named(name, top_level.get("models", {})) for name in merged.get("model", [DEFAULT]))
    return Scan(**merged)


def _own_models(scans: list[Scan]) -> dict[str, Model]:
    """The models of these scans that are not built in, by name. `scan.points` also refuses any invalid point."""
    used: dict[str, Model] = {}
    for point in (point for scan in scans for point in scan.points):
        if used.setdefault(point.model.name, point.model) != point.model:
            raise InputError(f"two different models are named {point.model}; rename one")
    return {name: model for name, model in used.items() if name not in MODELS or named(name) != model}


def _about(defined: Mapping[str, Model], used: Mapping[str, Model]) -> tuple[Notice, ...]:
    """Notices about the models that a study defines, and those of its own that it uses."""
    texts = [f"{name} is your own model here, and not the built-in one" for name in used if name in MODELS]
    if defined and not used:
        texts.append(f'no scan uses a model that the study defines; name one, as in model = "{next(iter(defined))}"')
    return tuple(Notice("", "notice", text) for text in texts)


def _plain(value: Any) -> Any:
    """As JSON and TOML can hold it. A model or a user's method becomes its name, and a complex number text."""
    if isinstance(value, (Study, Scan)):
        items = {key: getattr(value, key) for key in settings_of(type(value))}
        return {key: _plain(item) for key, item in items.items() if item is not None}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value).strip("()") if isinstance(value, (Lattice, complex)) else getattr(value, "name", value)
