"""The time that a method is charged for. All its work counts, and only compiling is free.

    our own code on a CPU     its CPU time
    a user's code on a CPU    the time that passes, or the CPU time of all its threads and programs if that is more
    any code on a GPU         the time that passes

So a user's method pays for waiting, but not for the time in which other processes have taken its core.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil

from reference import devices

# Listing a process's children reads the whole process table, so it is done no more often than this.
LISTING_SECONDS = 0.25

# The stopwatch of the present thread, and those of all threads.
_STOPWATCH: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)
_RUNNING: set[Stopwatch] = set()


class Stopwatch:
    """Times the work that the present thread does inside `with`.

    Args:
        is_users: Whether the work is a user's code.
        new_programs_only: Whether to leave out the programs that this process has already started, such as workers.
    """

    def __init__(self, is_users: bool, new_programs_only: bool = False) -> None:
        self._is_users = is_users
        self._others = psutil.Process().children(recursive=True) if new_programs_only else []
        self._programs: list[psutil.Process] = []
        self._listed = self._idle = -np.inf
        self._delays: dict[Path, float] = {}
        # The time that has passed, and the CPU time of this process and of its programs, all without the pauses.
        self._spent = np.zeros(3)
        self._charged = 0.0
        self._pauses = 1

    def __enter__(self) -> Self:
        self._token = _STOPWATCH.set(self)
        _RUNNING.add(self)
        self.resume()
        return self

    def __exit__(self, *_: object) -> None:
        _RUNNING.remove(self)
        _STOPWATCH.reset(self._token)

    def lap(self) -> float:
        """The seconds to be charged since the last lap, or since the start."""
        self._update()
        passed, own, in_programs = self._spent
        if devices.current() == devices.GPU:
            total = passed
        elif not self._is_users:
            # The CPU clock also counts the other threads of a shared process, so the time that has passed caps it.
            total = min(passed, own)
        else:
            # With other methods at work in this process, its CPU time says nothing about this one.
            total = max(passed, in_programs + (own if len(_RUNNING) == 1 else 0))
        # The total can fall, as when a program vanishes from the process table. No lap is negative for that.
        lap = max(0, total - self._charged)
        self._charged += lap
        return lap

    def pause(self) -> None:
        """Stop charging. Pauses may lie inside each other."""
        if not self._pauses:
            self._update()
        self._pauses += 1

    def resume(self) -> None:
        """End the latest pause."""
        self._pauses -= 1
        if not self._pauses:
            # A compiler may have been imported during the pause.
            _watch_compilers()
            self._last = self._clocks()

    def _update(self) -> None:
        now = self._clocks()
        self._spent += now - self._last
        self._last = now

    def _clocks(self) -> np.ndarray:
        passed, own = time.monotonic(), time.process_time()
        if not self._is_users or devices.current() == devices.GPU:
            return np.array([passed, own, 0])
        return np.array([passed - self._without_a_core(passed - own), own, self._in_programs()])

    def _without_a_core(self, idle: float) -> float:
        """How long the threads of this process have been ready to run while others had the cores. Only Linux tells.

        Asking is slow, so it is done only once the `idle` time of the process has grown by a millisecond.
        """
        self._idle = min(self._idle, idle)
        if idle - self._idle > 1e-3:
            self._idle = idle
            for thread in Path("/proc/self/task").glob("*"):
                with suppress(OSError):
                    self._delays[thread] = int((thread / "schedstat").read_bytes().split()[1]) / 1e9
        return sum(self._delays.values())

    def _in_programs(self) -> float:
        """The CPU time of the programs that this process has started, whether they have ended or still run."""
        # Windows lacks this module, and must get as far as the message that says so.
        import resource

        if time.monotonic() - self._listed >= LISTING_SECONDS:
            self._programs = [child for child in psutil.Process().children(recursive=True) if child not in self._others]
            self._listed = time.monotonic()
        # Each slice has the user and the system time. A program's also has those of its children that have ended.
        total = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        for program in self._programs:
            with suppress(psutil.Error):
                total += sum(program.cpu_times()[:4])
        return total


@contextmanager
def free() -> Iterator[None]:
    """Work inside this context is not charged. It is for loading code, and for our own checks of a user's code."""
    _tell(Stopwatch.pause)
    try:
        yield
    finally:
        _tell(Stopwatch.resume)


def _tell(command: Any) -> None:
    if stopwatch := _STOPWATCH.get():
        command(stopwatch)


def _watch_compilers() -> None:
    """Have JAX and Numba pause the stopwatch while they compile, if they are loaded."""
    if "jax" in sys.modules:
        _watch_jax()
    if "numba" in sys.modules:
        _watch_numba()


@cache
def _watch_jax() -> None:
    from jax import monitoring

    def on_event(command: Any, event: str, *_: Any, **__: Any) -> None:
        # These events are the tracing of a function, its lowering, and XLA's work.
        if event.startswith("/jax/core/compile/"):
            _tell(command)

    # JAX reports the start of each as a scalar, and its end as a span of time.
    monitoring.register_scalar_listener(partial(on_event, Stopwatch.pause))
    monitoring.register_event_time_span_listener(partial(on_event, Stopwatch.resume))


@cache
def _watch_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            _tell(Stopwatch.pause)

        def on_end(self, _: object) -> None:
            _tell(Stopwatch.resume)

    event.register("numba:compiler_lock", Listener())
