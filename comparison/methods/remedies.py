"""Langevin as QCD codes run it: on matrices, with gauge cooling, dynamical stabilisation or a kernel."""

from __future__ import annotations

import cmath
import json
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from comparison.analysis.chains import with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.langevin import analyse_langevin
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.extrapolation import Order, at_zero_strength
from comparison.methods.langevin import Langevin, OnMatrices
from reference import Point
from reference.observables import BOUNDED, Key
from reference.sampling import Independent

if TYPE_CHECKING:
    from langevin.schemes.matrix import Matrix


class Uncooled(Langevin, OnMatrices):
    name = "langevin_matrix"
    revision = 2

    def scheme(self) -> Matrix:
        from langevin.schemes.matrix import Matrix

        return Matrix()


class Cooled(Uncooled):
    name = "langevin_cooled"

    def choices(self, point: Point) -> list[str]:
        return [*super().choices(point), f"cooling steps {self.options.cooling_steps}"]

    def scheme(self) -> Matrix:
        return replace(super().scheme(), cooling_steps=self.options.cooling_steps)


class WithKernel(Cooled):
    name = "langevin_kernel"

    def choices(self, point: Point) -> list[str]:
        steps, cooling = super().choices(point)
        return [steps, f"kernel phase {self.options.kernel_phase}", cooling]

    def scheme(self) -> Matrix:
        return replace(super().scheme(), kernel=cmath.exp(1j * self.options.kernel_phase))


class Stabilised(Cooled):
    """Each strength has chains of its own, and is taken to zero step before the strength is."""

    name = "langevin_stabilised"
    # Two, so that each of the many chains is still long.
    relative_steps = (0.2, 0.4)
    # The force is steep, and is tamed wherever it matters most.
    bias = Order(1.75, 0.5)

    def choices(self, point: Point) -> list[str]:
        steps, cooling = super().choices(point)
        return [steps, f"strengths {sorted(self.options.stabilisation)}", cooling]

    def costs(self, point: Point) -> tuple[float, ...]:
        return super().costs(point) * len(self.options.stabilisation)

    def sampler(self, point: Point) -> Independent:
        from langevin.sampler import Sampler

        schemes = [replace(self.scheme(), strength=alpha) for alpha in sorted(self.options.stabilisation)]
        return Independent.joined([Sampler(point, scheme, self.chains(point)) for scheme in schemes])

    def as_stored(self, settings: str) -> Self:
        strengths = json.loads(re.findall(r"strengths (\[.*?\])", settings)[0])
        return self.configured(replace(self.options, stabilisation=tuple(strengths)))

    def analyse(self, point: Point, history: History) -> Outcome:
        strengths = sorted(self.options.stabilisation)
        groups = np.split(np.arange(len(history.chains)), len(strengths))
        outcomes = [analyse_langevin(point, history.of_chains(rows), self.bias) for rows in groups]

        def at_zero(estimates: list[Estimates]) -> Estimates:
            keys = [key for key in estimates[0] if all(key in own for own in estimates)]
            by_key = {key: dict(zip(strengths, (own[key] for own in estimates), strict=True)) for key in keys}
            return with_faults_of_parts({key: at_zero_strength(own) for key, own in by_key.items()})

        # The other tables are those of the weakest strength.
        weakest = outcomes[0]
        outcome = replace(weakest, estimates=at_zero([own.estimates for own in outcomes]))
        outcome.starts = {start: at_zero([own.starts[start] for own in outcomes]) for start in weakest.starts}
        outcome.tables["curves"] += [
            {"curve": "stabilisation", "label": name, "x": strength, "y": result.value, "error": result.error}
            for strength, own in zip(strengths, outcomes, strict=True)
            for name in BOUNDED
            for result in [own.estimates[Key(name)]]
        ]
        return outcome
