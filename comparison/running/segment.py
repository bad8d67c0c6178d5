"""What a worker does: a few seconds of sampling, from one state of a simulation to a later one.

It touches no file of the run, so it can be done on any worker, and done again if that worker dies.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from comparison.methods.own.code import as_in_the_script
from comparison.methods.simulation import Simulation
from comparison.storage.store import Segment
from reference import cache, devices
from reference.sampling import TRAINED, Sampler, State, written_by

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
        seconds: The limit on the CPU time of this piece.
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
    with (
        _one_blas_thread(),
        cache.switched(request.cache),
        devices.running_on(simulation.device),
        as_in_the_script(simulation),
    ):
        seed = np.random.SeedSequence(simulation.entropy(request.seed))
        trained = _trained(request, seed)
        sampler = _sampler(simulation, _Trained(trained))
        if request.chosen and not sampler.is_divisible:
            return None
        segment = _sample(request, sampler, seed)
        segment.state.update({TRAINED + name: array for name, array in trained.items()})
        return Piece(segment, request.chosen, sampler.notices)


def _trained(request: Request, seed: np.random.SeedSequence) -> State:
    """What the simulation has learned. Only its first piece trains, and each state hands that on to the next."""
    state, train = request.state or {}, request.simulation.train
    stored = {key.removeprefix(TRAINED): array for key, array in state.items() if key.startswith(TRAINED)}
    return train(seed) if train and not stored else stored


def _sample(request: Request, sampler: Sampler, seed: np.random.SeedSequence) -> Segment:
    chosen = request.chosen
    state = sampler.start(seed, chosen) if request.state is None else request.state
    # This is the round at which the piece ends, unless its time runs out first.
    last = min(request.rounds, request.samples / len(sampler.chains), request.first + MOST_ROUNDS)
    charged = sampler.children_seconds()
    rows, seconds = [], []
    spent = 0.0
    while True:
        # This may compile code, which is not charged.
        sampler.prepare(state)
        cpu, wall = time.process_time(), time.monotonic()
        state, measured = sampler.advance(state)
        # The CPU clock also counts the other threads of a shared process, so the wall clock caps it.
        elapsed = min(time.process_time() - cpu, time.monotonic() - wall)
        # A user's sampler may run other programs, whose CPU time is charged too. Their total can fall, as when one
        # vanishes from the process table, and no round gets a negative time from that.
        in_children = max(0, sampler.children_seconds() - charged)
        charged += in_children
        seconds.append(elapsed + in_children)
        spent += seconds[-1]
        rows.append({name: np.array(values, float) for name, values in measured.items()})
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
