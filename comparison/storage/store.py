"""The samples of one simulation, as a folder of files that only grows. `docs/formats.md` is the specification.

A round is one measurement from each chain. A series file, such as series-000000064-000000096.h5, has the measurements
of a range of rounds. A state file, such as state-000000096.h5, has the chains after so many rounds. A file is whole if
it is undamaged. Sampling is deterministic, so whatever is missing can be sampled again from the last whole state.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from comparison.analysis.history import History
from comparison.methods.simulation import Simulation
from comparison.storage import hdf5, upgrade
from reference.errors import log
from reference.sampling import DRAWN, Chain, State
from reference.weighted import LOG_WEIGHT, common_scales

# Past either limit, neighbouring measurements are averaged on loading, so that memory does not grow with the run.
MOST_SAMPLES, MOST_BYTES = 2**16, 150e6
# The latest state may be damaged, so the one before it is kept too.
KEPT_STATES = 2


class Segment(NamedTuple):
    """What a stretch of sampling gave. `measurements` and `seconds` have a row for each round from `first` to `end`."""

    chains: tuple[Chain, ...]
    first: int
    end: int
    measurements: dict[str, np.ndarray]
    seconds: np.ndarray
    state: State


class Progress(NamedTuple):
    """How far a simulation has come: its rounds, their CPU time, and the number of its chains."""

    rounds: int = 0
    seconds: float = 0.0
    chains: int = 0


class _SeriesFile(NamedTuple):
    """A whole file with the rounds from `first` up to `end`.

    Files may overlap after a kill. The rounds from `used` on are in no earlier file, and `seconds` has their times.
    """

    path: Path
    first: int
    used: int
    end: int
    seconds: np.ndarray
    chains: tuple[Chain, ...]
    bytes_per_round: float


@dataclass
class Store:
    """The files of one `simulation` with one `seed`. `complain` is told of each that is needed and cannot be used."""

    folder: Path
    simulation: Simulation
    seed: int
    complain: Callable[[str], None] = log.warning

    @classmethod
    def of(cls, run_folder: Path, simulation: Simulation, seed: int) -> Store:
        """The store of this `simulation` in a `run_folder`, for the study's `seed`."""
        return cls(run_folder / "samples" / simulation.folder_name(seed), simulation, seed)

    def append(self, segment: Segment) -> None:
        """Save a `segment`. Its series goes first, so that no state is ever ahead of the series."""
        self.folder.mkdir(parents=True, exist_ok=True)
        described = json.dumps(self.simulation.description() | {"seed": self.seed})
        about = {"fingerprint": self.simulation.fingerprint(self.seed), "simulation": described}
        chains = {"start": [chain.start for chain in segment.chains], "step": [chain.step for chain in segment.chains]}
        series = {f"measurements/{name}": array for name, array in segment.measurements.items()}
        series["cpu_seconds"] = segment.seconds
        state = {f"state/{name}": array for name, array in segment.state.items()}
        hdf5.write(self.folder / f"series-{segment.first:09}-{segment.end:09}.h5", series, chains | about)
        hdf5.write(self.folder / f"state-{segment.end:09}.h5", state, about)
        for _, path in self._state_files(segment.end)[KEPT_STATES:]:
            path.unlink()

    def progress(self, rounds: float = math.inf) -> Progress:
        """How far the whole series files reach, counting at most so many `rounds`."""
        # A limit is given only after a first call without one, which has complained already.
        files = self._series_files(self.complain if rounds == math.inf else lambda text: None)
        return _progress_of(files, rounds) if files else Progress()

    def state(self, rounds: int) -> tuple[int, State | None]:
        """The round and the content of the latest whole state within so many `rounds`, or (0, None) if none."""
        for end, path in self._state_files(rounds):
            if contents := self._read(path, "state", self.complain):
                # A state that counts its rounds must agree with the name of its file.
                if contents.arrays.get("round", end) == end:
                    return end, upgrade.state(contents.arrays)
                self.complain(str(hdf5.Unusable(path, "holds the state of another round than its name says")))
        return 0, None

    def last_round(self) -> int:
        """How far the series once reached, by the names of the states."""
        return max((end for end, _ in self._state_files()), default=0)

    def load(self, samples: float = math.inf, binned: bool = True) -> History | None:
        """The measurements, or None if there are none.

        Args:
            samples: The most to take, of all chains together. It is rounded up to whole rounds.
            binned: Whether to average a long series over bins of 2, 4, 8, ... rounds.
        """
        files = self._series_files(self.complain)
        if not files:
            return None
        chains = files[0].chains
        rounds, seconds, _ = _progress_of(files, samples / len(chains))
        most_bins = min(MOST_SAMPLES / len(chains), MOST_BYTES / files[0].bytes_per_round)
        size = 1
        # The bins double until there are few enough, but no bin may be longer than the series.
        while binned and rounds > size * most_bins and 2 * size <= rounds:
            size *= 2
        blocks = list(self._binned(files, rounds, size))
        # Each block lets go of an array as soon as that is copied.
        data = {name: np.concatenate([block.pop(name) for block in blocks]).swapaxes(0, 1) for name in list(blocks[0])}
        data = upgrade.measurements(self.simulation, data)
        longest = np.concatenate([file.seconds for file in files])[:rounds].max()
        return History(chains, data, seconds, size, lambda: self.state(files[-1].end)[1], longest_round=longest)

    def _binned(self, files: list[_SeriesFile], rounds: int, size: int) -> Iterator[dict[str, np.ndarray]]:
        """For each file, the means of the bins of `size` rounds that end in it.

        If the rounds do not divide into whole bins, the first few are dropped, since they are warm-up anyway.
        """
        left_over: dict[str, np.ndarray] = {}
        for file in files:
            # This skips the rounds that an earlier file has given, and those that are dropped.
            start = max(file.used, rounds % size)
            if start >= min(file.end, rounds):
                continue
            contents = self._read(file.path, "measurements", self.complain)
            if not contents:
                raise OSError(f"{file.path} changed while it was being read")
            in_bins = {}
            for name, array in contents.arrays.items():
                rows = array[start - file.first : rounds - file.first]
                if name in left_over:
                    rows = np.concatenate([left_over[name], rows])
                end = len(rows) // size * size
                in_bins[name] = rows[:end]
                left_over[name] = rows[end:].copy()
            yield dict(_averaged(in_bins, size))

    def _series_files(self, complain: Callable[[str], None]) -> list[_SeriesFile]:
        """The whole files that cover the rounds from 0 on without a gap."""
        files: list[_SeriesFile] = []
        # The complaints about damaged files and gaps, by the round at which the file in question ends.
        faults: dict[int, str] = {}
        reached = 0
        for (first, end), path in self._numbered(r"series-(\d+)-(\d+)\.h5"):
            # A gap is reported only if no fault found so far explains it.
            if first > reached and max(faults, default=0) <= reached:
                faults[end] = f"{self.folder.name} lacks the rounds from {reached} to {first}. Those before are used."
            # This file lies beyond a gap, or adds no rounds.
            if not first <= reached < end:
                continue
            if contents := self._read(path, "measurements", lambda text: faults.update({end: text})):  # noqa: B023
                arrays, seconds, attributes = contents
                chains = tuple(map(Chain, attributes["start"], attributes["step"].tolist()))
                size = sum(array[0].nbytes for array in arrays.values())
                files.append(_SeriesFile(path, first, reached, end, seconds[reached - first :], chains, size))
                reached = end
        # A damaged file whose rounds were sampled again is of no concern.
        for end, text in faults.items():
            if end > reached:
                complain(text)
        return files

    def _state_files(self, rounds: float = math.inf) -> list[tuple[int, Path]]:
        """Pairs of a round and its state file, up to so many `rounds`, with the latest first."""
        return [(end, path) for (end,), path in reversed(self._numbered(r"state-(\d+)\.h5")) if end <= rounds]

    def _numbered(self, pattern: str) -> list[tuple[list[int], Path]]:
        """For each file whose name matches, the numbers in its name and its path. They are sorted by the numbers."""
        matches = {path: re.fullmatch(pattern, path.name) for path in self.folder.glob("*.h5")}
        return sorted((list(map(int, match.groups())), path) for path, match in matches.items() if match)

    def _read(self, path: Path, group: str, complain: Callable[[str], None]) -> hdf5.Contents | None:
        try:
            return hdf5.read(path, group, self.simulation.fingerprint(self.seed))
        except hdf5.Unusable as error:
            complain(str(error))
            return None


def _progress_of(files: list[_SeriesFile], most_rounds: float) -> Progress:
    rounds = math.ceil(min(most_rounds, files[-1].end))
    seconds = np.concatenate([file.seconds for file in files])[:rounds].sum()
    return Progress(rounds, float(seconds), len(files[0].chains))


def _averaged(data: dict[str, np.ndarray], size: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each measurement, averaged over bins of `size` rounds.

    One whose name starts with DRAWN is kept for its distribution, so the middle value of each bin is taken instead.
    """
    if LOG_WEIGHT in data:
        # A weighted row is stored relative to its own |w|, as `reference.weighted` describes. Before rows are averaged,
        # each is multiplied by its |w| over the largest |w| of its bin.
        log_weights = data.pop(LOG_WEIGHT)
        largest, factors = common_scales(log_weights, np.arange(0, len(log_weights), size))
        # Transposing puts the rounds and the chains last, where the factors broadcast.
        data = {name: (rows.T * factors.T).T for name, rows in data.items()}
        yield LOG_WEIGHT, largest
    for name, rows in data.items():
        bins = rows.reshape(len(rows) // size, size, *rows.shape[1:])
        yield name, bins[:, size // 2].copy() if name.startswith(DRAWN) else bins.mean(axis=1)
