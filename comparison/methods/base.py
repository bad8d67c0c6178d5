"""What the runner needs from a method: what to sample, and how to turn the samples into estimates."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.methods import Options
from reference import Point
from reference.models import DEFAULT
from reference.sampling import Sampler


@dataclass(frozen=True)
class Simulation:
    """One sampler at one point. Equal simulations run once, whichever methods and points ask for them.

    `settings` holds all else that changes the samples.
    `rounds` is set for a computation that is complete after that many.
    `seeded_by` takes the place of `settings` in the seed, where they hold something that differs from run to run.
    `costs` has the relative cost of each chain, if the sampler is a `reference.sampling.Divisible`.
    """

    sampler: str
    point: Point
    settings: str
    build: Callable[[], Sampler] = field(compare=False)
    rounds: int | None = None
    seeded_by: str | None = None
    costs: tuple[float, ...] = field(default=(), compare=False)

    def description(self) -> dict[str, Any]:
        return {"sampler": self.sampler, **self.place(), "settings": self.settings}

    def place(self) -> dict[str, Any]:
        """The point's columns. The default model is left out, so that runs stored without one keep their names."""
        return {name: value for name, value in self.point.columns().items() if (name, value) != ("model", DEFAULT)}

    def fingerprint(self, seed: int) -> str:
        """Names the samples."""
        return hashlib.sha256(json.dumps([self.description(), seed]).encode()).hexdigest()

    def entropy(self, seed: int) -> int:
        """Seeds the samples."""
        return int(replace(self, settings=self.seeded_by or self.settings).fingerprint(seed), 16)


class Method(ABC):
    name: str
    # The method of highest authority at a point is the truth there. Contenders have none.
    authority = 0
    # Raise it with any change to what the sampler draws or measures, so that old samples are never extended.
    revision = 1
    # Other names by which `expect` may call it.
    aliases: tuple[str, ...] = ()

    def configured(self, options: Options) -> Method:
        """This method with the study's options."""
        return self

    def settings(self, *choices: str) -> str:
        """For `Simulation`: the revision, and the choices that change the samples."""
        return ", ".join([f"revision {self.revision}", *choices])

    def refusal(self, point: Point) -> str | None:
        """Why the method has no answer at this point, if it has none."""
        return None

    def pooled(self, points: Sequence[Point]) -> list[tuple[Method, list[Point]]]:
        """The groups of these points that pool their budgets in one simulation, each with the method set up for it."""
        return [(self, [point]) for point in points]

    def as_stored(self, point: Point, settings: str) -> tuple[Method, Simulation | None]:
        """The method and the simulation that made samples with these settings, which it may not choose today."""
        simulation = self.simulation(point)
        return self, simulation and replace(simulation, settings=settings)

    def measured_at(self, point: Point, history: History) -> History:
        """The history with measurements whose plain means are the observables at this point, if it has such."""
        return history

    def description(self) -> dict[str, Any]:
        """For a method that is not built in: enough to analyse its samples again, as JSON."""
        return {"name": self.name}

    def attachments(self) -> dict[str, bytes]:
        """Files that its description refers to, by their names under samples/."""
        return {}

    @abstractmethod
    def simulation(self, point: Point) -> Simulation | None:
        """What to sample for this point, if anything."""

    @abstractmethod
    def analyse(self, point: Point, history: History) -> Outcome:
        """`history` is empty if there is no simulation."""
