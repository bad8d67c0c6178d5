"""The reader's one entry, `read`. It tells the kind of each input, and hands its frames to `tables` or `histories`.

A frame is some rows under one header, with what was declared about them.
"""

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

# More methods would not fit in a report.
MOST_METHODS = 50
# What the libraries raise for a file that is missing, damaged or of another kind.
_UNREADABLE = (ValueError, LookupError, OSError, EOFError, RuntimeError, SyntaxError, zlib.error, zipfile.BadZipFile)


class Submission(NamedTuple):
    """All that was handed in to be judged.

    Attributes:
        methods: The names of the methods.
        entries: Their means, by method.
        chains: Their histories, by place.
        gathered: The notices, the guesses and the CPU times.
    """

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
    if gathered.naming.never_met:
        raise InputError(f"--columns renames {min(gathered.naming.never_met)}, which nothing in the input is called")
    chains = _chains(gathered)
    entries = means.entries(gathered)
    methods = list(dict.fromkeys([*entries, *(place.method for place in chains)]))
    if not 0 < len(methods) <= MOST_METHODS:
        raise gathered.refusal(f"the input must have observables that we know, from 1 to {MOST_METHODS} methods")
    return Submission(methods, entries, chains, gathered)


def _read_source(gathered: Gathered, source: Any, number: int) -> None:
    if isinstance(source, str | os.PathLike):
        gathered.start_file(str(source))
        frames = _frames_of_file(gathered, Path(source))
    else:
        gathered.start_file(f"{type(source).__name__} {number}")
        frames = objects.frames_of_object(gathered, source)
    for frame in frames:
        gathered.start_frame(frame)
        if frame.is_history:
            add_history(gathered, frame)
        else:
            add_table(gathered, frame)
    gathered.finish_file()


def _frames_of_file(gathered: Gathered, path: Path) -> Iterator[Frame]:
    """A binary file is told by the signature at its start, whatever its name."""
    file: Any
    with open(path, "rb", text.PIECE) as file:
        start = file.peek()
        if start.startswith(b"\x93NUMPY"):
            yield from containers.frames_of_npy(gathered, path)
        elif start.startswith(b"PK\x03\x04"):
            # A workbook and a .npz are both zip archives.
            archive, source = zipfile.ZipFile(file), gathered.source
            if "xl/workbook.xml" in archive.namelist():
                for title, lines in workbooks.sheets(file):
                    gathered.source = f"{source} [{title}]"
                    yield from TextReader(gathered).frames([lines])
            else:
                yield from containers.frames_of_npz(gathered, archive)
        elif b"\x89HDF\r\n" in start:
            # h5py takes no lock on a file that Python opened, so another program may still be writing it.
            with h5py.File(file) as root:
                yield from containers.frames_of_group(gathered, root, {})
        elif ".json" in path.suffixes:
            yield from objects.frames_of_json(gathered, "".join(text.pieces(file)))
        else:
            yield from TextReader(gathered).frames(text.pieces(file))


def _chains(gathered: Gathered) -> Chains:
    """The whole histories. Those that are said to be resamples are added to the means instead."""
    chains: Chains = defaultdict(list)
    for (place, origin, *_), chain in assembled(gathered.streams, gathered).items():
        gathered.source = origin.source
        if origin.resamples in ("", "none"):
            chains[place].append(chain)
        else:
            resamples.add_as_means(gathered, place, origin.resamples, chain)
        # Nothing says whether these rows are resamples, so they may be. A place `without_phase` holds the same rows as
        # another, read with another weight, so it needs no guess of its own.
        if not origin.resamples and not place.without_phase:
            gathered.left_open[place.where] += resamples.suspicions(chain)
    if any(place.where in gathered.means for place in chains):
        raise gathered.refusal("a method has both means and a history at one point; name them apart")
    return chains
