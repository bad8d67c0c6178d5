"""Complex Langevin in each of its schemes: the step sizes, the starts and the order of the bias."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

from comparison.analysis.chains import analyse_chains
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.diagnostics.criteria import NEAR_ZERO
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from comparison.methods.base import Method, Simulation
from reference import Point, site
from reference.probes import ZERO_EDGES
from reference.sampling import Chain, Sampler

if TYPE_CHECKING:
    from langevin.schemes import Scheme

# Past this V times the field, the rotated Z(3) sectors carry no weight, and a chain there could only be metastable.
WEAK_FIELD = 10
# Up to this volume slow tunnelling limits the error long before the step size does, so steps are longer.
SMALL_VOLUME, LONGER_STEPS = 64, 1.5
# A free loop relaxes at this rate, the Casimir of SU(3). Fields u and v bend the action by up to 2(|u| + |v|) in an
# angle, which adds as much to the rate.
FREE_RATE = 8 / 3
# Steps that resolve the zeros any better would leave a large lattice too few independent samples.
FASTEST_AT_ZEROS = 50
# Where more than this share of sites comes close to a pole of the drift, the bias may be of first order only.
AT_POLES = 1e-6
# The share of measurements that may need repeating because a walker ran away.
MOST_RUNAWAYS = 1e-3


@dataclass(frozen=True, kw_only=True)
class Langevin(Method):
    """`steps` replaces the automatic step sizes."""

    steps: tuple[float, ...] | None = None
    name = "langevin"
    revision = 2
    bias = Order(2, 0.25)
    # In units of the fastest relaxation time.
    relative_steps: ClassVar[tuple[float, ...]] = (0.2, 0.35, 0.5)

    def configured(self, options: Options) -> Self:
        return replace(self, steps=self.steps or options.steps)

    def refusal(self, point: Point) -> str | None:
        return discrete_refusal(self.name, point)

    def scheme(self) -> Scheme:
        from langevin.schemes.splitting import Splitting

        return Splitting()

    def simulation(self, point: Point) -> Simulation:
        chains = langevin_chains(point, self.steps, self.relative_steps)

        def build() -> Sampler:
            from langevin.sampler import Sampler

            return Sampler(point, self.scheme(), chains)

        return Simulation(self.name, point, self.settings(steps_of(chains)), build)

    def analyse(self, point: Point, history: History) -> Outcome:
        return analyse_langevin(point, history, self.bias)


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
    rate = FREE_RATE + 2 * site.largest_field(point) + _rate_at_zeros(point)
    if 1 < point.lattice.volume <= SMALL_VOLUME:
        rate /= LONGER_STEPS
    steps = sorted(steps or [float(f"{step / rate:.3g}") for step in relative_steps])
    weak = point.lattice.volume * point.field < WEAK_FIELD
    starts = ["disordered", "ordered"] + ["rotated"] * weak
    return [Chain(start, step) for step in [steps[0], *steps] for start in starts]


def _rate_at_zeros(point: Point) -> float:
    """The noise carries a site across the distance d to a zero in the time d², and the force there is n/d.

    The weight keeps sites away as d^n, so for larger n it is enough to resolve n·d.
    """
    if not point.model.has_zeros:
        return 0
    force = max(site.largest_force(point.model, h) for h in (point.eta, point.eta_bar))
    return min((force / point.model.power**2) ** 2, FASTEST_AT_ZEROS)


def discrete_refusal(name: str, point: Point) -> str | None:
    if point.model.group.continuous:
        return None
    return f"{name} does not apply to the model {point.model}, whose loops are discrete and have no drift"


def steps_of(chains: Sequence[Chain]) -> str:
    return f"steps {sorted({chain.step for chain in chains})}"


def meets_poles(history: History) -> bool:
    return bool(
        "zero_tail" in history.data and history["zero_tail"][:, :, ZERO_EDGES.index(NEAR_ZERO)].mean() > AT_POLES
    )


def with_equal_loops(point: Point, history: History) -> History:
    """With a real action, the mean of the two loops for both, and no density."""
    if point.is_real and {"polyakov", "polyakov_conj"} <= set(history.data):
        # The two are equal by symmetry. Their difference is rounding, which has no meaningful error.
        loop = (history["polyakov"] + history["polyakov_conj"]) / 2
        equal = {"polyakov": loop, "polyakov_conj": loop} | ({"density": 0 * loop} if "density" in history.data else {})
        history = replace(history, data=history.data | equal)
    return history


def analyse_langevin(
    point: Point, history: History, order: Order | None, own_limits: Mapping[str, float] | None = None
) -> Outcome:
    """The observables, the counts of protected steps and runaways, and the diagnostics."""
    history = with_equal_loops(point, history)
    if order and order.power > 1.5 and meets_poles(history):
        order = Order((order.power + 1) / 2, (order.power - 1) / 2)
    outcome, warm = analyse_chains(point, history, order)
    if "runaways" in history.data:
        runaways = history["runaways"].mean()
        outcome.columns |= {"protected_share": history["protected"].mean(), "runaway_share": runaways}
        if runaways > MOST_RUNAWAYS:
            note = f"walkers ran away in {runaways:.2%} of their measurements"
            for estimates in (outcome.estimates, *outcome.starts.values()):
                estimates.update({key: value.flagged("runaway", note) for key, value in estimates.items()})
    if "drift_tail" in history.data:
        diagnose(outcome, point, warm, order, own_limits)
    return outcome
