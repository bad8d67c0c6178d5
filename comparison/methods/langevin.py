"""Complex Langevin in each of its schemes: the step sizes, the starts and the order of the bias."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import step_sizes
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm
from langevin.steps import strides
from reference import Point
from reference.probes import FEWEST_BLOCKS
from reference.sampling import Chain, Independent

if TYPE_CHECKING:
    from langevin.schemes import Scheme


# For one site, in the quickest scheme on a fast processor.
STEP_SECONDS = 2e-8


class OnGroup(Algorithm):
    """A method that runs its `scheme` in `langevin.sampler`. JAX is imported only there, on a worker."""

    def refusal(self, point: Point) -> str | None:
        group, refused = point.model.group, f"{self.name} does not apply to the model {point.model}"
        if not group.casimir:
            return f"{refused}, since the group {group.name} has no drift"
        if self._has_default_scheme and not group.is_abelian and group.largest_loop != 3:
            return f"{refused}, since its scheme is for U(1) and SU(3); use langevin_sra1 or langevin_euler"
        return None

    def chains(self, point: Point) -> list[Chain]:
        """The start and the step size of each chain at this `point`."""
        raise NotImplementedError

    def choices(self, point: Point) -> dict[str, Any]:
        return step_sizes.steps_of(self.chains(point))

    @property
    def _has_default_scheme(self) -> bool:
        return type(self).scheme is OnGroup.scheme

    def scheme(self) -> Scheme:
        from langevin.schemes.splitting import Splitting

        return Splitting()

    def sampler(self, point: Point) -> Independent:
        from langevin.sampler import Sampler

        return Sampler(point, self.scheme(), self.chains(point))

    def least_seconds(self, point: Point) -> float:
        return STEP_SECONDS * point.lattice.volume * FEWEST_BLOCKS * sum(self.costs(point)) * FEWEST_ROUNDS

    def costs(self, point: Point) -> tuple[float, ...]:
        return costs_of(self.chains(point))


class OnMatrices(OnGroup):
    """One whose scheme is that of `langevin.schemes.matrix`."""

    def refusal(self, point: Point) -> str | None:
        if point.model.group.casimir and point.model.group.largest_loop != 3:
            return f"{self.name} does not apply to the model {point.model}, since it evolves 3×3 matrices"
        return super().refusal(point)


class Langevin(OnGroup):
    name = "langevin"
    revision = 3
    bias = Order(2, 0.25)
    relative_steps: tuple[float, ...] = (0.2, 0.35, 0.5)

    def chains(self, point: Point) -> list[Chain]:
        relative = step_sizes.WIDE_STEPS if self._is_smooth(point) else self.relative_steps
        factor = step_sizes.shrinking(point, self.options)
        once = step_sizes.langevin_chains(point, self.options.steps, [factor * step for step in relative])
        return once * math.ceil(self.options.chains / len(once))

    def analyse(self, point: Point, history: History) -> Outcome:
        order = step_sizes.smooth_order(point, history.chains) if self._is_smooth(point) else self.bias
        return analyse_langevin(point, history, order)

    def _is_smooth(self, point: Point) -> bool:
        """Only the bias of the splitting scheme is known well enough for longer steps."""
        return self._has_default_scheme and not point.model.group.is_abelian and step_sizes.is_smooth(point)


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


def costs_of(chains: list[Chain]) -> tuple[float, ...]:
    by_step = strides(chain.step for chain in chains)
    return tuple(by_step[chain.step] for chain in chains)
