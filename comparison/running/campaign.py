"""Brings every simulation to its limit, one segment at a time. Where workers would idle, segments are divided."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from comparison.methods.simulation import Simulation
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.running.pool import WorkerDied
from comparison.running.progress import Show
from comparison.running.segment import Request, sample
from comparison.running.task import Task
from comparison.storage.store import Store
from reference.errors import log

# One death may be the machine's fault. This many in a row are the point's.
MOST_DEATHS = 3


class WorkersLost(ConnectionError):
    def __init__(self, cause: BaseException) -> None:
        detail = " ".join(str(cause).split())[:200] or type(cause).__name__
        super().__init__(f"the scheduler or executor was lost ({detail}); start it again")


@dataclass
class Campaign:
    """After `run`, `failures` says why each failed simulation failed, and `notices` has each of the samplers' once."""

    executor: Executor
    slots: int
    show: Show
    cache: bool = True
    failures: dict[Simulation, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    _passes: int = 0
    _waiting: deque[Task] = field(default_factory=deque)
    # For each task under way, the requests of its present segment by their futures.
    _running: dict[Task, dict[Future, Request]] = field(default_factory=dict)

    def run(self, study: Study, jobs: list[Job], folder: Path, meanwhile: Callable[[], object] = tuple) -> None:
        """One pass. `meanwhile` is called once, while the workers start."""
        self._passes += 1
        sharing: dict[Simulation, list[Job]] = {}
        for job in jobs:
            if job.simulation and job.simulation not in self.failures:
                sharing.setdefault(job.simulation, []).append(job)
        tasks = [Task(Store.of(folder, own, study.seed), sharing[own], study.precision, self.cache) for own in sharing]
        if self._passes == 1 and (stored := sum(task.progress.rounds > 0 for task in tasks)):
            log.info("Going on from the samples stored for %d of %d simulations.", stored, len(tasks))
        # Simulations that share their compiled code run one after another.
        self._waiting.extend(task for task in sorted(tasks, key=_code_of) if task.fraction < 1)
        try:
            self._fill()
            meanwhile()
            while self._running:
                self._collect()
                self._fill()
                unfinished = len(self._waiting) + sum(1 - task.fraction for task in self._running)
                self.show(self._passes, 1 - unfinished / len(tasks))
        finally:
            for task, futures in self._running.items():
                for future in futures:
                    future.cancel()
                # Whatever stopped the run is the error to report.
                with suppress(OSError):
                    task.save()

    def _fill(self) -> None:
        while self._waiting and len(self._running) < self.slots:
            if not (task := self._waiting.popleft()).is_done():
                task.resume()
                self._begin(task)

    def _collect(self) -> None:
        # `wait` does not count a future that was cancelled before it began.
        unfinished = [[future for future in futures if not future.done()] for futures in self._running.values()]
        if all(unfinished):
            wait([future for own in unfinished for future in own], timeout=0.5, return_when=FIRST_COMPLETED)
        for task in [task for task, futures in self._running.items() if all(future.done() for future in futures)]:
            if not self._goes_on(task):
                task.save()
                task.state = None
                del self._running[task]

    def _begin(self, task: Task) -> None:
        self._running[task] = {}
        for request in task.requests(max(1, self.slots // (len(self._running) + len(self._waiting)))):
            self._submit(task, request)

    def _submit(self, task: Task, request: Request) -> None:
        try:
            self._running[task][self.executor.submit(sample, request)] = request
        except Exception as error:
            raise WorkersLost(error) from None

    def _goes_on(self, task: Task) -> bool:
        """Take in a segment's pieces, and start whatever the task needs next."""
        futures = self._running[task]
        errors = {future: CancelledError() if future.cancelled() else future.exception() for future in futures}
        if failed := {future: error for future, error in errors.items() if error is not None}:
            return self._tries_again(task, failed)
        if not all(future.result() for future in futures):
            task.is_divisible = False
            self._begin(task)
            return True
        for notice in (notice for future in futures for notice in future.result().notices):
            if notice not in self.notices:
                log.warning("%s.", notice)
                self.notices.append(notice)
        task.absorb([(request.chosen, future.result().segment) for future, request in futures.items()])
        if task.is_done():
            return False
        # The workers go on while the file is written.
        self._begin(task)
        task.save_if_due()
        return True

    def _tries_again(self, task: Task, errors: dict[Future, BaseException]) -> bool:
        simulation = task.store.simulation
        task.deaths += 1
        for future, error in errors.items():
            if isinstance(error, (CancelledError, asyncio.CancelledError, BrokenExecutor)):
                raise WorkersLost(error)
            if not isinstance(error, WorkerDied) or task.deaths >= MOST_DEATHS:
                self.failures[simulation] = " ".join(str(error).split()) or type(error).__name__
                log.error("%s at %s failed: %s", simulation.sampler, simulation.point, self.failures[simulation])
                return False
            log.warning("%s at %s: %s. Trying again.", simulation.sampler, simulation.point, error)
            self._submit(task, self._running[task].pop(future))
        return True


def _code_of(task: Task) -> tuple:
    simulation = task.store.simulation
    return simulation.point.model, simulation.point.lattice, simulation.sampler
