"""The schemes for the Langevin equation, each with the order of its bias, its step sizes and its source.

A `Scheme` holds those facts, and names the `Integrator` that takes its steps. Studies are planned and analysed from
the facts alone, so this module loads no JAX. The integrators are in the other modules:

    integrator      what each must offer
    splitting       the default on SU(3), which evolves only the traces
    abelian         the default on U(1)
    angles          Euler's scheme, SRA1 and users' steps, in the angles of any continuous group
    adaptive        the shortened steps that `abelian` and Euler's scheme share
    matrix          whole 3×3 matrices, with cooling, stabilisation and kernels
"""

from __future__ import annotations

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from reference.groups import Group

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
        needs_su3: Whether it is written for 3×3 matrices alone.
        wide_steps: Longer relative steps, for points where the bias is known to be a power series in the step.
        on_abelian: The scheme that takes its place on an abelian group.
    """

    path: str
    order: float
    uncertainty: float
    relative_steps: tuple[float, ...]
    source: str
    settings: Mapping[str, Any] = {}
    needs_su3: bool = False
    wide_steps: tuple[float, ...] = ()
    on_abelian: Scheme | None = None

    def on(self, group: Group) -> Scheme:
        """The scheme that runs on this `group`."""
        return self.on_abelian if group.is_abelian and self.on_abelian else self

    def integrator(self, **settings: Any) -> Integrator:
        """Its integrator, with these `settings` besides its own. This imports JAX."""
        return resolve_name(self.path)(**self.settings, **settings)


ABELIAN = Scheme(
    "langevin.schemes.abelian:Abelian",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.35, 0.5),
    source="The trapezoidal predictor-corrector rule, as its module states it",
)
SPLITTING = Scheme(
    "langevin.schemes.splitting:Splitting",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.35, 0.5),
    source="Strang, SIAM J. Numer. Anal. 5, 506",
    needs_su3=True,
    # With these, the error of the limit at zero step is least for a run of about 20 seconds.
    wide_steps=(0.28, 0.56, 0.84),
    # Only a non-abelian group has the Haar poles that the splitting avoids.
    on_abelian=ABELIAN,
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
MATRIX = Scheme(
    "langevin.schemes.matrix:Matrix",
    order=2,
    uncertainty=0.25,
    relative_steps=(0.2, 0.35, 0.5),
    source="Strang, SIAM J. Numer. Anal. 5, 506; cooled as by Seiler, Sexty and Stamatescu, arXiv:1211.3709",
    needs_su3=True,
)
# The stabilising force is steep, and `matrix.LARGEST_MOVE` caps it wherever it matters most, so the order is less
# certain. Each strength has chains of its own, so there are only two step sizes, to keep every chain long.
STABILISED = MATRIX._replace(
    order=1.75, uncertainty=0.5, relative_steps=(0.2, 0.4), source="Attanasio and Jäger, arXiv:1808.04400"
)
