"""One simulation on its way to its limit: what to ask of the workers next, and when to save."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from comparison.planning.plan import Job
from comparison.running import segment as segments
from comparison.running.segment import Request
from comparison.storage.store import Progress, Segment, Store
from reference.observables import BOUNDED
from reference.sampling import State, measurement_seconds, needed_by

# The CPU time of one piece of work.
SEGMENT_SECONDS = 2.0
# After this many seconds, a run is saved only when it has grown by one part in GROWTH. The number of files then grows
# as the logarithm of the time, until one of the next two limits is reached.
LONG_RUN, GROWTH = 20, 10
MOST_UNSAVED_SECONDS, MOST_UNSAVED_BYTES = 600, 32e6
# With less CPU time left, a second worker would take longer to load the compiled code than it saves.
WORTH_DIVIDING = 3.0
# Chains that must meet after less time than this are better off on one worker.
SHORTEST_PIECE = 0.02
# What a precision applies to in the severity's runs.
INTEGRATED = ("density", "link_action")


class Task:
    """With the jobs that share the simulation. `state` is kept only while it runs."""

    def __init__(self, store: Store, jobs: list[Job], precision: float | None, cache: bool) -> None:
        self.store, self.jobs, self.precision, self.cache = store, jobs, precision, cache
        self._budget, self._fewest = max(job.seconds for job in jobs), max(job.fewest_samples for job in jobs)
        self.samples = max(job.samples for job in jobs if job.seconds == self._budget)
        self.progress = store.progress()
        self.state: State | None = None
        self.deaths, self.is_divisible = 0, bool(store.simulation.costs)
        self._unsaved: list[Segment] = []
        self._unsaved_seconds = self._unsaved_bytes = 0.0
        # The CPU time of a round of late, the rounds that it was timed on, and the rounds asked of each piece.
        self._round_seconds, self._timed, self._asked = 0.0, 0, 0
        self._pieces, self._meets_often = 1, False

    @property
    def seconds(self) -> float:
        """The budget, or the time that the fewest samples will take."""
        rounds, spent, chains = self.progress
        return max(self._budget, spent * self._fewest / (rounds * chains) if rounds else 0)

    @property
    def fraction(self) -> float:
        rounds, seconds, chains = self.progress
        limit = self.store.simulation.rounds or math.inf
        return min(1, max(seconds / self.seconds, rounds * chains / self.samples, rounds / limit)) if rounds else 0

    def is_done(self) -> bool:
        if self.fraction >= 1:
            return True
        rounds = self.progress.rounds
        if not self.precision or _next_check(rounds - 1) != rounds or rounds * self.progress.chains < self._fewest:
            return False
        self.save()
        if not (history := self.store.load(rounds * self.progress.chains)):
            return False
        return all(
            own.is_ok and own.error <= self.precision
            for job in self.jobs
            for key, own in job.method.outcome(job.point, history).estimates.items()
            if key.observable in (INTEGRATED if job.node else BOUNDED)
        )

    def resume(self) -> None:
        rounds, self.state = self.store.state(self.progress.rounds)
        self.progress = self.store.progress(rounds)

    def requests(self, workers: int) -> list[Request]:
        """The next segment, in up to this many pieces."""
        simulation, (first, spent, _) = self.store.simulation, self.progress
        rounds = simulation.rounds or (_next_check(first) if self.precision else math.inf)
        left = self.seconds - spent
        limits = rounds, self.samples, min(SEGMENT_SECONDS, left)
        whole = Request(simulation, self.store.seed, self.state, first, *limits, cache=self.cache)
        self._pieces = min(workers, len(simulation.costs)) if self._is_worth_dividing() else 1
        if self._pieces == 1:
            return [whole]
        # All pieces must make the same number of rounds, so that is fixed here. A short timing is not trusted far.
        seconds = min(self._pieces * SEGMENT_SECONDS, left)
        self._asked = min(math.ceil(seconds / self._round_seconds), 16 * self._timed) if self._round_seconds else 1
        piece = whole._replace(rounds=min(rounds, first + self._asked), seconds=math.inf)
        groups = _shared_out(simulation.costs, self._pieces)
        return [piece._replace(chosen=own, state=self.state and needed_by(own, self.state)) for own in groups]

    def absorb(self, pieces: list[tuple[tuple[int, ...] | None, Segment]]) -> None:
        """The answers to all of the last requests, each with the chains that it ran."""
        segment = _side_by_side(pieces) if len(pieces) > 1 else pieces[0][1]
        seconds, rounds = float(segment.seconds.sum()), len(segment.seconds)
        self.state, self.deaths = segment.state, 0
        self.progress = Progress(segment.end, self.progress.seconds + seconds, len(segment.chains))
        self._round_seconds, self._timed = float(segment.seconds[rounds // 2 :].mean()), rounds
        self._meets_often = len(pieces) > 1 and rounds < self._asked and seconds < SHORTEST_PIECE * len(pieces)
        # Only the last state is kept. In one assignment, since a signal may come at any moment.
        self._unsaved = [*self._unsaved[:-1], *(last._replace(state={}) for last in self._unsaved[-1:]), segment]
        self._unsaved_seconds += seconds / len(pieces)
        self._unsaved_bytes += sum(array.nbytes for array in segment.measurements.values())

    def save_if_due(self) -> None:
        lasted = self.progress.seconds / self._pieces
        patience = min(lasted / GROWTH, MOST_UNSAVED_SECONDS) if lasted > LONG_RUN else SEGMENT_SECONDS
        full = self._unsaved and self._unsaved[-1].end - self._unsaved[0].first >= segments.MOST_ROUNDS
        if full or self._unsaved_seconds >= patience or self._unsaved_bytes >= MOST_UNSAVED_BYTES:
            self.save()

    def save(self) -> None:
        if self._unsaved:
            self.store.append(_end_to_end(self._unsaved))
        self._unsaved, self._unsaved_seconds, self._unsaved_bytes = [], 0, 0

    def _is_worth_dividing(self) -> bool:
        simulation, (rounds, spent, _) = self.store.simulation, self.progress
        if not self.is_divisible or self._meets_often:
            return False
        chains = len(simulation.costs)
        each = self._round_seconds or chains * measurement_seconds(simulation.point.lattice.volume)
        left = min(self.seconds - spent, (self.samples / chains - rounds) * each)
        return self._pieces > 1 or left >= WORTH_DIVIDING


def _shared_out(costs: tuple[float, ...], count: int) -> list[tuple[int, ...]]:
    """The chains in groups of about equal cost. Each gets both kinds of start where it can."""
    groups: list[list[int]] = [[] for _ in range(count)]
    for chain in sorted(range(len(costs)), key=lambda chain: (-costs[chain], chain % 2)):
        min(groups, key=lambda group: sum(costs[own] for own in group)).append(chain)
    return [tuple(sorted(group)) for group in groups]


def _side_by_side(pieces: list[tuple[Any, Segment]]) -> Segment:
    """A chain has zeros for the measurements that only others make."""
    _, first = pieces[0]
    measurements: dict[str, np.ndarray] = {}
    for chosen, piece in pieces:
        for name, rows in piece.measurements.items():
            if name not in measurements:
                measurements[name] = np.zeros((first.end - first.first, len(first.chains), *rows.shape[2:]))
            measurements[name][:, list(chosen)] = rows
    state = {key: value for _, piece in pieces for key, value in piece.state.items()}
    seconds = np.sum([piece.seconds for _, piece in pieces], axis=0)
    return first._replace(measurements=measurements, seconds=seconds, state=state)


def _end_to_end(parts: list[Segment]) -> Segment:
    measurements = {name: np.concatenate([part.measurements[name] for part in parts]) for name in parts[0].measurements}
    seconds = np.concatenate([part.seconds for part in parts])
    return parts[-1]._replace(first=parts[0].first, measurements=measurements, seconds=seconds)


def _next_check(rounds: int) -> int:
    """Precision is checked at fixed rounds, so that where a run stops does not depend on timing."""
    check = 64
    while check <= rounds:
        check += check // 2
    return check
