"""Checks a whole HDF5 file before the library parses it, since one wrong bit can make that loop for ever."""

from __future__ import annotations

import hashlib

from comparison.storage import upgrade

# HDF5 leaves a block of this size at the start of a file to its owner.
USER_BLOCK = 512
# HDF5 sets this byte while someone has the file open for writing.
OPEN_MARK = USER_BLOCK + 20


def with_checksum(image: bytes) -> bytes:
    """With the SHA-256 of all that follows the user block written into it."""
    body = image[USER_BLOCK:]
    return f"sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(USER_BLOCK, b"\0") + body


def checked(content: bytes) -> bytes:
    """The `content` of a file as it was written. Raises ValueError if it is damaged."""
    closed = content[:OPEN_MARK] + b"\0" + content[OPEN_MARK + 1 :]
    if with_checksum(closed) == closed:
        return closed
    if upgrade.is_sound_without_checksum(content):
        return content
    raise ValueError("its checksum is wrong")
