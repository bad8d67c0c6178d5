"""One simulation on its way to its limit: what to ask of the workers next, and when to save what they return.

A round is one measurement from each chain. A segment is a stretch of rounds, and a piece is one worker's part of a
segment: all the chains, or some of them if the segment is divided.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from comparison.planning.plan import Job
from comparison.running import segment as segments
from comparison.running.segment import Piece, Request
from comparison.storage.store import Progress, Segment, Store
from reference.observables import with_imaginary
from reference.sampling import State, measurement_seconds, needed_by

# The CPU time of one piece of work.
SEGMENT_SECONDS = 2.0
# A simulation is saved whenever it has grown by this share, so the number of its files grows as the logarithm of the
# time. It is saved sooner if one of the next two limits is reached.
GROWTH = 0.1
MOST_UNSAVED_SECONDS = 600
MOST_UNSAVED_BYTES = 32e6
# With fewer seconds of CPU time left, a second worker would take longer to load the compiled code than it saves.
WORTH_DIVIDING = 3.0
# Divided chains return to the client whenever they must exchange data. If that is after fewer seconds than this,
# they are better off on one worker.
SHORTEST_PIECE = 0.02
# The severity ln(Z/Z_pq) integrates these observables over a coupling. In its runs, which are the jobs with a `node`,
# a precision applies to them, and not to those that decide a verdict. So it does to one that names the node's kind.
INTEGRATED = ("density", "link_action")


class Task:
    """The client's record of one simulation.

    Args:
        store: Where its samples are kept.
        jobs: All the jobs that share the simulation. It runs as far as the most demanding one needs.
        precision: If given, it stops once the errors of the deciding observables are this small.
        cache: Whether the workers use the cache of compiled code.
    """

    def __init__(self, store: Store, jobs: list[Job], precision: float | None, cache: bool) -> None:
        self.simulation = store.simulation
        self.progress = self._saved = store.progress()
        # `costs` has the relative cost of each chain, and is empty if the chains must stay on one worker.
        self.is_divisible = bool(self.simulation.costs)
        self._store = store
        self._jobs = jobs
        self._precision = precision
        self._cache = cache
        # One limit of each job is infinite. So a job that counts samples wins over any with a budget of time.
        self._budget, self._most_samples = max((job.seconds, job.samples) for job in jobs)
        self._fewest_samples = max(job.fewest_samples for job in jobs)
        self._state: State | None = None
        self._unsaved: list[Segment] = []
        self._unsaved_bytes = 0
        # Of the latest segment: the number of its pieces, the number of its rounds, and the CPU time of one round.
        self._pieces = 1
        self._timed_rounds = 0
        self._round_seconds = 0.0
        # The rounds that were asked of each piece, and whether the chains stopped very early to exchange data.
        self._asked_rounds = 0
        self._meets_often = False

    @property
    def fraction(self) -> float:
        """How much of the work is done, by whichever limit is nearest."""
        rounds, spent, chains = self.progress
        if not rounds:
            return 0
        # `simulation.rounds` is None, except for a computation that is complete after so many, such as `exact`.
        most_rounds = min(self._most_samples / chains, self.simulation.rounds or math.inf)
        return min(1, max(spent / self._most_seconds(), rounds / most_rounds))

    def is_done(self) -> bool:
        """Whether the simulation has reached a limit, or else its precision."""
        if self.fraction >= 1:
            return True
        rounds, _, chains = self.progress
        # The precision is looked at only if this very round is one of those that `_next_check` gives.
        if not self._precision or _next_check(rounds - 1) != rounds or rounds * chains < self._fewest_samples:
            return False
        self.save()
        history = self._store.load(rounds * chains)
        return history is not None and all(
            estimate.is_ok and estimate.error <= self._precision
            for job in self._jobs
            for key, estimate in job.method.outcome(job.point, history).estimates.items()
            if key.observable in _held_to_precision(job)
        )

    def resume(self) -> None:
        """Load the latest whole state from the store."""
        rounds, self._state = self._store.state(self.progress.rounds)
        self.progress = self._saved = self._store.progress(rounds)

    def requests(self, workers: int) -> list[Request]:
        """The next segment, in at most as many pieces as there are `workers`."""
        first, spent, _ = self.progress
        # The segment must end where the computation is complete, or else where the precision is next checked.
        last = self.simulation.rounds or (_next_check(first) if self._precision else math.inf)
        seconds_left = self._most_seconds() - spent
        self._pieces = min(workers, len(self.simulation.costs)) if self._is_worth_dividing(seconds_left) else 1
        # This is the CPU time of all the pieces together.
        seconds = min(self._pieces * SEGMENT_SECONDS, seconds_left)
        whole = Request(
            self.simulation, self._store.seed, self._state, first, last, self._most_samples, seconds, self._cache
        )
        if self._pieces == 1:
            return [whole]
        # All pieces must make the same number of rounds, so that number is fixed here in place of a time.
        # With no timing yet, one round is asked for. A timing of a few rounds may be far off, so as a rule of thumb it
        # is trusted for at most 16 times as many.
        self._asked_rounds = 1
        if self._round_seconds:
            self._asked_rounds = min(math.ceil(seconds / self._round_seconds), 16 * self._timed_rounds)
        piece = whole._replace(rounds=min(last, first + self._asked_rounds), seconds=math.inf)
        return [
            piece._replace(chosen=chains, state=needed_by(chains, self._state) if self._state else None)
            for chains in _shared_out(self.simulation.costs, self._pieces)
        ]

    def absorb(self, pieces: list[Piece]) -> None:
        """Take in the `pieces` that answer the latest requests."""
        is_divided = len(pieces) > 1
        segment = _side_by_side(pieces) if is_divided else pieces[0].segment
        seconds = segment.seconds.sum()
        rounds = len(segment.seconds)
        self._unsaved.append(segment)
        if len(self._unsaved) > 1:
            # Only the last state is saved, so the one before it is freed. That comes after the append, so that the
            # last segment has its state whenever Ctrl-C strikes.
            self._unsaved[-2].state.clear()
        self._unsaved_bytes += sum(array.nbytes for array in segment.measurements.values())
        self._state = segment.state
        self.progress = Progress(segment.end, self.progress.seconds + seconds, len(segment.chains))
        self._timed_rounds = rounds
        # The second half of the segment is the better guide to the time of the rounds to come.
        self._round_seconds = segment.seconds[rounds // 2 :].mean()
        self._meets_often = is_divided and rounds < self._asked_rounds and seconds < SHORTEST_PIECE * len(pieces)

    def save_if_due(self) -> None:
        """Save if enough has come in since the last save. The limits in seconds are on each worker's CPU time."""
        rounds = self.progress.rounds - self._saved.rounds
        seconds = self.progress.seconds - self._saved.seconds
        # The wait is GROWTH times the time so far, but at least one segment and at most MOST_UNSAVED_SECONDS.
        patience = np.clip(GROWTH * self.progress.seconds / self._pieces, SEGMENT_SECONDS, MOST_UNSAVED_SECONDS)
        is_large = rounds >= segments.MOST_ROUNDS or self._unsaved_bytes >= MOST_UNSAVED_BYTES
        if is_large or seconds / self._pieces >= patience:
            self.save()

    def save(self) -> None:
        """Write all the segments that are not yet saved, as one."""
        if self._unsaved:
            self._store.append(_end_to_end(self._unsaved))
        self._unsaved = []
        self._unsaved_bytes = 0
        self._saved = self.progress

    def finish(self) -> None:
        """Save what is left, and free the memory of the state."""
        self.save()
        self._state = None

    def _most_seconds(self) -> float:
        """The budget, or the time that the fewest useful samples will take if that is longer."""
        rounds, spent, chains = self.progress
        return max(self._budget, spent * self._fewest_samples / (rounds * chains) if rounds else 0)

    def _is_worth_dividing(self, seconds_left: float) -> bool:
        # The first piece does the training, which must be done only once.
        if not self.is_divisible or self._meets_often or (self.simulation.train and not self._state):
            return False
        chains = len(self.simulation.costs)
        # Before the first timing, the time of a round is estimated from the volume.
        round_seconds = self._round_seconds or chains * measurement_seconds(self.simulation.point.lattice.volume)
        rounds_left = self._most_samples / chains - self.progress.rounds
        # Once it is divided, the other workers have already loaded the code.
        return self._pieces > 1 or min(seconds_left, rounds_left * round_seconds) >= WORTH_DIVIDING


