"""The contenders that sample a real action, and their sampler."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from comparison.methods.base import Method
from reference import Point
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.methods.metropolis.sampler import Totals


class Metropolis(Method):
    """A method that samples the modulus of the weight. A disordered and an ordered chain run at each of its `mus`."""

    def mus(self, point: Point) -> list[complex]:
        return [point.mu] * 2

    def measure(self, point: Point, totals: Totals) -> dict[str, Any]:
        raise NotImplementedError

    def choices(self, point: Point) -> list[str]:
        return []

    def costs(self, point: Point) -> tuple[float, ...]:
        return (1, 1) * len(self.mus(point))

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
