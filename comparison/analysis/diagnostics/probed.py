"""The probes of one Langevin run, as the estimates that the diagnostics are made of."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparison.analysis.chains import at_zero_step
from comparison.analysis.history import History
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.statistics.gamma import FEWEST_INDEPENDENT, Estimate, estimate_all
from reference import Point
from reference.observables import IMAGINARY
from reference.probes import FEWEST_SITES, probings_for
from reference.sampling import WALKERS


class Probed(NamedTuple):
    """A Langevin run with its probes, the measurements that `reference.probes` defines.

    Distributions are read at the smallest step size. Means that must vanish are read in the limit of zero step.

    Attributes:
        point: Where the chains ran.
        warm: The chains without their warm-up, by step size.
        order: The order of the step's bias, or None if the chains have no step size.
    """

    point: Point
    warm: Mapping[float, History]
    order: Order | None

    @property
    def finest(self) -> History:
        """The chains at the smallest step size."""
        return self.warm[min(self.warm)]

    @property
    def starts(self) -> list[str]:
        """The names of the chains' starts."""
        return self.finest.starts

    @property
    def is_too_short(self) -> bool:
        """Whether there are too few measurements for any error."""
        return self.finest.measurements < FEWEST_INDEPENDENT

    @property
    def sites(self) -> int:
        """A lower bound on the number of sites that were probed at the smallest step, over all measurements."""
        volume = self.point.lattice.volume
        if self.has(WALKERS):
            return self.finest.bin * round(self.finest[WALKERS].sum()) * volume
        # Only our own sampler records `runaways`, and only it probes several configurations in one measurement. It also
        # runs enough copies of a small lattice to have FEWEST_SITES sites.
        in_a_measurement = (
            max(volume, FEWEST_SITES) * probings_for(self.point.lattice) if self.has("runaways") else volume
        )
        return self.finest.measurements * in_a_measurement

    def has(self, name: str) -> bool:
        """Whether the run has the measurement of this `name`."""
        return name in self.finest.data

    def of_start(self, start: str) -> Probed:
        """The chains from this `start` alone."""
        return self._replace(warm={step: chains.of_start(start) for step, chains in self.warm.items()})

    @property
    def imaginary(self) -> Probed:
        """The run with each imaginary part that was measured in the place of its real part."""
        warm = {}
        for step, chains in self.warm.items():
            data = {name: chains.data.get(name + IMAGINARY, series) for name, series in chains.data.items()}
            warm[step] = replace(chains, data=data)
        return self._replace(warm=warm)

    def means(self, name: str) -> list[Estimate]:
        """The mean of each component of the probe of this `name`, at the smallest step size."""
        return _components(self.finest[name])

    def at_steps(self, series: Callable[[History], np.ndarray]) -> list[dict[float, Estimate]]:
        """For each component of `series(chains)`, its mean at each step size."""
        by_step = [_components(series(chains)) for chains in self.warm.values()]
        return [dict(zip(self.warm, component, strict=True)) for component in zip(*by_step, strict=True)]

    def limits(self, series: Callable[[History], np.ndarray]) -> list[Estimate]:
        """For each component of `series(chains)`, its mean at zero step."""
        return [at_zero_step(by_step, self.order) for by_step in self.at_steps(series)]


def _components(array: np.ndarray) -> list[Estimate]:
    """The means of an array shaped (chains, samples) or (chains, samples, components)."""
    return estimate_all(list(np.atleast_3d(array).swapaxes(1, 2)), checked=False)
