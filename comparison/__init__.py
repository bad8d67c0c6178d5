"""Run methods on the same couplings and judge them against the truth. `docs/python.md` is the guide."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from comparison.packages import claim_names

claim_names()

from reference import InputError  # noqa: E402

if TYPE_CHECKING:
    from comparison.api import analyse, compare, load
    from comparison.methods.own.custom import CustomLangevin, CustomSampler
    from comparison.methods.own.remedy import CustomRemedy
    from comparison.outputs import Run
    from comparison.shipped import reference_values

__all__ = [
    "CustomLangevin",
    "CustomRemedy",
    "CustomSampler",
    "InputError",
    "Run",
    "analyse",
    "compare",
    "load",
    "reference_values",
]

# Imported on first use, so that the command line answers at once.
_MODULES = {
    "analyse": "api",
    "compare": "api",
    "load": "api",
    "CustomLangevin": "methods.own.custom",
    "CustomRemedy": "methods.own.remedy",
    "CustomSampler": "methods.own.custom",
    "Run": "outputs",
    "reference_values": "shipped",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
