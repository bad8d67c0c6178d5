"""The client's loop. It keeps the workers busy, one segment at a time, until every simulation has reached its limit."""

from __future__ import annotations

import asyncio
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

from comparison.methods.own.errors import explaining
from comparison.methods.simulation import Simulation
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.running.progress import Show
from comparison.running.segment import sample
from comparison.running.task import Task
from comparison.storage.store import Store
from reference.errors import log

# Simulations that agree in these share their compiled code, so they are run one after another.
_COMPILED_FOR = attrgetter("simulation.point.model", "simulation.point.lattice", "simulation.sampler")


class WorkersLost(ConnectionError):
    """The executor has failed as a whole, with the error `cause`."""

    def __init__(self, cause: BaseException) -> None:
        super().__init__(f"the scheduler or executor was lost ({_one_line(cause)[:200]}); start it again")


class Queue:
    """An `executor` with its tasks. `slots` is how many pieces of work it is given at once.

    Attributes:
        waiting: The tasks that have no slot yet.
        running: For each task under way, the pieces of its present segment.
    """

    def __init__(self, executor: Executor, slots: int) -> None:
        self.executor, self.slots = executor, slots
        self.waiting: deque[Task] = deque()
        self.running: dict[Task, list[Future]] = {}

    @property
    def unfinished(self) -> float:
        """The work that is left, in whole tasks."""
        return len(self.waiting) + sum(1 - task.fraction for task in self.running)


class Campaign:
    """The sampling of one study, in one or more passes.

    Args:
        queues: For each kind of device, where its simulations run. Each fills its own slots, so none waits for another.
        show: Is told of the progress.
        cache: Whether the workers use the cache of compiled code.

    Attributes:
        failures: For each simulation that has failed, the reason.
        notices: What the samplers had to tell the user, with no repeats.
    """

    def __init__(self, queues: dict[str, Queue], show: Show, cache: bool = True) -> None:
        self.failures: dict[Simulation, str] = {}
        self.notices: list[str] = []
        self._queue_of = queues
        self._queues = list(dict.fromkeys(queues.values()))
        self._show = show
        self._cache = cache
        self._passes = 0
        self._piece_finished = threading.Event()

    def run(self, study: Study, jobs: list[Job], folder: Path, meanwhile: Callable[[], object] = tuple) -> None:
        """Make one pass. However it ends, all that the workers have returned is saved.

        Args:
            study: Gives the seed and the precision.
            jobs: Those whose simulations are to run. A simulation that failed in an earlier pass is left out.
            folder: The run's folder.
            meanwhile: Is called once, while the workers start. The default, `tuple`, does nothing.
        """
        self._passes += 1
        sharing = defaultdict(list)
        for job in jobs:
            if job.simulation and job.simulation not in self.failures:
                sharing[job.simulation].append(job)
        tasks = [
            Task(Store.of(folder, simulation, study.seed), its_jobs, study.precision, self._cache)
            for simulation, its_jobs in sharing.items()
        ]
        # A round is one measurement from each chain, so these simulations have some samples.
        stored = sum(task.progress.rounds > 0 for task in tasks)
        if stored and self._passes == 1:
            log.info("Going on from the samples stored for %d of %d simulations.", stored, len(tasks))
        for task in sorted(tasks, key=_COMPILED_FOR):
            if task.fraction < 1:
                self._queue_of[task.simulation.device].waiting.append(task)
        try:
            self._fill_slots()
            meanwhile()
            while self._under_way():
                self._collect()
                self._fill_slots()
                self._show(self._passes, 1 - sum(queue.unfinished for queue in self._queues) / len(tasks))
        finally:
            for task, futures in self._under_way():
                for future in futures:
                    future.cancel()
                # If the disk fails here too, the error that stopped the run is still the one to report.
                with suppress(OSError):
                    task.save()

    def _under_way(self) -> list[tuple[Task, list[Future]]]:
        return [entry for queue in self._queues for entry in queue.running.items()]

    def _fill_slots(self) -> None:
        for queue in self._queues:
            while queue.waiting and len(queue.running) < queue.slots:
                task = queue.waiting.popleft()
                if not task.is_done():
                    task.resume()
                    self._begin_segment(task)

    def _begin_segment(self, task: Task) -> None:
        """Submit the task's next segment, divided over at most an equal share of the slots."""
        queue = self._queue_of[task.simulation.device]
        queue.running[task] = []
        # With more tasks than slots the share rounds to 0, but each task needs one piece.
        for request in task.requests(max(1, queue.slots // (len(queue.running) + len(queue.waiting)))):
            try:
                future = queue.executor.submit(explaining, sample, request)
            except Exception as error:
                raise WorkersLost(error) from None
            future.add_done_callback(lambda _: self._piece_finished.set())
            queue.running[task].append(future)

    def _collect(self) -> None:
        """Wait a little for the workers, and deal with every segment whose pieces have all come back."""
        self._piece_finished.wait(0.5)
        self._piece_finished.clear()
        for task, futures in self._under_way():
            if all(future.done() for future in futures):
                if self._take_in(task, futures):
                    # The workers go on while the file is written.
                    self._begin_segment(task)
                    task.save_if_due()
                else:
                    task.finish()
                    del self._queue_of[task.simulation.device].running[task]

    def _take_in(self, task: Task, futures: list[Future]) -> bool:
        """Give the task the pieces of its segment. Returns whether it needs another segment."""
        try:
            pieces = [future.result() for future in futures]
        except (CancelledError, asyncio.CancelledError, BrokenExecutor) as error:
            raise WorkersLost(error) from None
        except Exception as error:
            self.failures[task.simulation] = _one_line(error)
            log.error("%s at %s failed: %s", task.simulation.sampler, task.simulation.point, _one_line(error))
            return False
        # A worker returns None if a user's sampler turns out to need all its chains in one process. The same segment is
        # then asked for again in one piece.
        if None in pieces:
            task.is_divisible = False
            return True
        for piece in pieces:
            for notice in piece.notices:
                if notice not in self.notices:
                    log.warning("%s.", notice)
                    self.notices.append(notice)
        task.absorb(pieces)
        return not task.is_done()


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__
