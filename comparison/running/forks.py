"""Runs the analyses or the drawings of a study on all cores, in forks of this process.

A fork already has the libraries and the data of its parent. A new worker would need seconds to import the libraries,
which is longer than the whole analysis of a small study.
"""

from __future__ import annotations

import mmap
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from comparison.running.pool import set_up_child

T = TypeVar("T")

# Each process holds the samples of one point, so more processes would cost much memory for little gain.
MOST_PROCESSES = 8


def call_all(calls: Sequence[Callable[[], T]], processes: int, meanwhile: Callable[[], object] = tuple) -> list[T]:
    """The results of some calls, in order. A call that fails in a fork is repeated here, to show its error.

    Args:
        calls: Functions without arguments. It must do no harm to call one twice.
        processes: How many processes may work at once, this one included.
        meanwhile: If there are forks, this process calls it before it joins in their work. The default does nothing.
    """
    results: dict[int, T] = {}
    forks = min(processes, MOST_PROCESSES, len(calls)) - 1
    if forks > 0 and _can_fork():
        # All the processes share this memory. It has one byte for each call, which is set once a process has taken it.
        work = partial(_call_untaken, calls, mmap.mmap(-1, len(calls)))
        with ExitStack() as cleanup:
            receivers = [_fork(work, cleanup) for _ in range(forks)]
            meanwhile()
            results = work()
            for receiver in receivers:
                with receiver, suppress(EOFError, OSError):
                    results |= receiver.recv()
    return [results[index] if index in results else call() for index, call in enumerate(calls)]


def _can_fork() -> bool:
    """Whether a fork is safe.

    A lock that another thread holds would stay locked in the fork, and JAX has threads that Python does not count.
    On macOS, system libraries may crash in a fork. A daemon of `multiprocessing` may have no children.
    """
    is_alone = threading.active_count() == 1 and "jax" not in sys.modules
    return is_alone and sys.platform == "linux" and not multiprocessing.current_process().daemon


def _call_untaken(calls: Sequence[Callable[[], T]], is_taken: mmap.mmap) -> dict[int, T]:
    """Run the calls that no other process has taken. With no lock, two may take the same one, which does no harm."""
    results = {}
    for index, call in enumerate(calls):
        if not is_taken[index]:
            is_taken[index] = True
            results[index] = call()
    return results


def _fork(work: Callable[[], Any], cleanup: ExitStack) -> Connection:
    """Start `work` in a fork, and return the pipe that brings its result. `cleanup` kills the fork if it still runs."""

    def deliver(parent: int) -> None:
        # The parent reports errors and Ctrl-C, so the fork stays silent.
        with suppress(BaseException):
            set_up_child(parent)
            sender.send(work())

    receiver, sender = multiprocessing.Pipe(duplex=False)
    fork = multiprocessing.get_context("fork").Process(target=deliver, args=[os.getpid()])
    # Python warns of forking beside the idle threads of the BLAS, but that library looks after them itself.
    with sender, suppress(OSError), warnings.catch_warnings(action="ignore"):
        fork.start()
        cleanup.callback(fork.join)
        cleanup.callback(fork.kill)
    return receiver
