"""Quadrature, run as a simulation of one round so that it is stored and shared out like the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.base import Method, Simulation
from reference import Point, exact
from reference.contractions import contraction_for
from reference.observables import BULK, CORRELATORS, Key
from reference.sampling import Chain, Measurements, State


class Exact(Method):
    name = "exact"
    authority = 2

    def refusal(self, point: Point) -> str | None:
        return (
            None if contraction_for(point) else f"exact cannot solve lattice {point.lattice}; it solves {exact.SOLVED}"
        )

    def simulation(self, point: Point) -> Simulation:
        return Simulation(self.name, point, self.settings(), partial(Quadrature, point), rounds=1)

    def analyse(self, point: Point, history: History) -> Outcome:
        fault = {} if history["converged"].all() else {"status": "unconverged", "note": "the finest grid is too coarse"}
        rows = zip(_keys(point), history["values"][0, 0], history["errors"][0, 0], strict=True)
        return Outcome({key: Estimate(value, error, **fault) for key, value, error in rows})  # type: ignore[arg-type]


@dataclass
class Quadrature:
    point: Point
    chains = (Chain("none"),)

    def start(self, seed: np.random.SeedSequence) -> State:
        return {}

    def advance(self, state: State) -> tuple[State, Measurements]:
        values, errors, converged = exact.solve(self.point)
        keys = _keys(self.point)
        return state, {
            "values": [[values[key] for key in keys]],
            "errors": [[errors[key] for key in keys]],
            "converged": [converged],
        }


def _keys(point: Point) -> list[Key]:
    return [Key(name) for name in BULK] + [Key(name, r) for name in CORRELATORS for r in point.lattice.distances]
