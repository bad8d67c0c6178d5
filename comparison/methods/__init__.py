"""The methods that a study can name. Adding one takes a module here and a line in REGISTRY."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from comparison.settings import Several, between, one_of, setting, whole_number
from reference.devices import CPU, DEVICES

if TYPE_CHECKING:
    from comparison.methods.algorithm import Algorithm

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
    "contour": "contour.Contour",
    "density_of_states": "density_of_states.DensityOfStates",
}

# No user's method runs under one of these names. The list never grows, so that a user's method may keep its name when a
# later release builds in a method of the same name.
RESERVED = (
    "exact",
    "flux",
    "langevin",
    "langevin_euler",
    "langevin_sra1",
    "reweighting",
    "taylor",
    "imaginary_mu",
    "series",
)


def _when(key: str, value: object) -> str:
    return one_of(key, ("auto", "always", "never"), value)


def _device(key: str, value: object) -> str:
    return one_of(key, DEVICES, value)


@dataclass(frozen=True)
class Options:
    """The settings of a study that change how a method samples. `budget` and `samples` are those of the scan."""

    precision: float | None = setting(
        between(1e-12, 1e3), "ERROR", "stop early once the observables that decide a verdict have errors this small"
    )
    chains: int = setting(whole_number(1, 1024), "N", "the fewest chains of flux and Langevin at a point", 1)
    steps: tuple[float, ...] | None = setting(
        Several(between(1e-6, 1)), "STEP", "the step sizes of the built-in Langevin methods", usual="from the couplings"
    )
    multicanonical: str = setting(
        _when, "WHEN", "whether flux crosses to a second phase: auto, always or never", "auto", alias="replica_exchange"
    )
    cooling_steps: int = setting(whole_number(0, 1000), "N", "steps of gauge cooling after each Langevin step", 1)
    # At the largest default strength and a unitarity norm of about 0.1, the force is as large as that of a field h = 1.
    # The bias may go as the seventh root of the strength, so only strengths far apart give the limit a useful error.
    stabilisation: tuple[float, ...] = setting(
        Several(between(1e-12, 1e12)), "ALPHA", "the strengths of langevin_stabilised", (0.001, 0.1, 10.0)
    )
    # At the phase θ, the share sin²(θ/2) of the noise's variance points off the group, or a fiftieth by default. The
    # phase must stay below π/2, where the process would no longer relax.
    kernel_phase: tuple[float, ...] = setting(
        Several(between(-1.5, 1.5)), "ANGLE", "the phases of the kernel that langevin_kernel chooses from", (0.3,)
    )
    device: str = setting(_device, "KIND", "where the methods in JAX run, other than flux: cpu or gpu", CPU)
    budget: float | None = None
    samples: int | None = None


def built_in(name: str) -> Algorithm:
    """A new instance of the method of this `name`. The class in REGISTRY may also be a plain `Method`."""
    from comparison.methods.own.adapter import as_algorithm

    module, _, title = REGISTRY[name].rpartition(".")
    return as_algorithm(getattr(import_module(f"{__name__}.{module}"), title)())
