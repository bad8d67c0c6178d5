"""The cost of single steps, and of compiling them."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil

from benchmarks.speed.bench import Bench, Rows
from comparison import compare
from langevin.steps import LONGEST_STRIDE
from reference import Point, cache
from reference.sampling import Chain, Sampler


def steps(bench: Bench) -> Rows:
    """Ours and the baseline's take turns, so that both meet the same noise."""
    point = Point("10^3", 0.125, 0.02, 3)
    timers = {
        (name, extent): _timer(name, Point(f"{extent}^3", 0.125, 0.02, 3))
        for extent in (10, 32)
        for name in ("langevin", "flux")
    }
    times = []
    for _ in range(15):
        baseline = bench.baselines.langevin(point, 1, 0)
        times.append(
            [
                baseline.seconds / baseline.steps / point.lattice.volume * 1e9,
                *(timer.nanoseconds() for timer in timers.values()),
            ]
        )
    euler, langevin, flux, langevin_32, flux_32 = np.transpose(times)
    yield (
        "One Langevin step on 10³, measurements included",
        f"{np.median(euler / langevin):.1f} times faster "
        f"({np.median(langevin):.0f} against {np.median(euler):.0f} ns a site)",
    )
    yield "One worm step on 10³, sweeps and measurements included", f"{np.median(flux):.0f} ns"
    yield (
        "Cost for each site, 32³ over 10³",
        f"Langevin {np.median(langevin_32 / langevin):.2f}, flux {np.median(flux_32 / flux):.2f}",
    )
    yield (
        "Compilation on 10³, not counted above",
        f"Langevin {timers['langevin', 10].compiling:.1f} s, flux {timers['flux', 10].compiling:.1f} s",
    )


def metropolis(bench: Bench) -> Rows:
    """The phase-quenched sampler. An update of a site makes two proposals, on either side."""
    from comparison.methods.metropolis import SWEEPS
    from comparison.methods.metropolis.reweighting import Reweighting

    for lattice in ("6^3", "10^3", "16^3"):
        point, method = Point(lattice, 0.125, 0.02, 1), Reweighting()
        updates = len(method.costs(point)) * method.configurations(point) * SWEEPS * point.lattice.volume
        timer = Timer(partial(method.sampler, point), lambda _, updates=updates: updates)  # type: ignore[misc]
        sweeps = 3_000_000 // point.lattice.volume
        theirs, ours = np.transpose(
            [(1e9 * bench.baselines.spin_update(point, sweeps), timer.nanoseconds()) for _ in range(9)]
        )
        times = f"{np.median(ours):.0f} against {np.median(theirs):.0f} ns a site"
        yield (
            f"One Metropolis update on {lattice.replace('^3', '³')}, measurements included",
            f"{np.median(theirs / ours):.1f} times faster ({times})",
        )


def determinant(bench: Bench) -> Rows:
    from comparison.methods.langevin import SRA1, Euler, Langevin
    from langevin.sampler import Sampler as Walkers

    for method in (Langevin(), Euler(), SRA1()):
        timers = [
            Timer(
                partial(Walkers, Point("10^3", 0.05, 0.1, 1.5, model), method.scheme(), [Chain("ordered", 0.002)]),
                lambda _: 1,
            )
            for model in ("su3", "su3_det2")
        ]
        ratio = np.median([timers[1].nanoseconds() / timers[0].nanoseconds() for _ in range(9)])
        yield f"A step of `{method.name}` on 10³, `su3_det2` over `su3`", f"{ratio:.2f}"


def scan(bench: Bench) -> Rows:
    import jax

    compilations: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compilations.append(event) if "backend_compile" in event else None
    )
    seen = []
    with ThreadPoolExecutor(1) as here:
        for count in (2, 50):
            mu = {"from": 0, "to": 4, "count": count}
            compare(
                lattice="5^3",
                tau=0.1,
                kappa=0.02,
                mu=mu,
                samples=100,
                executor=here,
                workers=1,
                out=bench.folder / "scan",
                report=False,
                progress=False,
            )
            seen.append((len(compilations), psutil.Process().memory_info().rss / 1e6))
    yield (
        "From 2 to 50 values of μ",
        f"{seen[1][0] - seen[0][0]} more compilations, {seen[1][1] - seen[0][1]:+.0f} MB on {seen[0][1]:.0f} MB",
    )


class Timer:
    """Times a sampler's rounds. `work` turns one round's measurements into its number of steps."""

    def __init__(self, build: Callable[[], Sampler], work: Callable[[dict], float]) -> None:
        began = time.process_time()
        with cache.switched(False):
            self.sampler, self.work = build(), work
        self.compiling = time.process_time() - began
        self.state = self.sampler.start(np.random.SeedSequence(0))
        for _ in range(16):
            self.state, _ = self.sampler.advance(self.state)

    def nanoseconds(self) -> float:
        began, steps = time.process_time(), 0.0
        while time.process_time() - began < 0.25:
            self.state, measured = self.sampler.advance(self.state)
            steps += self.work(dict(measured))
        return (time.process_time() - began) / steps * 1e9


def _timer(method: str, point: Point) -> Timer:
    import flux.sampler
    import langevin.sampler
    from langevin.schemes.splitting import Splitting

    if method == "flux":
        return Timer(lambda: flux.sampler.Sampler(point), lambda measured: measured["worm_steps"].sum())
    steps = langevin.sampler.blocks_for(point.lattice, Splitting()) * LONGEST_STRIDE * point.lattice.volume
    return Timer(lambda: langevin.sampler.Sampler(point, Splitting(), [Chain("ordered", 0.02)]), lambda _: steps)
