"""The methods that a study can name. Adding one takes a module here and a line in REGISTRY."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from comparison.methods.base import Method
    from comparison.study import Study

# Paths, not classes, so that listing the names imports nothing.
REGISTRY = {
    "exact": "exact.Exact",
    "flux": "flux.Flux",
    "langevin": "langevin.Langevin",
    "langevin_euler": "langevin.Euler",
    "langevin_sra1": "langevin.SRA1",
    "reweighting": "reweighting.Reweighting",
    "taylor": "taylor.Taylor",
    "imaginary_mu": "imaginary_mu.ImaginaryMu",
    "series": "series.SmallTau",
}


def built_in(name: str, study: Study) -> Method:
    module, _, title = REGISTRY[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)().configured(study)
