"""The CPU time of one step of each sampler, with its measurements and without its compilation."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.speed import baselines
from benchmarks.tables import Row, Table
from comparison.methods.metropolis import SWEEPS
from comparison.methods.metropolis.reweighting import Reweighting
from langevin.schemes import SPLITTING
from langevin.steps import STRIDES
from reference import Point
from reference.notation import roughly
from reference.sampling import Chain, Measurements, Sampler

# Each call of a timer measures anew the CPU seconds of one step at one site.
Timer = Callable[[], float]


def kernels() -> Table:
    """The time of one step of Langevin, of the worm and of Metropolis, beside that of scalar C."""
    # JAX reads this as it loads. A worker has one thread too.
    os.environ["NPROC"] = "1"
    point = Point("10^3", 0.125, 0.02, 3)
    yield _row("A Langevin step on 10³", _langevin_timer(point), partial(baselines.euler_step_seconds, point))
    # No baseline has a worm.
    yield _row("A worm's step on 10³, with the sweeps", _worm_timer(point), lambda: np.nan)
    for extent in (6, 10, 16):
        point = Point(f"{extent}^3", 0.125, 0.02, 1)
        baseline = partial(baselines.metropolis_update_seconds, point)
        yield _row(f"A Metropolis update on {extent}³", _metropolis_timer(point), baseline)


def _row(what: str, timer: Timer, baseline: Timer) -> Row:
    """The two sides take turns, so that both meet the same load."""
    ours, theirs = 1e9 * np.transpose([(timer(), baseline()) for _ in range(15)])
    return {
        "What": what,
        "Ours, in ns": roughly(np.median(ours)),
        "Scalar C": roughly(np.median(theirs)),
        "Times faster": roughly(np.median(theirs / ours)),
    }


def _timer(sampler: Sampler, count_steps: Callable[[Measurements], float]) -> Timer:
    """`count_steps` gives the number of steps in a round from that round's measurements."""
    state = sampler.start(np.random.SeedSequence(0))

    def seconds_per_step() -> float:
        nonlocal state
        began, steps = time.process_time(), 0.0
        while time.process_time() - began < 0.25:
            state, measurements = sampler.advance(state)
            steps += count_steps(measurements)
        return (time.process_time() - began) / steps

    # The first rounds are not typical, since the lattice is still far from equilibrium.
    for _ in range(16):
        state, _ = sampler.advance(state)
    return seconds_per_step


def _worm_timer(point: Point) -> Timer:
    import flux.sampler

    return _timer(flux.sampler.FluxSampler(point), lambda measurements: measurements["worm_steps"].sum())


def _langevin_timer(point: Point) -> Timer:
    import langevin.sampler
    from langevin.rounds import blocks_for

    steps = blocks_for(point.lattice, SPLITTING.integrator()) * STRIDES[0] * point.lattice.volume
    return _timer(langevin.sampler.LangevinSampler(point, SPLITTING, [Chain("ordered", 0.02)]), lambda _: steps)


def _metropolis_timer(point: Point) -> Timer:
    """An update makes two proposals for a site, in our sampler and in the baseline alike."""
    method = Reweighting()
    updates = len(method.costs(point)) * method.configurations(point) * SWEEPS * point.lattice.volume
    return _timer(method.sampler(point), lambda _: updates)
