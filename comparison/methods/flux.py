"""The flux representation: the truth wherever there is no exact value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from comparison.methods.base import Method, Outcome, Rows, Simulation
from comparison.methods.chains import analyse_chains
from comparison.series import Series
from flux.configuration import LARGEST_FIELD, Configuration
from reference import Point
from reference.observables import Key
from reference.sampling import Sampler

if TYPE_CHECKING:
    from comparison.study import Study

# The averages with non-zero triality, which vanish without a field.
CHARGED = ("polyakov", "polyakov_conj", "susceptibility", "corr_pp", "corr_qq", "connected_pp", "connected_qq")
SLICE_EXTENT = 6


@dataclass(frozen=True)
class Flux(Method):
    replica_exchange: str = "auto"
    name = "flux"
    authority = 1

    def configured(self, study: Study) -> Flux:
        return Flux(study.replica_exchange)

    def simulation(self, point: Point) -> Simulation:
        def build() -> Sampler:
            from flux.sampler import Sampler

            return Sampler(point, self.replica_exchange)

        return Simulation(self.name, point, f"revision 1, replica exchange {self.replica_exchange}", build)

    def analyse(self, point: Point, series: Series) -> Outcome:
        def is_exact(key: Key) -> bool:
            return point.uncoupled or point.kappa == 0 and key.observable in CHARGED

        outcome, _ = analyse_chains(point, series, is_exact=is_exact)
        outcome.columns["replicas"] = round(series["replicas"][0, -1])
        outcome.tables["slices"] = _slice(point, series)
        return outcome


def last_configuration(point: Point, series: Series) -> Configuration | None:
    """Where the first chain stands, with monomers drawn for it."""
    state = series.last_state()
    return Configuration.draw(point, state["legs_0_0"], np.random.default_rng(state["seeds"])) if state else None


def _slice(point: Point, series: Series) -> Rows:
    if point.lattice.dimension < 2 or max(point.eta, point.eta_bar) > LARGEST_FIELD:
        return []
    configuration = last_configuration(point, series)
    return configuration.slice(SLICE_EXTENT) if configuration else []
