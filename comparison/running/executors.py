"""Where segments run: local processes, a Dask cluster, or the caller's own executor."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from comparison.running.pool import Pickling, Pool, available_cores
from reference import InputError

# A cluster may grow while the study runs, so it is offered more simulations than it has workers.
OFFERED_TO_A_CLUSTER = 32
# A scheduler that is up answers in far less.
CONNECT_SECONDS = 10


@contextmanager
def open_executor(workers: int | None, scheduler: str | None, executor: Any) -> Iterator[tuple[Executor, int]]:
    """The executor, and how many simulations to run on it at once."""
    if scheduler is not None:
        with _quiet_dask(), _connect(scheduler) as client, open_executor(workers, None, client) as opened:
            yield opened
    elif hasattr(executor, "get_executor"):
        threads = sum(executor.nthreads().values())
        yield executor.get_executor(pure=False), workers or max(OFFERED_TO_A_CLUSTER, 2 * threads)
    elif executor is not None:
        direct = isinstance(executor, (Pool, ThreadPoolExecutor)) or type(executor).__module__.startswith("distributed")
        yield executor if direct else Pickling(executor), workers or OFFERED_TO_A_CLUSTER
    else:
        size = workers or available_cores()
        with Pool(size) as pool:
            yield pool, size


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Our own client would log tracebacks when it loses its scheduler, which we report in one line."""
    names = "distributed.client", "distributed.batched", "tornado.application", "asyncio"
    loggers = list(map(logging.getLogger, names))
    before = [logger.disabled for logger in loggers]
    for logger in loggers:
        logger.disabled = True
    try:
        yield
    finally:
        for logger, disabled in zip(loggers, before, strict=True):
            logger.disabled = disabled


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in a clone, run pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
