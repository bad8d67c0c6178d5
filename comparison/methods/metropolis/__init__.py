"""The contenders that sample a real action, and their sampler."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from comparison.analysis import unseen
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates
from comparison.methods.algorithm import FEWEST_ROUNDS, Algorithm
from reference import Lattice, Point
from reference.events import of_sectors, of_spins
from reference.observables import Key
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.methods.metropolis.totals import Totals


# Small lattices run as several independent walkers, to fill arrays this long.
VECTOR_SITES = 128
# Between two measured configurations. Measuring one costs most of a sweep.
SWEEPS = 4
# For one site, on a fast processor.
UPDATE_SECONDS = 2e-8


def walkers_and_configurations(lattice: Lattice) -> tuple[int, int]:
    """Of a chain, in one measurement. They take about a millisecond, which outweighs calling compiled code."""
    return math.ceil(VECTOR_SITES / lattice.volume), 4 * min(max(2**11 // lattice.volume, 4), 24)


class Metropolis(Algorithm):
    """A method that samples the modulus of the weight. A disordered and an ordered chain run at each of its `mus`."""

    revision = 2

    def mus(self, point: Point) -> list[complex]:
        return [point.mu] * 2

    def measure(self, point: Point, totals: Totals) -> dict[str, Any]:
        raise NotImplementedError

    def allowing_for_unseen(
        self, point: Point, history: History, estimates: Estimates, phase: float = 1, largest_angle: float = math.inf
    ) -> Estimates:
        """Reweighting makes every event larger by one over the average `phase`. `of_sectors` takes the last."""
        loop = min(abs(estimates[Key("polyakov")].value), point.model.group.largest_loop)
        sectors = of_sectors(point, loop, largest_angle)
        events = {name: of_spins(point)[name].joined(own) for name, own in sectors.items()}
        count = history.measurements * self.configurations(point) * min(1, abs(phase) + 1e-9)
        return unseen.allowing_for(point, estimates, unseen.predicted(events, dict.fromkeys(estimates, count)))

    def configurations(self, point: Point) -> int:
        """In one measurement of one chain."""
        return math.prod(walkers_and_configurations(point.lattice))

    def costs(self, point: Point) -> tuple[float, ...]:
        return (1, 1) * len(self.mus(point))

    def least_seconds(self, point: Point) -> float:
        updates = point.lattice.volume * SWEEPS * self.configurations(point)
        return UPDATE_SECONDS * updates * len(self.costs(point)) * FEWEST_ROUNDS

    def sampler(self, point: Point) -> Sampler:
        from comparison.methods.metropolis.sampler import Sampler

        return Sampler(point, self.mus(point), self.measure)


class Expansion(Metropolis):
    """About μ = 0, so all values of μ share its samples. It gets the density and the energy from the loops."""

    def refusal(self, point: Point) -> str | None:
        if point.model.is_linear:
            return None
        return f"{self.name} does not apply to the model {point.model}, since it needs μ only in a factor exp(hL + h̄L*)"

    def sampled_at(self, point: Point) -> Point:
        return Point(point.lattice, point.tau, point.kappa, 0, point.model)
