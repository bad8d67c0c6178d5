"""Langevin as QCD codes run it: on matrices, with gauge cooling, dynamical stabilisation or a kernel.

All four methods run `langevin.schemes.matrix`, with different settings.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from comparison.analysis.chains import with_faults_of_parts
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome
from comparison.analysis.statistics.strength import at_zero_strength
from comparison.methods.langevin import Langevin, Part
from comparison.methods.simulation import Settings
from comparison.methods.step_sizes import steps_of
from langevin import schemes
from reference import Point
from reference.observables import Key, with_imaginary
from reference.sampling import Independent, Sampler

# The diagnostic that says how far the matrices are from the group, by the mean of Tr UU†/N - 1.
NORM = "unitarity_norm"


class Uncooled(Langevin):
    """Matrices with no remedy."""

    name = "langevin_matrix"
    revision = 3
    scheme = schemes.MATRIX


class Cooled(Uncooled):
    """Matrices with gauge cooling after each step."""

    name = "langevin_cooled"

    def choices(self, point: Point) -> dict[str, Any]:
        return super().choices(point) | {"cooling_steps": self.options.cooling_steps}

    def sampler_with(self, point: Point, **settings: Any) -> Sampler:
        return super().sampler_with(point, cooling_steps=self.options.cooling_steps, **settings)


class _Scanned(Cooled):
    """Cooling and one more remedy, at several values. Each value has its own chains and its own limit of zero step.

    Attributes:
        setting: The field of `Options` that lists the values.
        label: The name of that list in the stored settings.
    """

    setting = label = ""

    def remedy(self, value: float) -> dict[str, Any]:
        """The integrator's settings at this `value`."""
        raise NotImplementedError

    def combined(self, point: Point, outcomes: dict[float, Outcome]) -> Outcome:
        """The method's one outcome at this `point`, from the `outcomes` by value."""
        raise NotImplementedError

    @property
    def values(self) -> list[float]:
        """The values of the `setting`. The chains come in equal groups, one for each value in this order."""
        return sorted(getattr(self.options, self.setting))

    def choices(self, point: Point) -> dict[str, Any]:
        return steps_of(self.chains(point)) | {self.label: self.values, "cooling_steps": self.options.cooling_steps}

    def costs(self, point: Point) -> tuple[float, ...]:
        return super().costs(point) * len(self.values)

    def parts(self, point: Point) -> list[Part]:
        return [(self.chains(point), self.remedy(value)) for value in self.values]

    def joined(self, samplers: list[Independent]) -> Independent:
        # A single value is joined too, so that its chains have the seeds of a longer scan's first value.
        return Independent.joined(samplers)

    def restored(self, settings: Settings) -> Self:
        stored: Any = {self.setting: tuple(settings[self.label])}
        return self.configured(replace(self.options, **stored))

    def analyse(self, point: Point, history: History) -> Outcome:
        outcomes, curves = {}, []
        for value, rows in zip(self.values, np.split(np.arange(len(history.chains)), len(self.values)), strict=True):
            # `rows` are the numbers of this value's chains.
            outcomes[value] = super().analyse(point, history.of_chains(rows))
            # These rows of curves.csv show how each observable, at zero step, depends on the value.
            for name in with_imaginary(point, [*point.model.deciding, "density"]):
                limit = outcomes[value].estimates[Key(name)]
                curves.append(
                    {"curve": self.setting, "label": name, "x": value, "y": limit.value, "error": limit.error}
                )
        outcome = self.combined(point, outcomes)
        outcome.tables.setdefault("curves", []).extend(curves)
        return outcome


class WithKernel(_Scanned):
    """The constant kernel exp(iθ). Of the phases θ that give `ok` values, it takes the one that stays most unitary.

    That choice needs no truth.
    """

    name = "langevin_kernel"
    setting = label = "kernel_phase"

    def remedy(self, value: float) -> dict[str, Any]:
        return {"kernel": cmath.exp(1j * value)}

    def combined(self, point: Point, outcomes: dict[float, Outcome]) -> Outcome:
        def norm(phase: float) -> float:
            """The unitarity norm, which says how far from the group the chains with this kernel went."""
            (value,) = (row["value"] for row in outcomes[phase].tables["diagnostics"] if row["diagnostic"] == NORM)
            return math.inf if math.isnan(value) else value

        def is_ok(phase: float) -> bool:
            deciding = with_imaginary(point, point.model.deciding)
            return all(outcomes[phase].estimates[Key(name)].is_ok for name in deciding)

        # If no phase gives `ok` values, all of them compete.
        best = min(list(filter(is_ok, outcomes)) or outcomes, key=norm)
        outcome = outcomes[best]
        outcome.columns["kernel_phase"] = best
        norms = [{"curve": self.setting, "label": NORM, "x": x, "y": norm(x)} for x in outcomes]
        outcome.tables.setdefault("curves", []).extend(norms)
        return outcome


class Stabilised(_Scanned):
    """Dynamical stabilisation. The estimates are taken to zero strength, and the tables are those of the weakest."""

    name = "langevin_stabilised"
    scheme = schemes.STABILISED
    setting = "stabilisation"
    label = "strengths"

    def remedy(self, value: float) -> dict[str, Any]:
        return {"strength": value}

    def combined(self, point: Point, outcomes: dict[float, Outcome]) -> Outcome:
        weakest = outcomes[min(outcomes)]
        estimates = _at_zero(point, {strength: outcome.estimates for strength, outcome in outcomes.items()})
        starts = {
            start: _at_zero(point, {strength: outcome.starts[start] for strength, outcome in outcomes.items()})
            for start in weakest.starts
        }
        return replace(weakest, estimates=estimates, starts=starts)


def _at_zero(point: Point, by_strength: dict[float, Estimates]) -> Estimates:
    """The limit at zero strength of each quantity that every strength has."""
    limits = {
        key: at_zero_strength({strength: estimates[key] for strength, estimates in by_strength.items()})
        for key in by_strength[min(by_strength)]
        if all(key in estimates for estimates in by_strength.values())
    }
    return with_faults_of_parts(limits, point)
