"""Local worker processes.

Unlike those of `multiprocessing`, they never import the caller's script, one death is charged to one
task, and they end with their parent however it ends.
"""

from __future__ import annotations

import gc
import math
import os
import pickle
import queue
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

import cloudpickle

from comparison.methods.own.code import asked_platforms

ONE_THREAD = dict.fromkeys(("NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# If the user asks for a GPU, JAX would give three quarters of its memory to the first worker.
SHARED_MEMORY = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class WorkerDied(RuntimeError):
    pass


def available_cores() -> int:
    """Those that the process may run on, or fewer if a container or a batch system allows it less CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(math.ceil(quota) for quota in _quotas())])


def _quotas() -> Iterator[float]:
    """In cores, of our control groups and their parents. Version 2 has one file for each, and version 1 has two."""
    with suppress(OSError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for group in (Path(path), *Path(path).parents):
                folder = CONTROL_GROUPS / controllers / group.relative_to("/")
                names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
                with suppress(OSError, ValueError):
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    yield from [quota / period] if quota > 0 else []


class Worker:
    """`platforms` are those of JAX that the script asks for, if any."""

    def __init__(self, platforms: str) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"]
            path = os.pathsep.join(map(os.path.abspath, sys.path))
            # JAX_PLATFORM_NAME is an older way to choose, and could name a platform that is left out here.
            devices = {"JAX_PLATFORMS": platforms or "cpu", "JAX_PLATFORM_NAME": ""}
            env = SHARED_MEMORY | os.environ | ONE_THREAD | devices | {"PYTHONPATH": path}
            # In a group of its own, so that Ctrl-C goes to the parent alone, which then ends the workers.
            self.process = Popen(command, stdin=PIPE, pass_fds=[theirs.fileno()], env=env, process_group=0)
        self.connection = Connection(ours.detach())

    def call(self, task: bytes) -> tuple[bool, Any]:
        try:
            self.connection.send_bytes(task)
            return pickle.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            raise WorkerDied(f"its worker process died with status {self.process.wait()}") from None

    def close(self) -> None:
        self.connection.close()
        self.process.communicate()


class Pool(Executor):
    """Workers start when they are first needed."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        self._workers: list[Worker] = []
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future:  # type: ignore[override]
        return self._threads.submit(self._call, function, arguments)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Workers hold nothing that is not saved or cannot be made again, so they are simply killed."""
        with self._lock:
            self._closed = True
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._workers.clear()

    def _call(self, function: Callable[..., Any], arguments: tuple) -> Any:
        task = cloudpickle.dumps((function, arguments))
        with self._lock:
            if self._closed:
                raise WorkerDied("the pool is closed")
            if self._idle.empty():
                self._workers.append(Worker(asked_platforms()))
                self._idle.put(self._workers[-1])
            worker = self._idle.get()
        succeeded, result = worker.call(task)
        self._idle.put(worker)
        if not succeeded:
            raise RuntimeError(result)
        return result


class Pickling(Executor):
    """Around an executor that may have other processes, to which it could not send a closure by itself."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future:  # type: ignore[override]
        try:
            task = cloudpickle.dumps((function, arguments))
        except Exception as error:
            (failed := Future[Any]()).set_exception(error)
            return failed
        return self._executor.submit(_relay, task, _this_process(), asked_platforms())


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _relay(task: bytes, sender: tuple[str, int], platforms: str) -> Any:
    """Wherever the executor runs it. In a fork of a process with JAX, JAX would hang, so a new one does the work."""
    if sender == _this_process() or not _came_with_jax(os.getpid()):
        function, arguments = pickle.loads(task)
        return function(*arguments)
    # A connection carries one call at a time.
    thread = os.getpid(), threading.get_ident()
    worker = _RELAYS.pop(thread, None) or Worker(platforms)
    succeeded, result = worker.call(task)
    _RELAYS[thread] = worker
    if not succeeded:
        raise RuntimeError(result)
    return result


_RELAYS: dict[tuple[int, int], Worker] = {}


@cache
def _came_with_jax(process: int) -> bool:
    """Whether JAX was loaded before this process's first task."""
    return "jax" in sys.modules


def serve(descriptor: int) -> None:
    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    # As in `comparison.run`.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    connection = Connection(descriptor)
    try:
        while True:
            connection.send_bytes(_answer(connection))
    except (EOFError, OSError):
        os._exit(0)


def _answer(connection: Connection) -> bytes:
    task = connection.recv_bytes()
    try:
        function, arguments = pickle.loads(task)
        del task
        return pickle.dumps((True, function(*arguments)))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{os.path.basename(place.filename)}, line {place.lineno}"
        return pickle.dumps((False, f"{type(error).__name__}: {error} ({where})"))
