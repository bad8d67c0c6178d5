"""Adapts an executor of the user's, which may run its tasks in threads or in other processes.

Other processes bring two problems. Plain pickle cannot send a user's closures to them, so we use cloudpickle. And JAX
hangs in a fork of a process that had loaded it, so such a fork relays its tasks to a new process.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing.util import Finalize
from typing import Any

import cloudpickle

from comparison.methods.own.code import asked_platforms
from comparison.running.pool import Pool, available_cores, run_pickled


@dataclass
class Relaying(Executor):
    """Passes each task on to the user's `executor`, in a form that any of its workers can run.

    `platforms` are JAX's in any process that is started for the relay. By default they are those that the script names.
    """

    executor: Executor
    platforms: str = ""

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future:  # type: ignore[override]
        return self.executor.submit(_Portable(partial(function, *arguments), self.platforms or asked_platforms()))


@dataclass
class _Portable:
    """A call that a thread runs as it is. If it is pickled for another process, it arrives as a call of `_relay`."""

    call: Callable[[], Any]
    platforms: str

    def __call__(self) -> Any:
        return self.call()

    def __reduce__(self) -> Any:
        # Pickle rebuilds an object from the callable and the arguments that are returned here. So the other process
        # gets `partial(_relay, pickled_call, platforms)` in place of a `_Portable`.
        return partial, (_relay, cloudpickle.dumps(self.call), self.platforms)


def _relay(pickled: bytes, platforms: str) -> Any:
    """Runs the `pickled` call in the user's worker, or in a new process with JAX's `platforms` if it may hang here."""
    if pool := _pool_if_needed(os.getpid(), platforms):
        return pool.submit(run_pickled, pickled).result()
    return run_pickled(pickled)


@cache
def _pool_if_needed(process: int, platforms: str) -> Pool | None:
    """New processes to relay to, if JAX was loaded before this process's first task, since it may then be a fork.

    The id `process` serves only as the cache's key, so that a fork does not inherit its parent's answer.
    """
    if "jax" not in sys.modules:
        return None
    pool = Pool(available_cores(), platforms)
    # When a process of `multiprocessing` ends, it waits for its children, so the pool must be shut down first. `atexit`
    # would be too late for that, but `Finalize` is not. Higher priorities run first, and the pool's queues close at 10.
    Finalize(None, pool.shutdown, exitpriority=20)
    return pool
