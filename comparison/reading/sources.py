"""All that was given to be judged: files of any kind, frames and dicts."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from comparison.reading import containers, means, objects, resamples, text, workbooks
from comparison.reading.chains import Chains, assembled
from comparison.reading.columns import Naming
from comparison.reading.frames import Frame
from comparison.reading.gathered import Gathered
from comparison.reading.histories import add_history
from comparison.reading.lines import TextReader
from comparison.reading.places import Placer
from comparison.reading.tables import add_table
from reference import InputError, Model, Point

# What a report can still show.
MOST_METHODS = 50
# What the libraries raise for a file that is missing, damaged or of another kind.
_UNREADABLE = (ValueError, LookupError, OSError, EOFError, RuntimeError, SyntaxError, zlib.error, zipfile.BadZipFile)


class Submission(NamedTuple):
    """The `methods`, their means by method, their histories by place, and all else that was gathered about them."""

    methods: list[str]
    entries: dict[str, list[means.Entry]]
    chains: Chains
    gathered: Gathered


# A history may hold infinities, which its status reports.
@np.errstate(all="ignore")
def read(
    judged: Any, columns: Any = None, models: Mapping[str, Model] = {}, near: Iterable[Point] = (), **flags: Any
) -> Submission:
    """Read everything, or raise InputError.

    Args:
        judged: As `judge` is for `compare`.
        columns: As for `compare`.
        models: The user's own, by name.
        near: Points whose couplings are taken for any that differ from them only by rounding.
        **flags: A model, a lattice, a dimension, couplings or a kind of resamples, for the rows that give none.
    """
    gathered = Gathered(Naming(columns), Placer(flags, models, near))
    for number, source in enumerate(judged if isinstance(judged, list | tuple) else [judged], 1):
        try:
            _read_source(gathered, source, number)
        except ImportError as error:
            raise gathered.refusal(f'{error}; in a clone, run pip install ".[xlsx,pyerrors]"') from None
        except _UNREADABLE as error:
            raise gathered.refusal(getattr(error, "strerror", None) or error) from None
    for name in gathered.naming.never_met:
        raise InputError(f"--columns renames {name}, which nothing in the input is called")
    chains = _chains(gathered)
    entries = means.entries(gathered)
    methods = list(dict.fromkeys([*entries, *(place.method for place in chains)]))
    if not 0 < len(methods) <= MOST_METHODS:
        raise gathered.refusal(f"give observables that we know, of up to {MOST_METHODS} methods")
    return Submission(methods, entries, chains, gathered)


def _read_source(gathered: Gathered, source: Any, number: int) -> None:
    is_path = isinstance(source, str | os.PathLike)
    gathered.start_file(str(source) if is_path else f"{type(source).__name__} {number}")
    for frame in (_frames_of_file if is_path else objects.frames_of_object)(gathered, source):
        gathered.start_frame(frame)
        (add_history if frame.is_history else add_table)(gathered, frame)
    gathered.finish_file()


def _frames_of_file(gathered: Gathered, path: Path) -> Iterator[Frame]:
    """A binary file is told by its content, whatever its name."""
    file: Any
    with open(path, "rb", text.PIECE) as file:
        start = file.peek()
        if start.startswith(b"\x93NUMPY"):
            yield from containers.frames_of_npy(gathered, path)
        elif start.startswith(b"PK\x03\x04") and "xl/workbook.xml" in zipfile.ZipFile(file).namelist():
            for title, lines in workbooks.sheets(file):
                gathered.source = f"{path} [{title}]"
                yield from TextReader(gathered).frames([lines])
        elif start.startswith(b"PK\x03\x04"):
            yield from containers.frames_of_npz(gathered, zipfile.ZipFile(file))
        elif b"\x89HDF\r\n" in start:
            # Opened by Python, it needs no lock, so another program may still be writing it.
            with h5py.File(file) as root:
                yield from containers.frames_of_group(gathered, root, {})
        elif ".json" in Path(path).suffixes:
            yield from objects.frames_of_json(gathered, "".join(text.pieces(file)))
        else:
            yield from TextReader(gathered).frames(text.pieces(file))


def _chains(gathered: Gathered) -> Chains:
    """The histories. Resamples go to the means."""
    chains: Chains = defaultdict(list)
    for (place, origin, *_), chain in assembled(gathered.streams, gathered).items():
        gathered.source, _, kind = origin
        if kind in ("", "none"):
            chains[place].append(chain)
        else:
            resamples.add_as_means(gathered, place, kind, chain)
        if not kind and not place.without_phase:
            gathered.left_open[place.where] += resamples.suspicions(chain)
    for place in chains:
        if place.where in gathered.means:
            raise gathered.refusal("a method has both means and a history at one point; name them apart")
    return chains
