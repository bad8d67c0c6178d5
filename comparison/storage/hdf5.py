"""One HDF5 file of samples. Its checksum is checked before the library parses it, since one wrong bit can hang that."""

from __future__ import annotations

import hashlib
import io
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from comparison.storage import upgrade
from comparison.storage.folder import FORMAT_VERSION, check_version, write_atomically
from reference import InputError

# HDF5 leaves a block of this size at the start of a file to its owner. It holds the checksum.
USER_BLOCK = 512
# While any program has the file open for writing, HDF5 sets this byte of the header that follows the user block.
OPEN_MARK = USER_BLOCK + 20
# What h5py raises for a file that is cut short or garbled.
DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)


class Contents(NamedTuple):
    """What a file holds: the `arrays` of its one group, its `cpu_seconds` if it is a series, and its `attributes`."""

    arrays: dict[str, Any]
    cpu_seconds: np.ndarray
    attributes: dict[str, Any]


class Unusable(Exception):
    """A file that cannot be read, is damaged, or is of another simulation. The message is a notice for the user."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"{path.parent.name}/{path.name} {fault}. The last whole checkpoint is used.")


def write(path: Path, arrays: dict[str, Any], attributes: dict[str, Any]) -> None:
    """Write these `arrays` and `attributes` to a new file at `path`, whole or not at all."""
    # Built in memory, so that a full disk is an ordinary error and not one inside HDF5.
    image = io.BytesIO()
    # `libver` keeps to what HDF5 1.8 can read.
    with h5py.File(image, "w", libver=("earliest", "v108"), userblock_size=USER_BLOCK) as file:
        file.attrs.update(attributes, format_version=FORMAT_VERSION)
        file.update({name: np.asarray(array) for name, array in arrays.items()})
    write_atomically(path, _with_checksum(image.getvalue()))


def read(path: Path, group: str, fingerprint: str) -> Contents | None:
    """The contents of a file, or None if it is gone. Raises Unusable.

    Args:
        path: That of the file.
        group: `measurements` for a series, or `state`.
        fingerprint: `Simulation.fingerprint` of the simulation that the file should belong to.
    """
    try:
        # HDF5 gets a copy in memory, which is the one that was checked, and which no one else can have open.
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise Unusable(path, f"cannot be read ({error.strerror})") from None
    try:
        with h5py.File(io.BytesIO(_checked(content)), "r") as file:
            attributes = dict(file.attrs)
            check_version(int(attributes["format_version"]), path)
            upgrade.check_attributes(content, attributes)
            if attributes["fingerprint"] != fingerprint:
                raise Unusable(path, "has the fingerprint of another simulation")
            # Not `file.get`, which would take a damaged group for none.
            members = file[group] if group in list(file) else {}
            seconds = file["cpu_seconds"][()] if group == "measurements" else np.zeros(0)
            return Contents({name: members[name][()] for name in members}, seconds, attributes)
    except InputError:
        # A later format version is no damage, but InputError is a ValueError, which the next clause would catch.
        raise
    except DAMAGE as error:
        raise Unusable(path, f"is damaged or truncated ({error})") from None


def _with_checksum(image: bytes) -> bytes:
    """The file with its user block set to the SHA-256 of all that follows that block."""
    body = image[USER_BLOCK:]
    return f"sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(USER_BLOCK, b"\0") + body


def _checked(content: bytes) -> bytes:
    """The file as it was written. Raises ValueError if it is damaged."""
    # The checksum is that of the closed file, and the user may have it open in h5py, so the mark is cleared first.
    closed = content[:OPEN_MARK] + b"\0" + content[OPEN_MARK + 1 :]
    if _with_checksum(closed) == closed:
        return closed
    if upgrade.is_sound_without_checksum(content):
        return content
    raise ValueError("its checksum is wrong")
