"""A few seconds of sampling. It touches no file, so it can run on any worker, and again if that one dies."""

from __future__ import annotations

import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from comparison.methods.own.code import as_in_the_script
from comparison.methods.simulation import Simulation
from comparison.storage.store import Segment
from reference import cache
from reference.sampling import Sampler, State, written_by

# Bounds a segment's memory where rounds are very quick.
MOST_ROUNDS = 20_000


class Request(NamedTuple):
    """Go on from `state` at round `first`, and stop at whichever limit comes first.

    With `chosen`, only those chains run, and they stop sooner if they need the others.
    """

    simulation: Simulation
    seed: int
    state: State | None
    first: int
    rounds: float
    samples: float
    seconds: float
    chosen: tuple[int, ...] | None = None
    cache: bool = True


class Piece(NamedTuple):
    """What a request gave. With `chosen`, the segment has the measurements and the state of those chains alone."""

    segment: Segment
    notices: list[str]


class _OneThread:
    """The last digits of a matrix product depend on the number of threads.

    That number belongs to the process. Where segments run in its threads, the last to finish puts the caller's back.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only after an import."""
    return ThreadpoolController()


_ONE_THREAD = _OneThread()


def sample(request: Request) -> Piece | None:
    """None if only some chains are chosen, and a user's sampler turns out not to be divisible."""
    with _ONE_THREAD, cache.switched(request.cache), as_in_the_script(request.simulation):
        sampler = _sampler(request.simulation)
        is_divisible = getattr(sampler, "is_divisible", hasattr(sampler, "waits"))
        if request.chosen and not (is_divisible and len(sampler.chains) == len(request.simulation.costs)):
            return None
        return Piece(_sample(request, sampler), getattr(sampler, "notices", []))


def _sample(request: Request, sampler: Any) -> Segment:
    state, chosen = request.state, request.chosen
    if state is None:
        seed = np.random.SeedSequence(request.simulation.entropy(request.seed))
        state = sampler.start(seed, chosen) if chosen else sampler.start(seed)
    last = min(request.rounds, request.samples / len(sampler.chains), request.first + MOST_ROUNDS)
    measurements, seconds, spent = defaultdict(list), [], 0.0
    # A user's sampler may start other programs.
    children = getattr(sampler, "children_seconds", float)
    charged, prepare = children(), getattr(sampler, "prepare", lambda _: None)
    while True:
        # Compiling is not charged.
        prepare(state)
        cpu, wall = time.process_time(), time.monotonic()
        state, measured = sampler.advance(state)
        # In a process shared with other work, the CPU clock counts that too.
        seconds.append(min(time.process_time() - cpu, time.monotonic() - wall))
        used = max(charged, children())
        seconds[-1], charged = seconds[-1] + used - charged, used
        spent += seconds[-1]
        for name, values in measured.items():
            measurements[name].append(np.array(values, float))
        if request.first + len(seconds) >= last or spent >= request.seconds or chosen and sampler.waits(state):
            break
    arrays = {name: np.array(rows) for name, rows in measurements.items()}
    state = {name: np.asarray(array) for name, array in (written_by(chosen, state) if chosen else state).items()}
    return Segment(tuple(sampler.chains), request.first, request.first + len(seconds), arrays, np.array(seconds), state)


@lru_cache(maxsize=4)
def _sampler(simulation: Simulation) -> Sampler:
    return simulation.build()