def _shared_out(costs: tuple[float, ...], count: int) -> list[tuple[int, ...]]:
    """The chains in `count` groups of about equal cost. The dearest chain left goes to the cheapest group so far.

    Even and odd chains start differently. The even ones are dealt first, so that a group gets both kinds if it can.
    """
    groups: list[list[int]] = [[] for _ in range(count)]
    for chain in sorted(range(len(costs)), key=lambda chain: (-costs[chain], chain % 2)):
        cheapest = min(groups, key=lambda group: sum(costs[member] for member in group))
        cheapest.append(chain)
    return [tuple(sorted(group)) for group in groups]


def _side_by_side(pieces: list[Piece]) -> Segment:
    """Joins pieces that ran different chains. A chain has zeros for the measurements that only other chains make."""
    first = pieces[0].segment
    measurements: dict[str, Any] = {}
    state: State = {}
    for segment, chosen, _ in pieces:
        state |= segment.state
        for name, rows in segment.measurements.items():
            if name not in measurements:
                measurements[name] = np.zeros((len(rows), len(first.chains), *rows.shape[2:]))
            measurements[name][:, chosen] = rows
    seconds = np.sum([piece.segment.seconds for piece in pieces], axis=0)
    return first._replace(measurements=measurements, seconds=seconds, state=state)


def _end_to_end(parts: list[Segment]) -> Segment:
    """Joins segments that follow one another."""
    measurements = {name: np.concatenate([part.measurements[name] for part in parts]) for name in parts[0].measurements}
    seconds = np.concatenate([part.seconds for part in parts])
    return parts[-1]._replace(first=parts[0].first, measurements=measurements, seconds=seconds)


def _next_check(rounds: int) -> int:
    """The first round after `rounds` at which the precision is checked.

    Those are fixed at 64, 96, 144 and so on, so that where a run stops does not depend on timing.
    """
    check = 64
    while check <= rounds:
        check += check // 2
    return check


def _held_to_precision(job: Job) -> list[str]:
    """The observables whose errors must reach the precision."""
    return [*INTEGRATED, job.node] if job.node else with_imaginary(job.point, job.point.model.deciding)
