"""Complex Langevin in each of its schemes: the step sizes, the starts and the order of the bias."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from comparison.analysis import diagnostics
from comparison.analysis.chains import analyse_chains
from comparison.analysis.history import Series
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from comparison.methods.base import Method, Simulation
from reference import Point
from reference.sampling import Chain, Sampler

if TYPE_CHECKING:
    from langevin.schemes import Scheme

# Past this V(η + η̄) the rotated Z(3) sectors carry no weight, and a chain there could only be metastable.
WEAK_FIELD = 10
# Up to this volume slow tunnelling limits the error long before the step size does, so steps are longer.
SMALL_VOLUME = 64
# The share of measurements that may need repeating because a walker ran away.
MOST_RUNAWAYS = 1e-3


@dataclass(frozen=True, kw_only=True)
class Langevin(Method):
    """`steps` replaces the automatic step sizes."""

    steps: tuple[float, ...] | None = None
    name = "langevin"
    bias = Order(2, 0.25)
    # In units of the fastest relaxation time.
    relative_steps = (0.2, 0.35, 0.5)

    def configured(self, options: Options) -> Self:
        return replace(self, steps=self.steps or options.steps)

    def scheme(self) -> Scheme:
        from langevin.schemes.splitting import Splitting

        return Splitting()

    def simulation(self, point: Point) -> Simulation:
        chains = langevin_chains(point, self.steps, self.relative_steps)

        def build() -> Sampler:
            from langevin.sampler import Sampler

            return Sampler(point, self.scheme(), chains)

        return Simulation(self.name, point, f"revision 1, steps {sorted({chain.step for chain in chains})}", build)

    def analyse(self, point: Point, series: Series) -> Outcome:
        return analyse_langevin(point, series, self.bias)


class Euler(Langevin):
    name = "langevin_euler"
    bias = Order(1, 0.2)
    relative_steps = (0.02, 0.04, 0.08)

    def scheme(self) -> Scheme:
        from langevin.schemes.angles import AdaptiveEuler

        return AdaptiveEuler()


class SRA1(Langevin):
    name = "langevin_sra1"
    bias = Order(1.1, 0.25)
    relative_steps = (0.03, 0.06, 0.12)

    def scheme(self) -> Scheme:
        from langevin.schemes.angles import Tamed, sra1

        return Tamed(sra1)


def langevin_chains(point: Point, steps: Sequence[float] | None, relative_steps: Sequence[float]) -> list[Chain]:
    """The smallest step decides the error of the limit, so it gets twice the chains."""
    rate = 8 / 3 + 2 * (point.eta + point.eta_bar + 12 * point.lattice.dimension * point.tau)
    if 1 < point.lattice.volume <= SMALL_VOLUME:
        rate /= 1.5
    steps = sorted(steps or [float(f"{step / rate:.3g}") for step in relative_steps])
    weak = point.lattice.volume * (point.eta + point.eta_bar) < WEAK_FIELD
    starts = ["disordered", "ordered"] + ["rotated"] * weak
    return [Chain(start, step) for step in [steps[0], *steps] for start in starts]


def analyse_langevin(point: Point, series: Series, order: Order | None) -> Outcome:
    """The observables, the counts of protected steps and runaways, and the diagnostics."""
    if point.eta == point.eta_bar and {"polyakov", "polyakov_conj"} <= set(series.data):
        # The two are equal by symmetry. Their difference is rounding, which has no meaningful error.
        loop = (series["polyakov"] + series["polyakov_conj"]) / 2
        series = replace(series, data=series.data | {"polyakov": loop, "polyakov_conj": loop})
    outcome, warm = analyse_chains(point, series, order)
    if "runaways" in series.data:
        runaways = series["runaways"].mean()
        outcome.columns |= {"protected_share": series["protected"].mean(), "runaway_share": runaways}
        if runaways > MOST_RUNAWAYS:
            note = f"walkers ran away in {runaways:.2%} of their measurements"
            for estimates in (outcome.estimates, *outcome.starts.values()):
                estimates.update({key: value.flagged("runaway", note) for key, value in estimates.items()})
    if "drift_tail" in series.data:
        outcome.tables["diagnostics"], curves = diagnostics.diagnose(point, warm, order)
        outcome.tables.setdefault("curves", []).extend(curves)
    return outcome
