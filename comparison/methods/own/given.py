"""Means and histories that were made elsewhere."""

from __future__ import annotations

import hashlib
import io
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from comparison.analysis.chains import step_rows
from comparison.analysis.external import analyse_histories
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import UNKNOWN, extrapolate
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.algorithm import Algorithm
from comparison.reading.chains import Binned, Chains
from comparison.reading.means import Entry
from comparison.reading.notices import Guess
from reference import Model, Point
from reference.models import named
from reference.observables import Key, vanishes
from reference.statuses import Status

ByStep = dict[float, list[dict[str, Binned]]]
# The two readings of a history with a column `phase` or `sign`, by their keys in the manifest.
AS_READ, WITHOUT_PHASE = "histories", "histories_without_phase"
PHASE_MAY_BE_A_LABEL = (
    "it shows no bias unless its phase or sign is part of the weight; give --columns phase=ignore or sign=ignore if "
    "it is not, and phase=phase or sign=sign if it is"
)


class Given(Algorithm):
    def __init__(
        self,
        name: str,
        entries: Iterable[Entry],
        chains: Chains,
        guesses: Iterable[tuple[Point, Guess]],
        cpu_seconds: Mapping[Point, float],
    ) -> None:
        self.name, self._cpu_seconds = name, cpu_seconds
        self._guesses: dict[Point, dict[str, Guess]] = defaultdict(dict)
        for point, guess in guesses:
            self._guesses[point].setdefault(guess.text, guess)
        self.entries: dict[Point, list[Entry]] = defaultdict(list)
        for entry in entries:
            self.entries[entry.point].append(entry)
        self._histories: dict[tuple[Point, str], ByStep] = defaultdict(dict)
        for place, own in chains.items():
            self._histories[place.point, WITHOUT_PHASE if place.without_phase else AS_READ][place.step] = own
        self._files: dict[tuple[Point, str], Path] = {}

    @classmethod
    def stored(cls, described: dict[str, Any], samples: Path, models: Mapping[str, Model]) -> Given:
        """From its `description`. Histories are read from their files when they are needed."""

        point_of = partial(Point.of, models=models)
        entries = [entry._replace(model=named(entry.model, models)) for entry in starmap(Entry, described["entries"])]
        guesses = [(point_of(point), Guess(*guess)) for point, guess in described["guesses"]]
        seconds = {point_of(point): own for point, own in described.get("cpu_seconds", [])}
        method = cls(described["name"], entries, {}, guesses, seconds)
        for reading in (AS_READ, WITHOUT_PHASE):
            method._files |= {(point_of(point), reading): samples / name for point, name in described.get(reading, [])}
        return method

    @cached_property
    def points(self) -> dict[Point, None]:
        return dict.fromkeys([*self.entries, *(point for point, _ in [*self._histories, *self._files])])

    def refusal(self, point: Point) -> str | None:
        return None if point in self.points else f"{self.name} has no rows at {point}"

    def description(self) -> dict[str, Any]:
        seconds = [(point.columns(), self._cpu_seconds[point]) for point in self.points if point in self._cpu_seconds]
        described: dict[str, Any] = {
            "name": self.name,
            "entries": [entry._replace(model=str(entry.model)) for own in self.entries.values() for entry in own],
            AS_READ: [],
            "guesses": [
                (point.columns(), (guess.text, guess.widening))
                for point, guesses in self._guesses.items()
                for guess in guesses.values()
            ],
        }
        for (point, reading), content in self._packed.items():
            described.setdefault(reading, []).append((point.columns(), _file_name(content)))
        return described | ({"cpu_seconds": seconds} if seconds else {})

    def attachments(self) -> dict[str, bytes]:
        return {_file_name(content): content for content in self._packed.values()}

    @cached_property
    def _packed(self) -> dict[tuple[Point, str], bytes]:
        return {key: _pack(by_step) for key, by_step in self._histories.items()}

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        readings = {}
        for key in [(point, AS_READ), (point, WITHOUT_PHASE)]:
            by_step = _unpack(self._files[key]) if key in self._files else self._histories.get(key)
            if by_step:
                with np.errstate(all="ignore"):
                    readings[key[1]] = analyse_histories(point, by_step)
            elif key in self._files:
                return Outcome({}, notices=[f"{self._files[key].name} is missing or damaged; judge the history again"])
        outcome = readings.get(AS_READ) or _from_means(point, self.entries[point])
        guesses = list(self._guesses.get(point, {}).values())
        if WITHOUT_PHASE in readings:
            guesses.append(Guess(PHASE_MAY_BE_A_LABEL, 1, readings[WITHOUT_PHASE].estimates))
        if point in self._cpu_seconds:
            outcome.columns["cpu_seconds"] = self._cpu_seconds[point]
        # No budget of ours makes these errors smaller.
        fixed = {key: replace(result, systematic=result.error, given=True) for key, result in outcome.estimates.items()}
        return replace(outcome, estimates=fixed, guesses=guesses)


def _from_means(point: Point, entries: list[Entry]) -> Outcome:
    by_key: dict[Key, dict[float, Estimate]] = defaultdict(dict)
    for entry in entries:
        key = Key(entry.observable, entry.distance)
        # Rounding that is small beside the error is covered by it.
        rounding = entry.rounding if entry.rounding > entry.error / 2 else 0.0
        result = Estimate(entry.value, entry.error, dof=entry.dof, rounding=rounding)
        if entry.status != Status.OK:
            result = result.flagged(Status(entry.status), entry.note or f"the file gives the status {entry.status}")
        if entry.error == 0 and not (entry.value == 0 and (key.is_imaginary or vanishes(point, key))):
            result = result.flagged(Status.NO_ERROR, "the error is zero")
        by_key[key][entry.step] = result
    outcome = Outcome({}, tables={"steps": []})
    for key, by_step in by_key.items():
        # A row with no step is the user's own limit.
        if 0 in by_step:
            outcome.estimates[key] = by_step[0]
        else:
            outcome.estimates[key] = extrapolate(by_step, UNKNOWN)
            outcome.tables["steps"] += step_rows(key, by_step, UNKNOWN)
    return outcome


def _file_name(content: bytes) -> str:
    """The name is also the checksum."""
    return f"history-{hashlib.sha256(content).hexdigest()[:32]}.npz"


def _pack(by_step: ByStep) -> bytes:
    index, arrays = [], []
    for step, chains in by_step.items():
        for number, chain in enumerate(chains):
            index += [(step, number, name, *binned[1:]) for name, binned in chain.items()]
            arrays += [binned.means for binned in chain.values()]
    np.savez(image := io.BytesIO(), *arrays, index=json.dumps(index))
    return image.getvalue()


def _unpack(path: Path) -> ByStep:
    """Empty if the file is not whole."""
    try:
        content = path.read_bytes()
    except OSError:
        return {}
    if _file_name(content) != path.name:
        return {}
    by_step: ByStep = defaultdict(list)
    with np.load(io.BytesIO(content)) as file:
        for place, (step, number, name, *sizes) in enumerate(json.loads(str(file["index"]))):
            if number == len(by_step[step]):
                by_step[step].append({})
            by_step[step][number][name] = Binned(file[f"arr_{place}"], *sizes)
    return by_step
