"""The samples of one simulation, as append-only HDF5 files. `docs/formats.md` is the specification.

Sampling is deterministic, so whatever is missing can be made again from the last whole state before it.
"""

from __future__ import annotations

import io
import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from comparison.analysis.history import History
from comparison.methods.simulation import Simulation
from comparison.storage import checksums, upgrade
from comparison.storage.folder import FORMAT_VERSION, check_version, write_atomically
from reference import InputError
from reference.errors import log
from reference.sampling import DRAWN, Chain, State
from reference.weighted import LOG_WEIGHT, common_scales

# Past either, neighbouring measurements are averaged on loading, so that memory does not grow with the run.
MOST_SAMPLES, MOST_BYTES = 2**16, 150e6
# What h5py raises for a file that is cut short or garbled.
DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)
GOING_ON = "The last whole checkpoint is used."


class Segment(NamedTuple):
    """The arrays have one row for each round from `first` up to `end`."""

    chains: tuple[Chain, ...]
    first: int
    end: int
    measurements: dict[str, np.ndarray]
    seconds: np.ndarray
    state: State


class Progress(NamedTuple):
    rounds: int = 0
    seconds: float = 0.0
    chains: int = 0


class Part(NamedTuple):
    """The rounds from `first` up to `end`, of which those from `used` on are not in an earlier part."""

    path: Path
    first: int
    used: int
    end: int
    seconds: np.ndarray
    chains: tuple[Chain, ...]
    bytes_per_round: float


