"""A run's folder: its format version, its lock, and writes that are whole or not at all."""

from __future__ import annotations

import errno
import os
import platform
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from reference import InputError

FORMAT_VERSION = 4
DISTRIBUTION = "polyakov-testbed"


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def require_posix() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        pass
    else:
        if sys.platform != "win32":
            return
    raise InputError("this needs Linux or macOS; on Windows, use WSL")


@contextmanager
def sole_writer(folder: Path, lock: bool = True) -> Iterator[None]:
    """The system drops the lock with the process, so a kill leaves none behind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("a")
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None
    _LOCKS.add(file)
    try:
        if lock:
            _lock(file, folder)
        for leftover in folder.glob(f"**/.{32 * '[0-9a-f]'}.partial"):
            leftover.unlink(missing_ok=True)
        yield
    finally:
        _LOCKS.discard(file)
        file.close()


def _lock(file: IO[str], folder: Path) -> None:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another run is writing to {folder}; wait for it, or choose another --out") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL):
            raise
        raise InputError(
            f"the file system of {folder} does not support locking ({error.strerror}); choose an --out on another, "
            "or give --no-lock and make sure that only one run writes there"
        ) from None


def _let_go() -> None:
    """A forked worker inherits the lock, and would hold it for as long as it lives."""
    for file in _LOCKS:
        file.close()


_LOCKS: set[IO[str]] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this release reads up to {FORMAT_VERSION}, so upgrade")


def versions() -> dict[str, str]:
    from importlib import metadata

    found = {"python": platform.python_version()}
    for name in (DISTRIBUTION, "jax", "jaxlib", "numpy", "scipy"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
