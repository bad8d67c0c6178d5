"""Compiled code on disk. The cache only saves time, so whatever goes wrong with it, the code is compiled again."""

from __future__ import annotations

import hashlib
import io
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Names the folder, or is "off".
VARIABLE = "POLYAKOV_CACHE"
# About a thousand entries. Past it, those that were used least recently go.
MOST_BYTES = 10**9
SUFFIX = ".kernel"
_WANTED = ContextVar("wanted", default=True)


def load_or_make(
    package: str, key: Any, make: Callable[[], T], reducers: Mapping[type, Callable[[Any], Any]], save: bool = True
) -> T:
    """What `make` gave before, for this key, this processor and the package's source as it is now.

    That is a compiled function, or a named tuple with some in it. `reducers` say how to pickle the types that cannot
    pickle themselves. Without `save`, the cache is only read.
    """
    if (place := folder()) is None:
        return make()
    name = repr((key, _source(package), _source("reference"), _machine(), os.environ.get("XLA_FLAGS")))
    path = place / (hashlib.sha256(name.encode()).hexdigest()[:32] + SUFFIX)

    @cache
    def remake() -> T:
        made = make()
        with suppress(Exception):
            path.unlink(missing_ok=True)
            if save:
                pickler = pickle.Pickler(image := io.BytesIO())
                pickler.dispatch_table = reducers
                pickler.dump(made)
                _write(path, _checksum(name, image.getvalue()) + b"\n" + image.getvalue())
        return made

    with suppress(Exception):
        checksum, _, content = path.read_bytes().partition(b"\n")
        if checksum == _checksum(name, content):
            found = _on_trial(pickle.loads(content), remake)
            with suppress(OSError):
                path.touch()
            return found
    return remake()


def _on_trial(loaded: Any, remake: Callable[[], Any]) -> Any:
    if callable(loaded):
        return _OnTrial(loaded, remake)
    if not hasattr(loaded, "_fields"):
        return loaded
    return loaded._make(_on_trial(part, lambda at=at: remake()[at]) for at, part in enumerate(loaded))  # type: ignore[misc]


class _OnTrial:
    """A compiled function can load and still be unable to run. If its first call fails, it is compiled again."""

    def __init__(self, function: Callable[..., Any], remake: Callable[[], Any]) -> None:
        self._function, self._remake, self._has_run = function, remake, False

    def __call__(self, *arguments: Any) -> Any:
        if not self._has_run:
            try:
                results = self._function(*arguments)
                # JAX reports a failure only to whoever waits for the result.
                (results[0] if isinstance(results, tuple) else results).block_until_ready()
                return results
            except Exception:
                self._function = self._remake()
            finally:
                self._has_run = True
        return self._function(*arguments)


@contextmanager
def switched(on: bool) -> Iterator[None]:
    """For this thread."""
    token = _WANTED.set(on)
    try:
        yield
    finally:
        _WANTED.reset(token)


def folder() -> Path | None:
    """It holds machine code, so it is used only if no one else can write to it."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen.lower() == "off" or not _WANTED.get():
        return None
    with suppress(OSError, RuntimeError):
        place = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "polyakov-testbed"))
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if (status := place.stat()).st_uid == os.geteuid() and not status.st_mode & 0o022:
            return place
    return None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_stem(uuid.uuid4().hex)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    total = 0
    entries = [(old.stat(), old) for old in path.parent.glob(f"*{SUFFIX}")]
    for status, old in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (total := total + status.st_size) > MOST_BYTES:
            old.unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).hexdigest().encode()


@cache
def _source(package: str) -> str:
    files = sorted((Path(__file__).parent.parent / package).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


@cache
def _machine() -> list[str]:
    """The nodes of a cluster may share a home, and not their instructions. If those are unknown, the host counts."""
    processor = [platform.node()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor = [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))] or processor
    return [sys.version, platform.machine(), *processor]
