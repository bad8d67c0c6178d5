"""The quadrature of `reference.exact`, as a method.

It runs as a simulation of a single measurement, so that it is stored and shared out like the rest. That measurement has
`converged`, and `value_NAME` and `error_NAME` for each observable. A correlator's have one entry for each distance.
On a ring and in a gauge theory, the two parts of the lightest mass are stored in the same way.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from comparison.analysis import masses
from comparison.analysis.chains import estimate_row
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.algorithm import Algorithm
from reference import Point, exact, rounding
from reference.observables import Key, keys_at
from reference.sampling import Chain, Measurements, Sampler, State
from reference.statuses import Status


class Exact(Algorithm):
    name = "exact"
    authority = 2
    revision = 3
    rounds = 1
    takes_links = takes_complex = True

    def refusal(self, point: Point) -> str | None:
        return exact.refusal(point)

    def sampler(self, point: Point) -> Computation:
        # The mass may fail where all else converges. Its errors show that, so the second `converged` replaces its own.
        return Computation(lambda: _as_measurement(exact.lightest_mass(point)) | _as_measurement(exact.solve(point)))

    def analyse(self, point: Point, history: History) -> Outcome:
        # An observable that was added after the run was stored is worked out from the others.
        keys = [key for key in keys_at(point) if f"value_{key.observable}" in history.data]
        solution = _stored(point, history, keys)
        solution = solution._replace(converged=solution.converged and bool(history["converged"].all()))
        outcome = _outcome(point, exact.completed(point, solution))
        # The table `masses` has the connected correlators and the masses from their decay. It stays empty unless the
        # solution is `ok`. `_outcome` gives all estimates the same status, so it is enough to ask the energy.
        rows = {}
        if outcome.estimates[Key("energy")].is_ok:
            rows = masses.of_exact(point, outcome.estimates) | _lightest_mass(point, history)
        outcome.tables["masses"] = list(map(estimate_row, rows, rows.values()))
        return outcome


class ExactPressure(Exact):
    """ln Z/V, and the same for the modulus of the weight."""

    name = "exact_pressure"
    revision = 2

    def sampler(self, point: Point) -> Computation:
        return Computation(lambda: _as_measurement(exact.pressures(point)))

    def analyse(self, point: Point, history: History) -> Outcome:
        # The modulus of the weight may have kinks that no grid resolves. That does not spoil Z.
        keys = exact.PRESSURE, exact.QUENCHED_PRESSURE
        return Outcome({key: _outcome(point, _stored(point, history, [key])).estimates[key] for key in keys})


@dataclass
class Computation(Sampler):
    """A sampler whose one measurement is what `compute` gives, by name."""

    compute: Callable[[], Mapping[str, Any]]
    # The store wants a row for each chain, so the computation poses as one chain that has no start.
    chains = [Chain("none")]

    def start(self, seed: np.random.SeedSequence, chosen: object = None) -> State:
        return {}

    def advance(self, state: State) -> tuple[State, Measurements]:
        return state, {name: [values] for name, values in self.compute().items()}


def _as_measurement(solution: exact.Solution) -> dict[str, Any]:
    row: dict[str, Any] = defaultdict(list, converged=solution.converged)
    for key, value in solution.values.items():
        row[f"value_{key.observable}"].append(value)
        row[f"error_{key.observable}"].append(solution.errors[key])
    return row


def _stored(point: Point, history: History, keys: Sequence[Key]) -> exact.Solution:
    """The inverse of `_as_measurement`, for these keys. Their own errors say whether they have converged."""
    # An observable with distances has one entry for each, and any other has a single entry.
    values, errors = (
        {key: history[f"{kind}_{key.observable}"].item(key.distance or 0) for key in keys}
        for kind in ("value", "error")
    )
    return exact.with_rounding(point, values, errors)


def _lightest_mass(point: Point, history: History) -> Estimates:
    """Its two parts, if the `point` has a finite mass. One that the `history` lacks is worked out here."""
    is_stored = "value_mass" in history.data
    solution = _stored(point, history, [exact.MASS, exact.MASS.imag]) if is_stored else exact.lightest_mass(point)
    return _outcome(point, solution).estimates if np.isfinite(sum(solution.errors.values())) else {}


def _outcome(point: Point, solution: exact.Solution) -> Outcome:
    outcome = Outcome({key: Estimate(value, solution.errors[key]) for key, value in solution.values.items()})
    if not exact.keeps_enough_digits(point):
        outcome.flag(Status.UNCONVERGED, rounding.TOO_FEW_DIGITS)
    if not solution.converged:
        outcome.flag(Status.UNCONVERGED, "the finest grid is too coarse, or too many digits cancel")
    return outcome
