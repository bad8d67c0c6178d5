"""The schemes for the Langevin equation, each with the order of its bias, its step sizes and its source.

A `Scheme` holds those facts, and names the `Integrator` that takes its steps. Studies are planned and analysed from
the facts alone, so this module loads no JAX. The integrators are in the other modules:

    integrator      what each must offer
    splitting       the default on SU(3), which evolves only the traces
    abelian         the default on U(1)
    angles          Euler's scheme, SRA1 and users' steps, in the angles of any continuous group
    adaptive        the shortened steps that `abelian` and Euler's scheme share
    matrix          whole matrices, on sites or on links, with cooling, stabilisation and kernels
"""

from __future__ import annotations

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from reference import Model

if TYPE_CHECKING:
    from langevin.schemes.integrator import Integrator


class Scheme(NamedTuple):
    """What is known of a scheme before it runs. `benchmarks.calibration` measures the orders.

    Attributes:
        path: Its integrator's class, as `module:Class`.
        order: The bias of a mean goes as the step size to this power.
        uncertainty: How far the power may differ from `order` at the steps in use.
        relative_steps: The automatic step sizes, in units of the fastest relaxation time at the point.
        source: Where the scheme comes from.
        settings: Keyword arguments of the integrator.
        wide_steps: Longer relative steps, for points where the bias is known to be a power series in the step.
        on_abelian: The scheme that takes its place in a spin model of an abelian group.
        on_matrices: The one that takes its place in a gauge theory, and in a spin model of SU(2).
        takes_links: Whether its own integrator can move the links of a gauge theory.
        suits_point: Whether its cooling and its precision are chosen for each point.
    """

    path: str
    order: float
    uncertainty: float
    relative_steps: tuple[float, ...]
    source: str
    settings: Mapping[str, Any] = {}
    wide_steps: tuple[float, ...] = ()
    on_abelian: Scheme | None = None
    on_matrices: Scheme | None = None
    takes_links: bool = False
    suits_point: bool = False

    def on(self, model: Model) -> Scheme:
        """The scheme that runs on this `model`."""
        if model.is_gauge or model.group.largest_loop == 2:
            return self.on_matrices or self
        return self.on_abelian if model.group.is_abelian and self.on_abelian else self

    def integrator(self, **settings: Any) -> Integrator:
        """Its integrator, with these `settings` over its own. This imports JAX."""
        return resolve_name(self.path)(**{**self.settings, **settings})


ABELIAN = Scheme(
    "langevin.schemes.abelian:Abelian",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.35, 0.5),
    source="The trapezoidal predictor-corrector rule, as its module states it",
)
MATRIX = Scheme(
    "langevin.schemes.matrix:Matrix",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.4, 0.6),
    source="Leimkuhler and Matthews, arXiv:1203.5428; cooled as by Seiler, Sexty and Stamatescu, arXiv:1211.3709",
    takes_links=True,
)
# Cooled matrices stay so near the group that single precision will do, and that is over twice as fast.
BEST = MATRIX._replace(settings={"precision": "float32", "fewest_sites": 256}, suits_point=True)
# The stabilising force is no gradient, so its part of the bias is of first order. Each strength has chains of its own,
# so there are only two step sizes, to keep every chain long.
STABILISED = MATRIX._replace(
    order=1.5, uncertainty=0.5, relative_steps=(0.2, 0.4), source="Attanasio and Jäger, arXiv:1808.04400"
)
SPLITTING = Scheme(
    "langevin.schemes.splitting:Splitting",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.35, 0.5),
    source="Strang, SIAM J. Numer. Anal. 5, 506",
    # With these, the error of the limit at zero step is least for a run of about 20 seconds.
    wide_steps=(0.28, 0.56, 0.84),
    # Only a non-abelian group has the Haar poles that the splitting avoids.
    on_abelian=ABELIAN,
    on_matrices=BEST,
)
EULER = Scheme(
    "langevin.schemes.angles:AdaptiveEuler",
    order=1,
    uncertainty=0.2,
    relative_steps=(0.02, 0.04, 0.08),
    source="Aarts and James, arXiv:1112.4655",
)
# SRA1 has order 2 for a smooth drift, but the poles from the Haar measure lower that to about 1.
SRA1 = Scheme(
    "langevin.schemes.angles:Tamed",
    order=1.1,
    uncertainty=0.25,
    relative_steps=(0.03, 0.06, 0.12),
    source="Rößler, SIAM J. Numer. Anal. 48, 922",
)
