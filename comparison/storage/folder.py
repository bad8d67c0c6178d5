"""What all the files of a run's folder share: the format's version, the lock, and writes that are whole or absent."""

from __future__ import annotations

import errno
import os
import platform
import sys
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.util import find_spec
from pathlib import Path

from reference import InputError

FORMAT_VERSION = 4
DISTRIBUTION = "polyakov-testbed"
# A file system without locks answers with one of these errors.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Write `content` to a temporary file and rename that to `path`, so that a kill never leaves half a file there."""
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
    """Refuse a system that lacks the locks and the signals of Unix."""
    if sys.platform == "win32" or not find_spec("fcntl"):
        raise InputError("this needs Linux or macOS; on Windows, use WSL")


@contextmanager
def sole_writer(folder: Path, lock: bool = True) -> Iterator[None]:
    """Make a run's folder, keep other runs out of it, and delete the temporary files that a killed run has left.

    Args:
        folder: The run's folder.
        lock: Whether to lock it. The system drops the lock with the process, and no child process keeps it.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # This shows whether we may write there, with or without a lock.
        (folder / ".lock").open("a").close()
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"cannot use {folder} as the output folder: {error.strerror}") from None
    with _locked(folder) if lock else nullcontext():
        # `write_atomically` names its temporary files with 32 hexadecimal digits.
        for leftover in folder.glob(f"**/.{32 * '[0-9a-f]'}.partial"):
            leftover.unlink(missing_ok=True)
        yield


def _locked(folder: Path) -> AbstractContextManager:
    # The command line imports this file even for --help, which should answer at once.
    from filelock import FileLock, Timeout

    try:
        # A soft lock is a mere file, which a killed run would leave behind.
        return FileLock(folder / ".lock", fallback_to_soft=False).acquire(blocking=False)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it, or choose another --out") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        raise InputError(
            f"the file system of {folder} does not support locking ({error.strerror}); choose an --out on another, "
            "or give --no-lock and make sure that only one run writes there"
        ) from None


def check_version(version: int, path: Path) -> None:
    """Refuse the file at `path` if its format `version` is later than this release can read."""
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this release reads up to {FORMAT_VERSION}, so upgrade")


def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a run's numbers depend on."""
    from importlib import metadata

    packages = dict.fromkeys((DISTRIBUTION, "jax", "jaxlib", "numpy", "scipy"), "not installed")
    for name in packages:
        with suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    return {"python": platform.python_version(), **packages}
