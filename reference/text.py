"""Names that the system gives as bytes. Python keeps a byte that it cannot decode as a lone surrogate."""

from __future__ import annotations

import os
import re
from pathlib import Path

_UNDECODED = re.compile("[\udc80-\udcff]+")


def readable(text: str) -> str:
    """The `text` with such bytes read as UTF-8, or else as Latin-1. It can then be printed, but may open no file."""

    def decoded(match: re.Match[str]) -> str:
        content = match[0].encode(errors="surrogateescape")
        try:
            return content.decode()
        except UnicodeDecodeError:
            return content.decode("latin-1")

    return _UNDECODED.sub(decoded, text)


def system_path(name: str | os.PathLike[str]) -> Path:
    """A path that the system can open. If the locale lacks a character of the `name`, it is taken to be UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = os.fsdecode(os.fspath(name).encode(errors="surrogateescape"))
    return Path(name)
