"""Run methods on the same couplings and judge them against the truth. `docs/python.md` is the guide."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from comparison.packages import claim_names

claim_names()

from reference import InputError  # noqa: E402

if TYPE_CHECKING:
    from comparison.analysis.outcome import Estimate, Outcome  # noqa: F401
    from comparison.api import Run, analyse, benchmark, compare, load  # noqa: F401
    from comparison.methods.base import Method  # noqa: F401
    from comparison.methods.own.custom import CustomLangevin, CustomSampler  # noqa: F401
    from comparison.methods.own.remedy import CustomRemedy  # noqa: F401
    from comparison.shipped import reference_values  # noqa: F401

# Imported on first use, so that the command line answers at once.
_NAMES = {
    "api": ("Run", "analyse", "benchmark", "compare", "load"),
    "analysis.outcome": ("Estimate", "Outcome"),
    "methods.base": ("Method",),
    "methods.own.custom": ("CustomLangevin", "CustomSampler"),
    "methods.own.remedy": ("CustomRemedy",),
    "shipped": ("reference_values",),
}
__all__ = ["InputError", *(name for names in _NAMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    for module in (module for module, names in _NAMES.items() if name in names):
        return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
