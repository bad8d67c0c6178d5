"""Brings every simulation to its limit, one segment at a time, and saves each segment as it arrives."""

from __future__ import annotations

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from pathlib import Path

from comparison.methods.base import Simulation
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.running.pool import WorkerDied
from comparison.running.segment import Request, sample
from comparison.storage.store import Progress, Segment, Store
from reference.observables import BOUNDED
from reference.sampling import State

log = logging.getLogger("comparison")

# CPU time between checkpoints.
SEGMENT_SECONDS = 2.0
# One death may be the machine's fault. This many in a row are the point's.
MOST_DEATHS = 3


class WorkersLost(ConnectionError):
    def __init__(self, cause: BaseException) -> None:
        detail = " ".join(str(cause).split())[:200] or type(cause).__name__
        super().__init__(f"the scheduler or executor was lost ({detail}); start it again")


class Task:
    """One simulation, with the jobs that share it."""

    def __init__(self, store: Store, jobs: list[Job], precision: float | None) -> None:
        self.store, self.jobs, self.precision = store, jobs, precision
        self.seconds = max(job.seconds for job in jobs)
        self.samples = max(job.samples for job in jobs if job.seconds == self.seconds)
        self.progress = store.progress()
        self.state: State | None = None
        self.deaths = 0

    @property
    def fraction(self) -> float:
        rounds, seconds, chains = self.progress
        return (
            min(
                1,
                max(
                    seconds / self.seconds,
                    rounds * chains / self.samples,
                    rounds / (self.store.simulation.rounds or math.inf),
                ),
            )
            if rounds
            else 0
        )

    def is_done(self) -> bool:
        if self.fraction >= 1:
            return True
        rounds = self.progress.rounds
        if (
            not self.precision
            or _next_check(rounds - 1) != rounds
            or not (history := self.store.load(rounds * self.progress.chains))
        ):
            return False
        return all(
            result.status == "ok" and result.error <= self.precision
            for job in self.jobs
            for key, result in job.method.analyse(job.point, history).estimates.items()
            if key.observable in BOUNDED
        )

    def resume(self) -> None:
        rounds, self.state = self.store.state(self.progress.rounds)
        self.progress = self.store.progress(rounds)

    def request(self) -> Request:
        simulation, (first, spent, _) = self.store.simulation, self.progress
        rounds = simulation.rounds or (_next_check(first) if self.precision else math.inf)
        seconds = min(SEGMENT_SECONDS, self.seconds - spent)
        return Request(simulation, self.store.seed, self.state, first, rounds, self.samples, seconds)

    def absorb(self, segment: Segment) -> None:
        self.store.append(segment)
        self.state, self.deaths = segment.state, 0
        self.progress = Progress(segment.end, self.progress.seconds + segment.seconds.sum(), len(segment.chains))


def run_campaign(
    study: Study, jobs: list[Job], folder: Path, executor: Executor, slots: int, show: Callable[[float], None]
) -> dict[Simulation, str]:
    """Returns why each failed simulation failed. The others finish regardless."""
    sharing: dict[Simulation, list[Job]] = {}
    for job in jobs:
        if job.simulation:
            sharing.setdefault(job.simulation, []).append(job)
    tasks = [
        Task(Store.of(folder, simulation, study.seed), shared, study.precision)
        for simulation, shared in sharing.items()
    ]
    if stored := sum(task.progress.rounds > 0 for task in tasks):
        log.info("Going on from the samples stored for %d of %d simulations.", stored, len(tasks))
    # Simulations that share a compiled kernel run one after another.
    waiting = deque(sorted(tasks, key=lambda task: _kernel_of(task.store.simulation)))
    running: dict[Future, Task] = {}
    failures: dict[Simulation, str] = {}

    def submit(task: Task) -> None:
        request = task.request()
        try:
            running[executor.submit(sample, request)] = task
        except Exception as error:
            raise WorkersLost(error) from None

    try:
        while waiting or running:
            while waiting and len(running) < slots:
                task = waiting.popleft()
                if not task.is_done():
                    task.resume()
                    submit(task)
            wait(running, timeout=0.5, return_when=FIRST_COMPLETED)
            # `wait` does not count a future that was cancelled before it began.
            for future in [future for future in running if future.done()]:
                task = running.pop(future)
                if _goes_on(task, future, failures):
                    submit(task)
                else:
                    task.state = None
            unfinished = len(waiting) + sum(1 - task.fraction for task in running.values())
            show(1 - unfinished / len(tasks))
    finally:
        for future in running:
            future.cancel()
    return failures


def _kernel_of(simulation: Simulation) -> tuple:
    return simulation.point.model, simulation.point.lattice, simulation.sampler


def _goes_on(task: Task, future: Future, failures: dict[Simulation, str]) -> bool:
    """Take in a segment's outcome, and say whether the task needs another."""
    simulation, error = task.store.simulation, CancelledError() if future.cancelled() else future.exception()
    if isinstance(error, (CancelledError, asyncio.CancelledError, BrokenExecutor)):
        raise WorkersLost(error)
    if error is None:
        task.absorb(future.result())
        return not task.is_done()
    task.deaths += 1
    if isinstance(error, WorkerDied) and task.deaths < MOST_DEATHS:
        log.warning("%s at %s: %s. Trying again.", simulation.sampler, simulation.point, error)
        return True
    failures[simulation] = " ".join(str(error).split()) or type(error).__name__
    log.error("%s at %s failed: %s", simulation.sampler, simulation.point, failures[simulation])
    return False


def _next_check(rounds: int) -> int:
    """Precision is checked at fixed rounds, so that where a run stops does not depend on timing."""
    check = 64
    while check <= rounds:
        check += check // 2
    return check
