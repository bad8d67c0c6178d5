"""Chooses where the workers are: in local processes, on a Dask cluster, or in the user's own executor."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle

from comparison.planning.plan import Job
from comparison.running.campaign import Queue
from comparison.running.gpus import visible_gpus
from comparison.running.pool import WITH_GPU, Pool, available_cores
from comparison.running.relay import Relaying
from reference import InputError
from reference.devices import CPU, DEVICES, GPU

# A cluster may grow while the study runs, so it is offered more pieces of work than it has workers.
OFFERED_TO_A_CLUSTER = 32
# A scheduler that is up answers in far less time than this.
CONNECT_SECONDS = 10
# Dask's client logs tracebacks here when it loses its scheduler. We report that in one line.
DASK_LOGGERS = "distributed.client", "distributed.batched", "tornado.application", "asyncio"


@contextmanager
def open_executors(
    workers: int | None, scheduler: str | None, executor: Any, device: str
) -> Iterator[dict[str, Queue]]:
    """For each kind of device, the queue that its simulations go to.

    Args:
        workers: How many pieces of work to run at once, if the user has chosen that. Our GPUs' are not counted.
        scheduler: The address of a Dask scheduler, if any.
        executor: The user's Dask client or executor, if any. It is left open.
        device: The study's setting.
    """
    with ExitStack() as opened:
        if scheduler is not None:
            executor = _connect(scheduler, opened)
        if executor is not None:
            # Which of the user's workers have a GPU is their matter, so there is one queue for all work.
            yield dict.fromkeys(DEVICES, _queue_for(executor, workers, device))
        elif device == GPU:
            gpus = visible_gpus()
            # A GPU's worker needs a core of its own to keep the GPU busy.
            size = workers or max(1, available_cores() - len(gpus))
            yield {
                CPU: Queue(opened.enter_context(Pool(size, CPU)), size),
                GPU: Queue(opened.enter_context(Pool(len(gpus), WITH_GPU, gpus)), len(gpus)),
            }
        else:
            size = workers or available_cores()
            yield {CPU: Queue(opened.enter_context(Pool(size)), size)}


def check_sendable(jobs: list[Job], executor: Any) -> None:
    """Raises InputError if the method of one of these `jobs` cannot be sent to our workers or to Dask's.

    Any other `executor` may run it in this process. If not, the same message comes with the first piece of work.
    """
    if executor is None or _is_dask_client(executor):
        cloudpickle.dumps({job.method.name: job.simulation for job in jobs if job.simulation})


def _is_dask_client(executor: Any) -> bool:
    # We do not ask for its class, since Dask is optional and slow to import.
    return hasattr(executor, "get_executor")


def _queue_for(executor: Any, workers: int | None, device: str) -> Queue:
    if _is_dask_client(executor):
        threads = sum(executor.nthreads().values())
        # `pure=False` keeps Dask from hashing the arguments to reuse results. With two pieces for each thread, one can
        # wait while the other runs.
        return Queue(executor.get_executor(pure=False), workers or max(OFFERED_TO_A_CLUSTER, 2 * threads))
    return Queue(Relaying(executor, WITH_GPU if device == GPU else ""), workers or OFFERED_TO_A_CLUSTER)


def _connect(address: str, opened: ExitStack) -> Any:
    """A Dask client, which is closed along with `opened`. Until then, Dask's loggers are silent."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in a clone, run pip install ".[cluster]"') from None
    for logger in map(logging.getLogger, DASK_LOGGERS):
        opened.callback(setattr, logger, "disabled", logger.disabled)
        logger.disabled = True
    try:
        return opened.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
