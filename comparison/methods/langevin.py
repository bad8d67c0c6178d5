"""Complex Langevin in each of its schemes: the step sizes, the starts and the order of the bias."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

from comparison.analysis.chains import analyse_chains
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.diagnostics.criteria import NEAR_ZERO
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.weights import has_sign_problem
from comparison.methods import Options
from comparison.methods.base import Method, Simulation
from comparison.methods.step_sizes import (
    WIDE_STEPS,
    costs_of,
    is_smooth,
    langevin_chains,
    shrinking,
    smooth_order,
    steps_of,
)
from reference import Point
from reference.probes import ZERO_EDGES
from reference.sampling import Chain, Sampler

if TYPE_CHECKING:
    from langevin.schemes import Scheme

# Where more than this share of sites comes close to a pole of the drift, the bias may be of first order only.
AT_POLES = 1e-6
# The share of measurements that may need repeating because a walker ran away.
MOST_RUNAWAYS = 1e-3


@dataclass(frozen=True, kw_only=True)
class Langevin(Method):
    options: Options = Options()
    name = "langevin"
    revision = 2
    bias = Order(2, 0.25)
    # In units of the fastest relaxation time.
    relative_steps: ClassVar[tuple[float, ...]] = (0.2, 0.35, 0.5)

    @property
    def is_default(self) -> bool:
        """Whether it runs the default scheme, whose bias is known best."""
        return type(self).scheme is Langevin.scheme

    def configured(self, options: Options) -> Self:
        return replace(self, options=options)

    def refusal(self, point: Point) -> str | None:
        return discrete_refusal(self.name, point)

    def scheme(self) -> Scheme:
        from langevin.schemes.splitting import Splitting

        return Splitting()

    def chains(self, point: Point) -> list[Chain]:
        relative = WIDE_STEPS if self.is_default and is_smooth(point) else self.relative_steps
        once = langevin_chains(point, self.options.steps, [shrinking(point, self.options) * step for step in relative])
        return once * math.ceil(self.options.chains / len(once))

    def order(self, point: Point, history: History) -> Order:
        return smooth_order(point, history.chains) if self.is_default and is_smooth(point) else self.bias

    def simulation(self, point: Point) -> Simulation:
        chains = self.chains(point)

        def build() -> Sampler:
            from langevin.sampler import Sampler

            return Sampler(point, self.scheme(), chains)

        return Simulation(self.name, point, self.settings(steps_of(chains)), build, costs=costs_of(chains))

    def analyse(self, point: Point, history: History) -> Outcome:
        return analyse_langevin(point, history, self.order(point, history))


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


def discrete_refusal(name: str, point: Point) -> str | None:
    if point.model.group.continuous:
        return None
    return f"{name} does not apply to the model {point.model}, whose loops are discrete and have no drift"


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
    if "drift_tail" in history.data and not any(map(has_sign_problem, warm.values())):
        diagnose(outcome, point, warm, order, own_limits)
    return outcome
