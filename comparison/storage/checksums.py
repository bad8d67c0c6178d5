"""Checks a whole HDF5 file before the library parses it, since one wrong bit can make that loop for ever."""

from __future__ import annotations

import hashlib
import re

# HDF5 leaves a block of this size at the start of a file to its owner.
USER_BLOCK = 512
# HDF5 sets this byte while someone has the file open for writing.
OPEN_MARK = USER_BLOCK + 20
SIGNATURE = b"\x89HDF\r\n\x1a\n"


def with_checksum(image: bytes) -> bytes:
    """With the SHA-256 of all that follows the user block written into it."""
    body = image[USER_BLOCK:]
    return f"sha256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(USER_BLOCK, b"\0") + body


def has_checksum(content: bytes) -> bool:
    """Format version 1 has none."""
    return not content.startswith(SIGNATURE)


def checked(content: bytes) -> bytes:
    """The file as it was written. Raises ValueError if it is damaged."""
    if not has_checksum(content):
        _check_heaps(content)
        return content
    closed = content[:OPEN_MARK] + b"\0" + content[OPEN_MARK + 1 :]
    if with_checksum(closed) != closed:
        raise ValueError("its checksum is wrong")
    return closed


def _check_heaps(content: bytes) -> None:
    """Version 1 has checksums on its arrays and headers, but none on the heaps that hold its strings.

    A heap has 16 bytes of header, and then objects that must fill it exactly. Each is its number, 6 more bytes, its
    size and its data. Number 0 is the free space, whose size includes those first 16 bytes.
    """

    def integer(at: int, length: int) -> int:
        return int.from_bytes(content[at : at + length], "little")

    for heap in re.finditer(b"GCOL\x01", content):
        at, end, expected = heap.start() + 16, heap.start() + integer(heap.start() + 8, 8), 1
        while at + 16 <= end <= len(content) and integer(at, 2) == expected:
            at, expected = at + 16 + (integer(at + 8, 8) + 7) // 8 * 8, expected + 1
        if not at <= end <= len(content) or at + 16 <= end and (integer(at, 2) or integer(at + 8, 8) != end - at):
            raise ValueError("its heap of strings is garbled")
