"""Quadrature, run as a simulation of one round so that it is stored and shared out like the rest.

It stores one round, with `value_NAME`, `error_NAME` and `converged`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from comparison.analysis import masses
from comparison.analysis.chains import estimate_row
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.algorithm import Algorithm
from reference import Point, exact, rounding
from reference.observables import Key, keys_at
from reference.sampling import Chain, Measurements, State
from reference.statuses import Status


class Exact(Algorithm):
    name = "exact"
    authority = 2
    revision = 3
    rounds = 1

    def refusal(self, point: Point) -> str | None:
        return exact.refusal(point)

    def sampler(self, point: Point) -> Quadrature:
        return Quadrature(point, exact.solve)

    def analyse(self, point: Point, history: History) -> Outcome:
        outcome = self._outcome(point, _stored(point, history))
        is_sound = outcome.estimates[Key("energy")].is_ok
        connected = masses.of_exact(point, outcome.estimates) if is_sound else {}
        return replace(outcome, tables={"masses": [estimate_row(*each) for each in connected.items()]})

    def _outcome(self, point: Point, solution: exact.Solution) -> Outcome:
        outcome = Outcome({key: Estimate(value, solution.errors[key]) for key, value in solution.values.items()})
        if not exact.keeps_enough_digits(point):
            outcome.flag(Status.UNCONVERGED, rounding.TOO_FEW_DIGITS)
        if not solution.converged:
            outcome.flag(Status.UNCONVERGED, "the finest grid is too coarse")
        return outcome


class ExactPressure(Exact):
    """ln Z/V, and the same for the modulus of the weight."""

    name = "exact_pressure"
    revision = 2

    def sampler(self, point: Point) -> Quadrature:
        return Quadrature(point, exact.pressures)

    def analyse(self, point: Point, history: History) -> Outcome:
        keys = exact.PRESSURE, exact.QUENCHED_PRESSURE
        values, errors = ({key: history[f"{kind}_{key}"].item() for key in keys} for kind in ("value", "error"))
        return self._outcome(point, exact.with_rounding(point, values, errors))


@dataclass
class Quadrature:
    point: Point
    solve: Callable[[Point], exact.Solution]
    chains = [Chain("none")]

    def start(self, seed: np.random.SeedSequence) -> State:
        return {}

    def advance(self, state: State) -> tuple[State, Measurements]:
        values, errors, converged = self.solve(self.point)
        measured: dict[str, list] = {"converged": [converged]}
        for key in values:
            for kind, numbers in (("value", values), ("error", errors)):
                measured.setdefault(f"{kind}_{key.observable}", [[]])[0].append(numbers[key])
        return state, measured


def _stored(point: Point, history: History) -> exact.Solution:
    """Observables that were added after the run was stored are worked out from the others."""
    keys = [key for key in keys_at(point) if f"value_{key.observable}" in history.data]
    values, errors = (
        {key: history[f"{kind}_{key.observable}"][0, 0, key.distance or 0] for key in keys}
        for kind in ("value", "error")
    )
    solution = exact.with_rounding(point, values, errors)
    converged = solution.converged and bool(history["converged"].all())
    return exact.completed(point, solution._replace(converged=converged))
