"""A few seconds of sampling. It touches no file, so it can run on any worker, and again if that one dies."""

from __future__ import annotations

import time
from collections import defaultdict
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


def sample(request: Request) -> Segment:
    # The last digits of a matrix product depend on the number of threads.
    with threadpool_limits(1):
        return _sample(request)


def _sample(request: Request) -> Segment:
    sampler = _sampler(request.simulation)
    state = request.state
    if state is None:
        state = sampler.start(np.random.SeedSequence(int(request.simulation.fingerprint(request.seed), 16)))
    last = min(request.rounds, request.samples / len(sampler.chains), request.first + MOST_ROUNDS)
    measurements, seconds, spent = defaultdict(list), [], 0.0
    while True:
        cpu, wall = time.process_time(), time.monotonic()
        state, measured = sampler.advance(state)
        # In a process shared with other work, the CPU clock counts that too.
        seconds.append(min(time.process_time() - cpu, time.monotonic() - wall))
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
