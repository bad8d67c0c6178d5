"""The methods that a study can name. Adding one takes a module here and a line in REGISTRY."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from comparison.methods.base import Method

# Paths, not classes, so that listing the names imports nothing.
REGISTRY = {
    "exact": "exact.Exact",
    "flux": "flux.Flux",
    "langevin": "langevin.Langevin",
    "langevin_euler": "langevin.Euler",
    "langevin_sra1": "langevin.SRA1",
    "langevin_reweighted": "cure.Reweighted",
    "reweighting": "metropolis.reweighting.Reweighting",
    "taylor": "metropolis.taylor.Taylor",
    "imaginary_mu": "metropolis.imaginary_mu.ImaginaryMu",
    "series": "small_tau.SmallTau",
}


class Options(NamedTuple):
    """The settings of a study that change how a method samples."""

    steps: tuple[float, ...] | None = None
    replica_exchange: str = "auto"


def built_in(name: str, options: Options) -> Method:
    module, _, title = REGISTRY[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)().configured(options)
