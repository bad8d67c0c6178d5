"""The probes of one Langevin run, as estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from comparison.analysis.chains import at_zero_step
from comparison.analysis.history import History
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.statistics.gamma import FEWEST_INDEPENDENT, Estimate, estimate_all
from reference import Point
from reference.probes import FEWEST_SITES, probings_for


@dataclass(frozen=True)
class Probed:
    """`warm` has the chains by step size. Distributions come from the smallest, and identities from the limit."""

    point: Point
    warm: Mapping[float, History]
    order: Order | None
    _means: dict[str, list[Estimate]] = field(default_factory=dict, init=False)

    @property
    def finest(self) -> History:
        return self.warm[min(self.warm)]

    @property
    def starts(self) -> list[str]:
        return list(dict.fromkeys(chain.start for chain in self.finest.chains))

    @property
    def is_too_short(self) -> bool:
        return self.finest.measurements < FEWEST_INDEPENDENT

    @property
    def sites(self) -> int:
        """At least this many were probed. A user's sampler has no walkers, and is probed once a measurement."""
        volume = self.point.lattice.volume
        each = max(volume, FEWEST_SITES) * probings_for(volume) if self.has("runaways") else volume
        return self.finest.measurements * each

    def has(self, name: str) -> bool:
        """Runs that an earlier release stored lack some probes."""
        return name in self.finest.data

    def of_start(self, start: str) -> Probed:
        return replace(self, warm={step: part.of_start(start) for step, part in self.warm.items()})

    def means(self, name: str) -> list[Estimate]:
        """Of each component, at the smallest step."""
        if name not in self._means:
            self._means[name] = _components(self.finest[name])
        return self._means[name]

    def at_steps(self, measured: Callable[[History], np.ndarray]) -> list[dict[float, Estimate]]:
        """For each component, its mean at each step size."""
        by_step = [_components(measured(part)) for part in self.warm.values()]
        return [dict(zip(self.warm, own, strict=True)) for own in zip(*by_step, strict=True)]

    def limits(self, measured: Callable[[History], np.ndarray]) -> list[Estimate]:
        """Of each component, at zero step."""
        return [at_zero_step(by_step, self.order) for by_step in self.at_steps(measured)]


def _components(array: np.ndarray) -> list[Estimate]:
    return estimate_all(list(np.atleast_3d(array).swapaxes(1, 2)), checked=False)