@dataclass
class Store:
    """`complain` is told of every file that is needed and cannot be used."""

    folder: Path
    simulation: Simulation
    seed: int
    complain: Callable[[str], None] = log.warning

    @classmethod
    def of(cls, run_folder: Path, simulation: Simulation, seed: int) -> Store:
        return cls(run_folder / "samples" / simulation.folder_name(seed), simulation, seed)

    def append(self, segment: Segment) -> None:
        """The series goes first, so that no state is ever ahead of it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        chains = {"start": [chain.start for chain in segment.chains], "step": [chain.step for chain in segment.chains]}
        arrays = {f"measurements/{name}": array for name, array in segment.measurements.items()}
        self._write(f"series-{segment.first:09}-{segment.end:09}.h5", arrays | {"cpu_seconds": segment.seconds}, chains)
        self._write(f"state-{segment.end:09}.h5", {f"state/{name}": array for name, array in segment.state.items()}, {})
        for _, path in [state for state in self._states() if state[0] <= segment.end][2:]:
            path.unlink()

    def progress(self, rounds: float = math.inf) -> Progress:
        """How far the whole series files reach, up to `rounds`."""
        parts = self._parts(self.complain if rounds == math.inf else lambda text: None)
        if not parts:
            return Progress()
        seconds = np.concatenate([part.seconds[part.used - part.first :] for part in parts])
        seconds = seconds[: int(min(rounds, len(seconds)))]
        return Progress(len(seconds), float(seconds.sum()), len(parts[0].chains))

    def state(self, rounds: int) -> tuple[int, State | None]:
        """The latest whole state within `rounds`, and its round. (0, None) means starting again."""
        for at, path in self._states():
            if at <= rounds and (contents := self._read(path, "state", self.complain)):
                if contents[0].get("round", at) == at:
                    return at, upgrade.state(contents[0])
                self.complain(_damaged(path, "its round is not that of its name"))
        return 0, None

    def last_round(self) -> int:
        """How far the series once reached, by the names of the states."""
        return max((at for at, _ in self._states()), default=0)

    def load(self, samples: float = math.inf, binned: bool = True) -> History | None:
        """The first `samples` measurements, rounded up to whole rounds."""
        parts = self._parts(self.complain)
        if not parts:
            return None
        chains = parts[0].chains
        rounds = math.ceil(min(parts[-1].end, samples / len(chains)))
        size = 1
        most_rounds = min(MOST_SAMPLES / len(chains), MOST_BYTES / parts[0].bytes_per_round)
        while binned and rounds > size * most_rounds and 2 * size <= rounds:
            size *= 2
        seconds = sum(part.seconds[part.used - part.first : max(0, rounds - part.first)].sum() for part in parts)
        blocks = list(self._binned(parts, rounds, size))
        data = {name: np.concatenate([block.pop(name) for block in blocks]).swapaxes(0, 1) for name in list(blocks[0])}
        return History(
            chains,
            upgrade.measurements(self.simulation, data),
            float(seconds),
            size,
            lambda: self.state(parts[-1].end)[1],
        )

    def _binned(self, parts: list[Part], rounds: int, size: int) -> Iterator[dict[str, np.ndarray]]:
        """The rounds that do not fill a bin are the first ones, which are warm-up."""
        pending: dict[str, np.ndarray] = {}
        for part in parts:
            start = max(part.used, rounds % size)
            if start >= min(part.end, rounds):
                continue
            contents = self._read(part.path, "measurements", self.complain)
            if not contents:
                raise OSError(f"{part.path} changed while it was being read")
            whole = {}
            for name, array in contents[0].items():
                array = array[start - part.first : rounds - part.first]
                array = np.concatenate([pending[name], array]) if name in pending else array
                end = len(array) // size * size
                whole[name], pending[name] = array[:end], array[end:].copy()
            yield dict(_averaged(whole, size))

    def _parts(self, complain: Callable[[str], None]) -> list[Part]:
        """The whole files that cover the rounds from 0 on without a gap."""
        parts: list[Part] = []
        faults: list[tuple[int, str]] = []
        reached = 0
        for path in sorted(self.folder.glob("series-*.h5")):
            match = re.fullmatch(r"series-(\d+)-(\d+)", path.stem)
            first, end = map(int, match.groups()) if match else (0, 0)
            found: list[str] = []
            if first > reached and not any(upto > reached for upto, _ in faults):
                found.append(f"{self.folder.name} lacks the rounds from {reached} to {first}. Those before are used.")
            elif first <= reached < end and (contents := self._read(path, "measurements", found.append)):
                arrays, seconds, attributes = contents
                chains = tuple(map(Chain, attributes["start"], attributes["step"].tolist()))
                size = sum(array[0].nbytes for array in arrays.values())
                parts.append(Part(path, first, reached, end, seconds, chains, size))
                reached = end
            faults += [(end, text) for text in found]
        # A damaged file whose rounds were sampled again is of no concern.
        for end, text in faults:
            if end > reached:
                complain(text)
        return parts

    def _states(self) -> list[tuple[int, Path]]:
        """The latest first."""
        matches = ((re.fullmatch(r"state-(\d+)", path.stem), path) for path in self.folder.glob("state-*.h5"))
        return sorted(((int(match[1]), path) for match, path in matches if match), reverse=True)

    def _write(self, name: str, arrays: dict[str, Any], attributes: dict[str, Any]) -> None:
        # Built in memory, so that a full disk is an ordinary error and not one inside HDF5.
        # `checksums` knows the layout of HDF5's earliest superblock.
        image = io.BytesIO()
        with h5py.File(image, "w", libver=("earliest", "v108"), userblock_size=checksums.USER_BLOCK) as file:
            file.attrs.update(attributes, format_version=FORMAT_VERSION)
            file.attrs["fingerprint"] = self.simulation.fingerprint(self.seed)
            file.attrs["simulation"] = json.dumps(self.simulation.description() | {"seed": self.seed})
            for key, value in arrays.items():
                file.create_dataset(key, data=np.asarray(value))
        write_atomically(self.folder / name, checksums.with_checksum(image.getvalue()))

    def _read(
        self, path: Path, group: str, complain: Callable[[str], None]
    ) -> tuple[dict[str, Any], np.ndarray, dict[str, Any]] | None:
        """The group's arrays, the CPU times and the attributes; None if the file is not whole or not ours."""
        try:
            # From a copy in memory, which is the one that was checked, and which no one else can have open.
            content = path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            complain(f"{path.parent.name}/{path.name} cannot be read ({error.strerror}). {GOING_ON}")
            return None
        try:
            with h5py.File(io.BytesIO(checksums.checked(content)), "r") as file:
                attributes = dict(file.attrs)
                check_version(int(attributes["format_version"]), path)
                if attributes["fingerprint"] != self.simulation.fingerprint(self.seed):
                    raise ValueError("it was made with other settings")
                upgrade.check_unchecked(content, attributes)
                # Not `get`, which would take a damaged group for none.
                members = file[group] if group in list(file) else {}
                arrays = {name: members[name][()] for name in members}
                return arrays, file["cpu_seconds"][()] if group == "measurements" else np.zeros(0), attributes
        except InputError:
            raise
        except DAMAGE as error:
            complain(_damaged(path, error))
            return None


def _averaged(data: dict[str, np.ndarray], size: int) -> Iterator[tuple[str, np.ndarray]]:
    """In bins of this many rounds. Weighted rows are first brought to the largest weight of their bin."""
    if LOG_WEIGHT in data:
        largest, factors = common_scales(logs := data.pop(LOG_WEIGHT), np.arange(0, len(logs), size))
        data = {name: (rows.T * factors.T).T for name, rows in data.items()}
        yield LOG_WEIGHT, largest
    for name, rows in data.items():
        bins = rows.reshape(len(rows) // size, size, *rows.shape[1:])
        yield name, bins[:, size // 2].copy() if name.startswith(DRAWN) else bins.mean(axis=1)


def _damaged(path: Path, cause: object) -> str:
    return f"{path.parent.name}/{path.name} is damaged or truncated ({cause}). {GOING_ON}"
