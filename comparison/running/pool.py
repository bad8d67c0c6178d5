"""Worker processes on this machine. They are loky's, which never import the user's script.

When a process dies, loky fails every task of its executor. So each worker here is an executor with a single process,
and a death costs only the task that was running on it.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
import loky

from comparison.methods.own.code import asked_platforms
from reference.errors import log

# Each worker has one core, so its libraries get one thread. JAX reads NPROC, and the BLAS libraries the others.
ONE_THREAD = dict.fromkeys(("NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# One death may be the machine's fault. After this many in a row, the task is taken to be the cause.
MOST_DEATHS = 3
# JAX's platforms on a worker that may use a GPU. The name `gpu` would demand the plugins of all makers at once.
WITH_GPU = "cuda,cpu"


def available_cores() -> int:
    """The cores that this process may run on, or fewer if its container allows it less CPU time."""
    return loky.cpu_count()


class Pool(ThreadPoolExecutor):
    """An executor whose threads each hand a task to a worker process, and wait for the result.

    Args:
        size: The largest number of workers. Each starts when it is first needed.
        platforms: JAX's platforms on the workers, such as `cuda,cpu`. By default they are those that this process
            names, or else the CPU.
        gpus: If given, the one GPU that each worker sees, as CUDA_VISIBLE_DEVICES names it.
    """

    def __init__(self, size: int, platforms: str = "", gpus: Sequence[str] = ()) -> None:
        super().__init__(size)
        self._platforms = platforms or asked_platforms() or "cpu"
        # The variables of the environment for each worker that is yet to start, and for each that has started.
        self._vacancies = [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus] or [{}] * size
        self._workers: dict[loky.ProcessPoolExecutor, dict[str, str]] = {}
        self._idle: list[loky.ProcessPoolExecutor] = []
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future:  # type: ignore[override]
        return super().submit(self._call, partial(function, *arguments))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kills the workers, since whatever they hold can be sampled again."""
        with self._lock:
            self._is_closed = True
        for worker in self._workers:
            worker.shutdown(kill_workers=True)
        super().shutdown(cancel_futures=True)
        # loky does not wait for its queues' threads to end, and while one is alive the analysis cannot fork.
        for thread in threading.enumerate():
            if thread.name == "QueueFeederThread":
                thread.join(0.2)

    def _call(self, task: Callable[[], Any]) -> Any:
        # If loky did the pickling, a task that cannot be unpickled would count as a death.
        pickled = cloudpickle.dumps(task)
        for _ in range(MOST_DEATHS):
            worker = self._free_worker()
            # A death shows as BrokenExecutor. `submit` raises that if the worker died while idle, and the future holds
            # it if the worker died in this task. Any other exception is the task's own, and goes to the caller.
            with suppress(BrokenExecutor):
                future = worker.submit(run_pickled, pickled)
                if not isinstance(future.exception(), BrokenExecutor):
                    self._idle.append(worker)
                    return future.result()
            self._vacancies.append(self._workers[worker])
            log.warning("A worker process died, and is replaced.")
        raise RuntimeError(f"its worker process died {MOST_DEATHS} times in a row, by a crash or for lack of memory")

    def _free_worker(self) -> loky.ProcessPoolExecutor:
        with self._lock:
            if self._is_closed:
                raise CancelledError
            if self._idle:
                return self._idle.pop()
            worker = _start_worker(self._platforms, self._vacancies[0])
            self._workers[worker] = self._vacancies.pop(0)
            return worker


def _start_worker(platforms: str, variables: dict[str, str]) -> loky.ProcessPoolExecutor:
    # Windows lacks this module, and must get as far as the message that says to use WSL.
    import resource

    # A worker keeps six files open in this process, so the usual limit of 1024 would allow only about 160 workers.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    # The user may call us inside a `multiprocessing.Pool`. Its daemons may not have children, in case those outlive
    # them, but ours end with their parent.
    multiprocessing.current_process().daemon = False
    # Ctrl-C is for the client alone, so this thread blocks it and the worker inherits that. Python's resource tracker
    # is started first, because starting it unblocks the signal.
    resource_tracker.ensure_running()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    environment = {
        **ONE_THREAD,
        **variables,
        "JAX_PLATFORMS": platforms,
        # JAX also reads this variable, which could name a platform that JAX_PLATFORMS leaves out.
        "JAX_PLATFORM_NAME": "",
        # JAX would give three quarters of a GPU's memory to the first worker.
        "XLA_PYTHON_CLIENT_PREALLOCATE": os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false"),
        # loky would restart a worker that has grown by 300 MB, as ours do when they compile.
        "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
    }
    worker = loky.ProcessPoolExecutor(1, initializer=set_up_child, initargs=[os.getpid()], env=environment)
    # A first task starts the process. Then we close our copy of its end of the pipe, or else loky would wait for ever
    # for the rest of a result whose sender has died.
    worker.submit(os.getpid)
    worker._result_queue._writer.close()
    return worker


def set_up_child(parent: int) -> None:
    """Prepare a new process, and have it end once the process with the id `parent` has ended, even by SIGKILL."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    # Imports make millions of objects that stay, and Python would search them for garbage again and again.
    gc.set_threshold(100_000)


def run_pickled(pickled: bytes) -> Any:
    """Call the function that is `pickled`."""
    return pickle.loads(pickled)()
