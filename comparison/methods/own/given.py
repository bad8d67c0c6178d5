"""Means and histories that were made elsewhere, as a method that needs no sampling.

The run's manifest holds the means, and each history is a file in samples/. So the judged files are not needed again.
"""

from __future__ import annotations

import hashlib
import io
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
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
from comparison.reading.chains import Binned
from comparison.reading.means import Entry
from comparison.reading.notices import Guess
from comparison.reading.places import UNNAMED
from comparison.reading.sources import Submission
from reference import Model, Point
from reference.observables import Key, vanishes
from reference.statuses import Status

# The chains at each step size, each with its measurements by name.
_ByStep = dict[float, list[dict[str, Binned]]]
# The manifest's keys for the histories' files. A history with a column `phase` or `sign` is stored twice: with that
# factor in its weight, and without it.
AS_READ, WITHOUT_PHASE = "histories", "histories_without_phase"
PHASE_MAY_BE_A_LABEL = (
    "the bias appears only if the column phase or sign is part of the weight; give --columns phase=phase or sign=sign "
    "if it is, and phase=ignore or sign=ignore if it is not"
)


class Given(Algorithm):
    """One method of the judged input.

    Args:
        description: What the run's manifest holds of the method. Beside its `name`, it has these keys:

            - `entries`: the means, each as the fields of an `Entry`.
            - AS_READ and WITHOUT_PHASE: pairs of a point's columns and the name of a history's file.
            - `guesses`: pairs of a point's columns and a `Guess`, which is what the reader had to assume there.
            - `cpu_seconds`: pairs of a point's columns and the CPU time that the input states.
        models: The user's own, by name.
        files: The folder with the histories' files, or their content by name if they are not stored yet.
    """

    # In a study's `expect`, the name `user` means every method of the judged input.
    aliases = (UNNAMED,)
    # We do not know where the user's program ran.
    device = ""
    takes_links = takes_complex = True

    def __init__(
        self, description: dict[str, Any], models: Mapping[str, Model], files: Path | dict[str, bytes]
    ) -> None:
        self.name, self._description, self._files = description["name"], description, files
        # For each point, what each key of the description says about it.
        self._at: dict[Point, dict[str, list]] = defaultdict(lambda: defaultdict(list))
        for entry in starmap(Entry, description["entries"]):
            self._at[Point.of(entry._asdict(), models)]["entries"].append(entry)
        for key in (AS_READ, WITHOUT_PHASE):
            for columns, file in description.get(key, []):
                self._at[Point.of(columns, models)][key].append(file)
        # The method's points are those with means or a history. So they are listed before the guesses and the times
        # are added, which may be about other points too.
        self.points = dict.fromkeys(self._at)
        for key in ("guesses", "cpu_seconds"):
            for columns, item in description.get(key, []):
                self._at[Point.of(columns, models)][key].append(item)

    @classmethod
    def of(cls, name: str, submission: Submission, models: Mapping[str, Model]) -> Given:
        """The method of this `name` in a `submission` that has just been read, with the user's own `models`."""
        entries = [entry._replace(model=str(entry.model)) for entry in submission.entries.get(name, [])]
        description: dict[str, Any] = defaultdict(list, {"name": name, "entries": entries, AS_READ: [], "guesses": []})
        histories: dict[tuple[Point, str], _ByStep] = defaultdict(dict)
        # A `place` names the method, the point and the step size of some chains.
        for place, chains in submission.chains.items():
            if place.method == name:
                histories[place.point, WITHOUT_PHASE if place.without_phase else AS_READ][place.step] = chains
        files = {}
        for (point, reading), by_step in histories.items():
            content = _pack(by_step)
            files[_file_name(content)] = content
            description[reading].append((point.columns(), _file_name(content)))
        # `left_open` has the guesses of all methods. An equal one may have been noted for many rows.
        for (method, point), guesses in submission.gathered.left_open.items():
            distinct = dict.fromkeys((guess.text, guess.widening) for guess in guesses if method == name)
            description["guesses"] += [(point.columns(), guess) for guess in distinct]
        for (method, point), runs in submission.gathered.cpu_seconds.items():
            if method == name and any(runs.values()):
                description["cpu_seconds"].append((point.columns(), sum(runs.values())))
        return cls(dict(description), models, files)

    def refusal(self, point: Point) -> str | None:
        return None if point in self.points else f"{self.name} has no rows at {point}"

    def description(self) -> dict[str, Any]:
        # The study may have given it another name.
        return self._description | {"name": self.name}

    def attachments(self) -> dict[str, bytes]:
        return self._files if isinstance(self._files, dict) else {}

    def sampled_at(self, point: Point) -> None:
        return None

    def analyse(self, point: Point, history: History) -> Outcome:
        here, readings = self._at[point], {}
        for reading in (AS_READ, WITHOUT_PHASE):
            for file in here[reading]:
                content = self._content(file)
                if _file_name(content) != file:
                    return Outcome({}, notices=[f"{file} is missing or damaged; judge the history again"])
                readings[reading] = analyse_histories(point, _unpack(content))
        outcome = readings.get(AS_READ) or _from_means(point, here["entries"])
        guesses = list(starmap(Guess, here["guesses"]))
        if WITHOUT_PHASE in readings:
            # A miss is `inconclusive` if the history without its phase would explain it. That reading changes the
            # values but does not widen the errors, so its factor `widening` is 1.
            guesses.append(Guess(PHASE_MAY_BE_A_LABEL, widening=1, estimates=readings[WITHOUT_PHASE].estimates))
        if here["cpu_seconds"]:
            outcome.columns["cpu_seconds"] = here["cpu_seconds"][0]
        # No budget of ours makes these errors smaller, so all of each error counts as systematic.
        fixed = {key: replace(result, systematic=result.error, given=True) for key, result in outcome.estimates.items()}
        return replace(outcome, estimates=fixed, guesses=guesses)

    def _content(self, file: str) -> bytes:
        """The bytes of a history's file, or none if it cannot be read."""
        try:
            return self._files[file] if isinstance(self._files, dict) else (self._files / file).read_bytes()
        except OSError:
            return b""


