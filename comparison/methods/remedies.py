"""Langevin as QCD codes run it: on matrices, with gauge cooling, dynamical stabilisation or a kernel."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from comparison.analysis.chains import with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.statistics.strength import at_zero_strength
from comparison.methods.langevin import Langevin, OnMatrices
from comparison.methods.simulation import Settings
from comparison.methods.step_sizes import steps_of
from reference import Point
from reference.observables import BOUNDED, Key
from reference.sampling import Independent

if TYPE_CHECKING:
    from langevin.schemes.matrix import Matrix

NORM = "unitarity_norm"


class Uncooled(Langevin, OnMatrices):
    name = "langevin_matrix"
    revision = 2

    def scheme(self) -> Matrix:
        from langevin.schemes.matrix import Matrix

        return Matrix()


class Cooled(Uncooled):
    name = "langevin_cooled"

    def choices(self, point: Point) -> dict[str, Any]:
        return super().choices(point) | {"cooling_steps": self.options.cooling_steps}

    def scheme(self) -> Matrix:
        return replace(super().scheme(), cooling_steps=self.options.cooling_steps)


class Scanned(Cooled):
    """Each of several values of one `setting` has chains of its own, and is taken to zero step by itself.

    `label` names those values in the stored settings.
    """

    setting = label = ""

    @property
    def values(self) -> list[float]:
        return sorted(getattr(self.options, self.setting))

    def scheme_at(self, value: float) -> Matrix:
        raise NotImplementedError

    def combined(self, outcomes: dict[float, Outcome]) -> Outcome:
        raise NotImplementedError

    def choices(self, point: Point) -> dict[str, Any]:
        return steps_of(self.chains(point)) | {self.label: self.values, "cooling_steps": self.options.cooling_steps}

    def costs(self, point: Point) -> tuple[float, ...]:
        return super().costs(point) * len(self.values)

    def sampler(self, point: Point) -> Independent:
        from langevin.sampler import Sampler

        return Independent.joined([Sampler(point, self.scheme_at(value), self.chains(point)) for value in self.values])

    def restored(self, settings: Settings) -> Self:
        values: Any = {self.setting: tuple(settings[self.label])}
        return self.configured(replace(self.options, **values))

    def analyse(self, point: Point, history: History) -> Outcome:
        groups = zip(self.values, np.split(np.arange(len(history.chains)), len(self.values)), strict=True)
        outcomes = {value: analyse_langevin(point, history.of_chains(rows), self.bias) for value, rows in groups}
        outcome = self.combined(outcomes)
        outcome.tables["curves"] += [
            {"curve": self.setting, "label": name, "x": value, "y": result.value, "error": result.error}
            for value, own in outcomes.items()
            for name in (*BOUNDED, "density")
            for result in [own.estimates[Key(name)]]
        ]
        return outcome


class WithKernel(Scanned):
    """Of the phases whose chains are sound, it takes the one that stays nearest to SU(3). That needs no truth."""

    name, setting, label = "langevin_kernel", "kernel_phase", "kernel_phase"

    def scheme_at(self, value: float) -> Matrix:
        return replace(self.scheme(), kernel=cmath.exp(1j * value))

    def combined(self, outcomes: dict[float, Outcome]) -> Outcome:
        def rank(phase: float) -> tuple[bool, float]:
            (norm,) = (row["value"] for row in outcomes[phase].tables["diagnostics"] if row["diagnostic"] == NORM)
            is_sound = all(outcomes[phase].estimates[Key(name)].is_ok for name in BOUNDED)
            return not is_sound, math.inf if math.isnan(norm) else norm

        chosen = min(outcomes, key=rank)
        outcomes[chosen].tables["curves"] += [
            {"curve": self.setting, "label": NORM, "x": phase, "y": rank(phase)[1]} for phase in outcomes
        ]
        return replace(outcomes[chosen], columns=outcomes[chosen].columns | {"kernel_phase": chosen})


class Stabilised(Scanned):
    """The limit of zero strength is taken after that of zero step. The other tables are those of the weakest."""

    name, setting, label = "langevin_stabilised", "stabilisation", "strengths"
    # Two, so that each of the many chains is still long.
    relative_steps = (0.2, 0.4)
    # The force is steep, and is tamed wherever it matters most.
    bias = Order(1.75, 0.5)

    def scheme_at(self, value: float) -> Matrix:
        return replace(self.scheme(), strength=value)

    def combined(self, outcomes: dict[float, Outcome]) -> Outcome:
        def at_zero(estimates: list[Estimates]) -> Estimates:
            keys = [key for key in estimates[0] if all(key in own for own in estimates)]
            by_key = {key: dict(zip(outcomes, (own[key] for own in estimates), strict=True)) for key in keys}
            return with_faults_of_parts({key: at_zero_strength(own) for key, own in by_key.items()})

        weakest, every = outcomes[min(outcomes)], outcomes.values()
        starts = {start: at_zero([own.starts[start] for own in every]) for start in weakest.starts}
        return replace(weakest, estimates=at_zero([own.estimates for own in every]), starts=starts)
