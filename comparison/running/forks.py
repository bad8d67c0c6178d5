"""Analysis and drawing on all cores. A forked process needs no imports and no copy of its input."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any, NoReturn, TypeVar

T = TypeVar("T")

# Each holds one point's samples, so more would cost memory for little gain.
MOST_PROCESSES = 8
# The numbers of the calls wait in a pipe, which holds no more than this for sure.
MOST_TICKETS = 256


def call_all(calls: Sequence[Callable[[], T]], processes: int, meanwhile: Callable[[], object] = tuple) -> list[T]:
    """The results, in order. Whatever a fork does not deliver is done again here, where its error is then raised.

    If there are forks, this process calls `meanwhile` before it joins them.
    """
    found: dict[int, T] = {}
    if (forks := min(processes, MOST_PROCESSES, len(calls)) - 1) > 0 and _can_fork():
        with ExitStack() as stack:
            tickets = stack.enter_context(_tickets(min(len(calls), MOST_TICKETS)))
            children = [child for _ in range(forks) if (child := _forked(calls, tickets, stack))]
            meanwhile()
            found.update(_drawn(calls, tickets))
            for finished, file in children:
                finished.read()
                file.seek(0)
                with suppress(EOFError, pickle.UnpicklingError):
                    found |= pickle.load(file)
    return [found[index] if index in found else call() for index, call in enumerate(calls)]


def _can_fork() -> bool:
    """A lock that another thread holds would stay locked in the fork, and macOS forbids much there."""
    return sys.platform == "linux" and threading.active_count() == 1 and "jax" not in sys.modules


def _tickets(count: int) -> IO[bytes]:
    reading, writing = os.pipe()
    with open(writing, "wb") as pipe:
        pipe.write(bytes(range(count)))
    return open(reading, "rb", buffering=0)


def _drawn(calls: Sequence[Callable[[], T]], tickets: IO[bytes]) -> Iterator[tuple[int, T]]:
    while ticket := tickets.read(1):
        for index in range(ticket[0], len(calls), MOST_TICKETS):
            yield index, calls[index]()


def _forked(
    calls: Sequence[Callable[[], Any]], tickets: IO[bytes], stack: ExitStack
) -> tuple[IO[bytes], IO[bytes]] | None:
    """A pipe that closes when the new process ends, and the file with its results. `stack` ends it at the latest."""
    try:
        file, parent = stack.enter_context(tempfile.TemporaryFile()), os.getpid()  # noqa: SIM115
        reading, writing = os.pipe()
        finished = stack.enter_context(open(reading, "rb"))  # noqa: SIM115
        with open(writing, "wb"), warnings.catch_warnings():
            # Python also counts the idle threads of the BLAS, which looks after itself.
            warnings.simplefilter("ignore", DeprecationWarning)
            if not (child := os.fork()):
                _work(calls, tickets, file, parent)
    except OSError:
        return None
    stack.callback(os.waitpid, child, 0)
    stack.callback(os.kill, child, signal.SIGKILL)
    return finished, file


def _work(calls: Sequence[Callable[[], Any]], tickets: IO[bytes], file: IO[bytes], parent: int) -> NoReturn:
    try:
        found = {}
        for index, result in _drawn(calls, tickets):
            found[index] = result
            if os.getppid() != parent:
                break
        pickle.dump(found, file)
        file.flush()
    finally:
        os._exit(0)
