"""Complex Langevin as a method: a scheme of `langevin.schemes`, run at several step sizes and from several starts.

Planning and analysis must not load JAX, so `langevin.sampler` is imported only when a worker builds the sampler.
"""

from __future__ import annotations

import math
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Outcome
from comparison.methods import step_sizes
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm
from langevin import schemes
from langevin.bounds import stays_on_group
from langevin.steps import strides
from reference import Point
from reference.devices import GPU
from reference.probes import FEWEST_BLOCKS
from reference.sampling import Chain, Independent, Sampler

Part = tuple[list[Chain], dict[str, Any]]

# The time of one step at one site, in the quickest scheme on a fast processor, and the same on one link.
STEP_SECONDS, LINK_SECONDS = 2e-8, 1e-7
# In a weaker field of the quarks, one step of cooling keeps the unitarity norm of the links under about 0.005.
GENTLE_FIELD = 0.5


class Langevin(Algorithm):
    """The default scheme. For another, a subclass needs only a `name` and a `scheme`."""

    name = "langevin"
    revision = 3
    scheme = schemes.SPLITTING
    runs_on_gpu = True
    takes_complex = True

    @property
    def takes_links(self) -> bool:  # type: ignore[override]
        """Only the matrix scheme has them, whether it is the method's own or takes its place."""
        return (self.scheme.on_matrices or self.scheme).takes_links

    def refusal(self, point: Point) -> str | None:
        group = point.model.group
        refused = f"{self.name} does not apply to the model {point.model}, since"
        # A discrete group has no Casimir. The largest loop is Tr 1, which is the size of the group's matrices.
        if not group.casimir:
            return f"{refused} the group {group.name} has no drift"
        if self.takes_links and group.largest_loop > 3:
            return f"{refused} its scheme is for matrices up to 3×3; use langevin_sra1 or langevin_euler"
        return None

    def chains(self, point: Point) -> list[Chain]:
        """The start and the step size of each chain at this `point`."""
        automatic = step_sizes.relative_steps(self.scheme, point, self.options)
        one_set = step_sizes.langevin_chains(point, self.options.steps, automatic)
        # If the study asks for more chains, the whole set is repeated.
        return one_set * math.ceil(self.options.chains / len(one_set))

    def choices(self, point: Point) -> dict[str, Any]:
        return step_sizes.steps_of(self.chains(point))

    def costs(self, point: Point) -> tuple[float, ...]:
        return strides(point.lattice, self.chains(point))

    def least_seconds(self, point: Point) -> float:
        # A measurement averages at least FEWEST_BLOCKS configurations. A chain's cost is its steps between two of them.
        seconds = (
            (LINK_SECONDS if point.model.is_gauge else STEP_SECONDS)
            * point.lattice.matrices
            * FEWEST_BLOCKS
            * sum(self.costs(point))
            * FEWEST_ROUNDS
        )
        return seconds / step_sizes.GPU_SPEED if self.device == GPU else seconds

    def parts(self, point: Point) -> list[Part]:
        """All chains at this `point`, in groups that each have their own keyword arguments of `LangevinSampler`."""
        return [(self.chains(point), _best_settings(point) if self.scheme.on(point.model).suits_point else {})]

    def joined(self, samplers: list[Independent]) -> Independent:
        """One sampler from the `samplers` of the `parts`, on a CPU."""
        return Independent.joined(samplers) if len(samplers) > 1 else samplers[0]

    def sampler(self, point: Point) -> Sampler:
        return self.sampler_with(point)

    def sampler_with(self, point: Point, **settings: Any) -> Sampler:
        """The chains at this `point`, with these `settings` of the scheme's integrator."""
        from langevin.batched import BatchedSampler
        from langevin.sampler import LangevinSampler

        parts = [(chains, settings | own) for chains, own in self.parts(point)]
        if self.device == GPU:
            return BatchedSampler(point, self.scheme, parts)
        return self.joined([LangevinSampler(point, self.scheme, chains, **own) for chains, own in parts])

    def analyse(self, point: Point, history: History) -> Outcome:
        return analyse_langevin(point, history, step_sizes.order_of(self.scheme, point, history.chains))


def _best_settings(point: Point) -> dict[str, Any]:
    """The settings of a scheme that `suits_point`."""
    # The further the action drives the matrices from the group, the more cooling they need.
    needs = 4 if point.tau.imag else 1 if point.field < GENTLE_FIELD else 2
    settings: dict[str, Any] = {"cooling_steps": 0 if stays_on_group(point) else needs}
    # U(1) has values that never fluctuate, such as LL* = 1. There single precision's rounding would exceed the error.
    return settings | {"precision": "float64"} if point.model.group.is_abelian else settings


class Euler(Langevin):
    """Euler's scheme in the angles, with an adaptive step."""

    name = "langevin_euler"
    scheme = schemes.EULER


class SRA1(Langevin):
    """Rößler's stochastic Runge-Kutta scheme in the angles."""

    name = "langevin_sra1"
    scheme = schemes.SRA1
