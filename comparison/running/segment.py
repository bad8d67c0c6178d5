"""What a worker does: a few seconds of sampling, from one state of a simulation to a later one.

It touches no file of the run, so it can be done on any worker, and done again if that worker dies.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from comparison.methods.clock import Stopwatch, free
from comparison.methods.own.code import Parcel, as_in_the_script
from comparison.methods.simulation import Simulation
from comparison.storage.store import Segment
from reference import cache, devices
from reference.sampling import TRAINED, Sampler, State, trained_in, written_by

# Bounds the memory of a segment whose rounds are very quick. A round is one measurement from each chain.
MOST_ROUNDS = 20_000

# `_one_blas_thread` uses these. The BLAS is the library behind NumPy's matrix products.
_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS: list[Any] = []


class Request(NamedTuple):
    """One piece of work. It stops at whichever of its limits comes first.

    Attributes:
        simulation: What to sample.
        seed: The study's seed.
        state: Where to go on from. With None, the chains are started.
        first: The number of rounds that led to `state`.
        rounds: The limit on the rounds of the whole simulation.
        samples: The limit on its measurements, counted over all chains.
        seconds: The limit on the time that this piece is charged.
        cache: Whether to use the cache of compiled code.
        chosen: If given, only the chains with these indices run. They stop early if their next round needs data
            from the other chains.
    """

    simulation: Simulation
    seed: int
    state: State | None
    first: int
    rounds: float
    samples: float
    seconds: float
    cache: bool
    chosen: tuple[int, ...] | None = None


class Piece(NamedTuple):
    """The answer to a request.

    Attributes:
        segment: The measurements and the last state of the chains that ran.
        chosen: As in the request.
        notices: What the sampler has to tell the user.
    """

    segment: Segment
    chosen: tuple[int, ...] | None
    notices: Sequence[str]


def sample(request: Request) -> Piece | None:
    """Carry out the `request`.

    Returns None if the request is for only some chains, but the sampler cannot be divided. For a user's sampler that is
    known only once it is built, when `comparison.methods.own.chains` tries whether its calls repeat.
    """
    simulation = request.simulation
    is_users = isinstance(simulation.build, Parcel)
    with (
        _one_blas_thread(),
        cache.switched(request.cache),
        devices.running_on(simulation.device),
        as_in_the_script(simulation),
        Stopwatch(is_users) as stopwatch,
    ):
        seed = np.random.SeedSequence(simulation.entropy(request.seed))
        # Only the first piece of a simulation trains. Each state hands on what was learned.
        trained = trained_in(request.state) or (simulation.train(seed) if simulation.train else {})
        # To build one of our samplers is to import and compile it. Building a user's also calls their code.
        with nullcontext() if is_users else free():
            sampler = _sampler(simulation, _Trained(trained))
        if request.chosen and not sampler.is_divisible:
            return None
        segment = _sample(request, sampler, seed, stopwatch)
        segment.state.update({TRAINED + name: array for name, array in trained.items()})
        return Piece(segment, request.chosen, sampler.notices)


def _sample(request: Request, sampler: Sampler, seed: np.random.SeedSequence, stopwatch: Stopwatch) -> Segment:
    """The rounds of a piece. All that came before the first, such as training and starting, is charged to that one."""
    chosen = request.chosen
    state = sampler.start(seed, chosen) if request.state is None else request.state
    # This is the round at which the piece ends, unless its time runs out first.
    last = min(request.rounds, request.samples / len(sampler.chains), request.first + MOST_ROUNDS)
    rows, seconds = [], []
    spent = 0.0
    while True:
        state, measured = sampler.advance(state)
        # Copying waits for a device that is still at work, so it comes before the lap.
        rows.append({name: np.array(values, float) for name, values in measured.items()})
        seconds.append(stopwatch.lap())
        spent += seconds[-1]
        end = request.first + len(rows)
        # `waits` is true if the next round needs data from the chains that other workers have.
        if end >= last or spent >= request.seconds or (chosen and sampler.waits(state)):
            break
    if chosen:
        state = written_by(chosen, state)
    measurements = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    state = {name: np.asarray(array) for name, array in state.items()}
    return Segment(tuple(sampler.chains), request.first, end, measurements, np.array(seconds), state)


class _Trained(dict[str, Any]):
    """What `Simulation.train` gave, compared by its content so that it can be the key of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset((name, np.asarray(array).tobytes()) for name, array in self.items()))

    def __eq__(self, other: object) -> bool:
        return hash(self) == hash(other)


@lru_cache(maxsize=4)
def _sampler(simulation: Simulation, trained: _Trained) -> Sampler:
    """Building a sampler is slow, so a worker keeps its latest few for their next segments."""
    return simulation.build(**trained)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The last digits of a matrix product depend on the number of threads of the BLAS, so we always use one.

    That number belongs to the whole process, in whose threads several segments may run at once. Say the user has 8.
    Segment A sets 1 and notes 8, and then B sets 1 and notes 1. If A ended first and restored its own note, B would go
    on with 8. So the notes are on a stack, and whichever segment ends takes the top one. The 8 then comes back last.
    """
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_libraries(len(sys.modules)).limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """The loaded BLAS libraries. Finding them takes milliseconds, so the answer is cached.

    `modules`, the number of imported modules, is only the cache's key. An import may load another BLAS, and since it
    also changes that number, the search is then done again.
    """
    return ThreadpoolController()
