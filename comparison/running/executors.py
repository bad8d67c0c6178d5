"""Chooses where the workers are: in local processes, on a Dask cluster, or in the user's own executor."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any

from comparison.running.pool import Pool, available_cores
from comparison.running.relay import Relaying
from reference import InputError

# A cluster may grow while the study runs, so it is offered more pieces of work than it has workers.
OFFERED_TO_A_CLUSTER = 32
# A scheduler that is up answers in far less time than this.
CONNECT_SECONDS = 10
# Dask's client logs tracebacks here when it loses its scheduler. We report that in one line.
DASK_LOGGERS = "distributed.client", "distributed.batched", "tornado.application", "asyncio"


@contextmanager
def open_executor(workers: int | None, scheduler: str | None, executor: Any) -> Iterator[tuple[Executor, int]]:
    """The executor to sample on, and how many pieces of work to give it at once.

    Args:
        workers: How many pieces to give it at once, if the user has chosen that.
        scheduler: The address of a Dask scheduler, if any.
        executor: The user's Dask client or executor, if any. It is left open.
    """
    with ExitStack() as opened:
        if scheduler is not None:
            executor = _connect(scheduler, opened)
        if executor is None:
            size = workers or available_cores()
            yield opened.enter_context(Pool(size)), size
        elif hasattr(executor, "get_executor"):
            # This is a Dask client. We do not ask for its class, since Dask is optional and slow to import.
            threads = sum(executor.nthreads().values())
            # `pure=False` keeps Dask from hashing the arguments to reuse results. With two pieces for each thread, one
            # can wait while the other runs.
            yield executor.get_executor(pure=False), workers or max(OFFERED_TO_A_CLUSTER, 2 * threads)
        else:
            yield Relaying(executor), workers or OFFERED_TO_A_CLUSTER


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