def _from_means(point: Point, entries: list[Entry]) -> Outcome:
    """The estimates from the user's own means and errors, taken to zero step if they have steps."""
    by_key: dict[Key, dict[float, Estimate]] = defaultdict(dict)
    for entry in entries:
        key = Key(entry.observable, entry.distance)
        # The rounding of the printed value counts only if it is over half the error. Otherwise the error covers it.
        rounding = entry.rounding if entry.rounding > entry.error / 2 else 0.0
        result = Estimate(entry.value, entry.error, dof=entry.dof, rounding=rounding)
        if entry.status != Status.OK:
            result = result.flagged(Status(entry.status), entry.note or f"the file gives the status {entry.status}")
        # An error of zero is believed only for a value that must be zero, such as an imaginary part at real couplings.
        may_be_real = key.is_imaginary and (point.is_real or not point.is_complex)
        is_known_zero = entry.value == 0 and (may_be_real or vanishes(point, key))
        if entry.error == 0 and not is_known_zero:
            result = result.flagged(Status.NO_ERROR, "the error is zero")
        by_key[key][entry.step] = result
    outcome = Outcome({}, tables={"steps": []})
    for key, by_step in by_key.items():
        # A row with no step size is taken to be the user's own result at zero step.
        if 0 in by_step:
            outcome.estimates[key] = by_step[0]
        else:
            # The order of the bias in the step size is UNKNOWN, so each observable gets the powers that fit it.
            outcome.estimates[key] = extrapolate(by_step, UNKNOWN)
            outcome.tables["steps"] += step_rows(key, by_step, UNKNOWN)
    return outcome


def _file_name(content: bytes) -> str:
    """The name of a history's file. It holds the checksum of the content, so it also shows any damage."""
    return f"history-{hashlib.sha256(content).hexdigest()[:32]}.npz"


def _pack(by_step: _ByStep) -> bytes:
    """An .npz with an array for each chain and measurement, and an `index` that says in JSON what each is."""
    index, arrays = [], []
    for step, chains in by_step.items():
        for number, chain in enumerate(chains):
            # The first field of a `Binned` is its array of means, and the others go into the index.
            index += [(step, number, name, *binned[1:]) for name, binned in chain.items()]
            arrays += [binned.means for binned in chain.values()]
    image = io.BytesIO()
    np.savez(image, *arrays, index=json.dumps(index))
    return image.getvalue()


def _unpack(content: bytes) -> _ByStep:
    by_step: _ByStep = defaultdict(list)
    with np.load(io.BytesIO(content)) as file:
        for place, (step, number, name, *sizes) in enumerate(json.loads(str(file["index"]))):
            if number == len(by_step[step]):
                by_step[step].append({})
            by_step[step][number][name] = Binned(file[f"arr_{place}"], *sizes)
    return by_step
