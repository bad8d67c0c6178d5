"""Whether compiled code is cached on disk, and in which folder.

The cache itself is JAX's, and `reference.compiler.compiled` switches it on. This file does not import JAX, so that a
worker which only computes exact values need not load it.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from stat import S_IWGRP, S_IWOTH

from platformdirs import user_cache_dir

# The environment variable that names the folder, or is "off".
VARIABLE = "POLYAKOV_CACHE"
# Past this size, the entries that were used least recently are deleted.
MOST_BYTES = 10**9
_IS_ON = ContextVar("is_on", default=True)


@contextmanager
def switched(on: bool) -> Iterator[None]:
    """Inside this context, the present thread uses the cache only if `on` is true."""
    token = _IS_ON.set(on)
    try:
        yield
    finally:
        _IS_ON.reset(token)


def folder() -> Path | None:
    """The cache's folder, which is made if need be. None means that nothing is cached.

    The folder holds machine code that we run, so it is used only if no one else can write to it.
    """
    named = os.environ.get(VARIABLE, "")
    if named.lower() == "off" or not _IS_ON.get():
        return None
    # platformdirs raises RuntimeError if the user has no home.
    with suppress(OSError, RuntimeError):
        path = Path(named or user_cache_dir("polyakov-testbed"))
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
        if status.st_uid == os.geteuid() and not status.st_mode & (S_IWGRP | S_IWOTH):
            return path
    return None
