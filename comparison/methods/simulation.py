"""What is sampled, and the name under which its samples are stored."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from reference import Point
from reference.devices import CPU
from reference.models import DEFAULT
from reference.sampling import Sampler, State


class Settings(dict[str, Any]):
    """All that changes a sampler's numbers beside the point and the seed, such as {"revision": 3, "steps": [0.1]}.

    The keys, the values and their order name and seed the samples. A change to any of them starts new samples.
    """

    def __str__(self) -> str:
        """The text that is hashed, with each key and its value, such as "steps [0.1], cooling steps 1"."""
        values = (Settings(value) if isinstance(value, dict) else value for value in self.values())
        return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in zip(self, values, strict=True))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(str(self))


@dataclass(frozen=True)
class Simulation:
    """One sampler at one point. Equal simulations run once, whichever methods and points ask for them.

    Attributes:
        sampler: The name of the method whose sampler it is.
        point: Where it samples.
        settings: All else that changes the samples.
        build: Makes the sampler. It is called on a worker, with what `train` gave as keyword arguments.
        rounds: Set for a computation that is complete after this many measurements from each chain.
        seeded_by: Takes the place of `settings` in the seed. A user's method leaves the hash of its code out of these,
            so that an edit to the code does not change its random numbers.
        costs: The relative cost of each chain. It is empty if the chains must stay on one worker.
        train: From the seed, it learns what all chains need. It is None if there is nothing to learn.
    """

    sampler: str
    point: Point
    settings: Settings
    build: Callable[..., Sampler] = field(compare=False)
    rounds: int | None = None
    seeded_by: Settings | None = None
    costs: tuple[float, ...] = field(default=(), compare=False)
    train: Callable[[np.random.SeedSequence], State] | None = field(default=None, compare=False)

    @property
    def device(self) -> str:
        """The kind of device that it runs on."""
        return self.settings.get("device", CPU)

    def description(self) -> dict[str, Any]:
        """What each file of its samples says about itself."""
        return {"sampler": self.sampler, **self._point_columns(), "settings": self.settings}

    def fingerprint(self, seed: int) -> str:
        """A SHA-256 of the description and the study's `seed`."""
        described = self.description() | {"settings": str(self.settings)}
        return hashlib.sha256(json.dumps([described, seed]).encode()).hexdigest()

    def folder_name(self, seed: int) -> str:
        """The name of the folder in samples/ that holds its samples for the study's `seed`."""
        # A user's name for a method may have any characters and any length. "My method (v2)" becomes "My-method-v2-".
        label = re.sub(r"[^A-Za-z0-9]+", "-", self.sampler)[:40]
        return "_".join(map(str, [label, *self._point_columns().values(), self.fingerprint(seed)[:12]]))

    def entropy(self, seed: int) -> int:
        """The number that seeds its chains, from the study's `seed`."""
        return int(replace(self, settings=self.seeded_by or self.settings).fingerprint(seed), 16)

    def _point_columns(self) -> dict[str, Any]:
        """The point's columns. The model is named by its content, and left out if it is the default one."""
        columns = self.point.columns() | {"model": self.point.model.identity}
        return {name: value for name, value in columns.items() if (name, value) != ("model", DEFAULT)}
