"""A few seconds of sampling. It touches no file, so it can run on any worker, and again if that one dies."""

from __future__ import annotations

import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from comparison.methods.base import Simulation
from comparison.storage.store import Segment
from reference.sampling import Sampler, State

# Bounds a segment's memory where rounds are very quick.
MOST_ROUNDS = 20_000


class Request(NamedTuple):
    """Go on from `state` at round `first`, and stop at whichever limit comes first."""

    simulation: Simulation
    seed: int
    state: State | None
    first: int
    rounds: float
    samples: float
    seconds: float


class _OneThread:
    """The last digits of a matrix product depend on the number of threads.

    That number belongs to the process. Where segments run in its threads, the last to finish puts the caller's back.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(threadpool_limits(1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


_ONE_THREAD = _OneThread()


def sample(request: Request) -> Segment:
    with _ONE_THREAD:
        return _sample(request)


def _sample(request: Request) -> Segment:
    sampler = _sampler(request.simulation)
    state = request.state
    if state is None:
        state = sampler.start(np.random.SeedSequence(request.simulation.entropy(request.seed)))
    last = min(request.rounds, request.samples / len(sampler.chains), request.first + MOST_ROUNDS)
    measurements, seconds, spent = defaultdict(list), [], 0.0
    # A user's sampler may start other programs.
    children = getattr(sampler, "children_seconds", float)
    charged = children()
    while True:
        cpu, wall = time.process_time(), time.monotonic()
        state, measured = sampler.advance(state)
        # In a process shared with other work, the CPU clock counts that too.
        seconds.append(min(time.process_time() - cpu, time.monotonic() - wall))
        used = max(charged, children())
        seconds[-1], charged = seconds[-1] + used - charged, used
        spent += seconds[-1]
        for name, values in measured.items():
            measurements[name].append(np.array(values, float))
        if request.first + len(seconds) >= last or spent >= request.seconds:
            break
    return Segment(
        tuple(sampler.chains),
        request.first,
        request.first + len(seconds),
        {name: np.array(rows) for name, rows in measurements.items()},
        np.array(seconds),
        {name: np.asarray(array) for name, array in state.items()},
    )


@lru_cache(maxsize=2)
def _sampler(simulation: Simulation) -> Sampler:
    return simulation.build()
