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
    "langevin_matrix": "remedies.Uncooled",
    "langevin_cooled": "remedies.Cooled",
    "langevin_stabilised": "remedies.Stabilised",
    "langevin_kernel": "remedies.WithKernel",
    "reweighting": "metropolis.reweighting.Reweighting",
    "taylor": "metropolis.taylor.Taylor",
    "imaginary_mu": "metropolis.imaginary_mu.ImaginaryMu",
    "series": "small_tau.SmallTau",
}

# No user's method may have one of these names. The list never grows: a later built-in name stays free for users.
RESERVED: tuple[str, ...] = ("exact", "flux", "langevin", "langevin_euler", "langevin_sra1")
RESERVED += ("reweighting", "taylor", "imaginary_mu", "series")


class Options(NamedTuple):
    """The settings of a study that change how a method samples."""

    steps: tuple[float, ...] | None = None
    replica_exchange: str = "auto"
    chains: int = 1
    cooling_steps: int = 1
    # The strongest acts like a field of 1 at a unitarity norm of about 0.1. The bias may go as the seventh root of the
    # strength, so they must lie this far apart for the limit to have a useful error.
    stabilisation: tuple[float, ...] = (0.001, 0.1, 10.0)
    # The noise then has a fiftieth of its variance off the group.
    kernel_phase: float = 0.3
    # How far the run will go: the study's precision, and the scan's budget or samples.
    precision: float | None = None
    budget: float | None = None
    samples: int | None = None


def built_in(name: str, options: Options) -> Method:
    module, _, title = REGISTRY[name].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)().configured(options)
