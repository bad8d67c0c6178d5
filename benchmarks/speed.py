"""Speed and memory, side by side with scalar C: `python -m benchmarks.speed [SECTION ...]`."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.baselines import EULER_STEP, Baselines, Output
from comparison import compare
from comparison.analysis.statistics.gamma import estimate
from comparison.running.pool import ONE_THREAD
from reference import Point
from reference.observables import BOUNDED
from reference.sampling import Chain, Sampler

FLUX_POINTS = [(0.125, 0.02, 1), (0.125, 0.02, 3), (0.135, 0.02, 1), (0.15, 0.005, 1)]
LANGEVIN_POINTS = [(0.1, 0.04, 0.5), (0.125, 0.02, 3), (0.14, 0.1, 1)]
TRANSITION = (0.1352, 0.005, 1)
# An error across the barrier needs about a hundred round trips to be known to a tenth.
LONGER_AT_TRANSITION = 8
COUPLINGS = ["--tau", "0.125", "--kappa", "0.02"]

# What was measured, the result, and the target.
Rows = Iterator[tuple[str, str, str]]


class Bench:
    def __init__(self, folder: Path, seconds: float) -> None:
        self.folder, self.seconds, self.baselines = folder, seconds, Baselines(folder)

    def flux(self) -> Rows:
        yield from self._gains(
            "flux", FLUX_POINTS, lambda point: self.baselines.flux(point, self.seconds), "≥ 20, none below 1"
        )

    def transition(self) -> Rows:
        seconds = LONGER_AT_TRANSITION * self.seconds
        rows = self._gains("flux", [TRANSITION], lambda point: self.baselines.spins(point, seconds), "", seconds)
        yield "Gain of flux over multicanonical spins at the transition", next(rows)[1], "≥ 1"

    def langevin(self) -> Rows:
        pilot = self.baselines.langevin(Point("10^3", *LANGEVIN_POINTS[0]), 1, 0)
        span = self.seconds / pilot.seconds * pilot.steps * EULER_STEP
        yield from self._gains(
            "langevin", LANGEVIN_POINTS, lambda point: self.baselines.langevin(point, span, 10), "≥ 10"
        )

    def steps(self) -> Rows:
        """Ours and the baseline's take turns, so that both meet the same noise."""
        point = Point("10^3", 0.125, 0.02, 3)
        timers = {
            (name, extent): _timer(name, Point(f"{extent}^3", 0.125, 0.02, 3))
            for extent in (10, 32)
            for name in ("langevin", "flux")
        }
        times = []
        for _ in range(15):
            baseline = self.baselines.langevin(point, 1, 0)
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
            "≥ 4",
        )
        yield "One worm step on 10³, sweeps and measurements included", f"{np.median(flux):.0f} ns", "about 60 ns"
        yield (
            "Cost for each site, 32³ over 10³",
            f"Langevin {np.median(langevin_32 / langevin):.2f}, flux {np.median(flux_32 / flux):.2f}",
            "≤ 2",
        )
        yield (
            "Compilation on 10³, not counted above",
            f"Langevin {timers['langevin', 10].compiling:.1f} s, flux {timers['flux', 10].compiling:.1f} s",
            "",
        )

    def determinant(self) -> Rows:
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
            yield f"A step of `{method.name}` on 10³, `su3_det2` over `su3`", f"{ratio:.2f}", "≤ 2"

    def memory(self) -> Rows:
        for method in ("flux", "langevin"):
            _, peak = self._command(
                f"large-{method}",
                "--lattice",
                "64^3",
                *COUPLINGS,
                "--mu",
                "3",
                "--methods",
                method,
                "--budget",
                "20",
                "--no-report",
            )
            yield f"64³ with {method}, all processes together", f"{peak:.2f} GB", "< 2 GB"

    def workers(self) -> Rows:
        study = [
            "--lattice",
            "6^3",
            *COUPLINGS,
            "--mu",
            *map(str, np.linspace(2, 3.75, 8)),
            "--samples",
            "4000",
            "--no-report",
        ]
        one, two = (self._command(f"workers-{count}", *study, "--workers", str(count))[0] for count in (1, 2))
        yield (
            "Two workers against one, 8 points, start to finish",
            f"{one / two:.2f} times faster ({two:.0f} against {one:.0f} s)",
            "≥ 1.8",
        )

    def scan(self) -> Rows:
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
                    out=self.folder / "scan",
                    report=False,
                    progress=False,
                )
                seen.append((len(compilations), psutil.Process().memory_info().rss / 1e6))
        yield (
            "From 2 to 50 values of μ",
            f"{seen[1][0] - seen[0][0]} more compilations, {seen[1][1] - seen[0][1]:+.0f} MB on {seen[0][1]:.0f} MB",
            "none, flat",
        )

    def default(self) -> Rows:
        seconds, peak = self._command("default")
        yield (
            "The default study with its report, all processes together",
            f"{seconds:.0f} s, {peak:.2f} GB",
            "≤ 180 s, < 2 GB",
        )

    def _gains(
        self,
        method: str,
        points: Sequence[tuple[float, float, float]],
        baseline: Callable[[Point], Output],
        target: str,
        seconds: float | None = None,
    ) -> Rows:
        """Gain = error² × CPU seconds of the baseline over ours. The two run at once, on one core each."""
        gains = []
        for couplings in points:
            point = Point("10^3", *couplings)
            with ThreadPoolExecutor(1) as beside:
                running = beside.submit(baseline, point)
                run = compare(
                    scan=point.columns(),
                    methods=method,
                    budget=seconds or self.seconds,
                    workers=1,
                    out=self.folder / method,
                    report=False,
                    progress=False,
                )
                theirs = running.result()
            ours = run.results[run.results.observable.isin(BOUNDED)].set_index("observable").loc[list(BOUNDED)]
            errors = [estimate([column]) for column in theirs.series.T]
            gains.append(
                np.array([part.error**2 * theirs.seconds for part in errors])
                / (ours.error**2 * ours.cpu_seconds).to_numpy()
            )
            faults = {*ours.status, *(f"baseline {part.status}" for part in errors)} - {"ok", "baseline ok"}
            yield (
                f"Gain of {method} at {couplings}",
                ", ".join(f"{gain:.3g}" for gain in gains[-1]) + "".join(f" ({fault})" for fault in faults),
                "",
            )
        yield (
            f"**Gain of {method}**",
            f"**{np.exp(np.log(gains).mean()):.0f}** (geometric mean), lowest {np.min(gains):.1f}",
            target,
        )

    def _command(self, name: str, *arguments: str) -> tuple[float, float]:
        """The wall time of a run, and the peak of its processes' summed memory in GB."""
        command = [sys.executable, "-m", "comparison.run", *arguments, "--out", str(self.folder / name)]
        began, peak = time.monotonic(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children()]))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.1)
        if process.returncode:
            raise RuntimeError(f"{' '.join(command)} ended with {process.returncode}")
        return time.monotonic() - began, peak / 1e9


class Timer:
    """Times a sampler's rounds. `work` turns one round's measurements into its number of steps."""

    def __init__(self, build: Callable[[], Sampler], work: Callable[[dict], float]) -> None:
        began = time.process_time()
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
    steps = langevin.sampler.blocks_for(point.lattice) * langevin.sampler.STEPS_PER_BLOCK * point.lattice.volume
    return Timer(lambda: langevin.sampler.Sampler(point, Splitting(), [Chain("ordered", 0.02)]), lambda _: steps)


def main() -> None:
    sections = ["flux", "transition", "langevin", "steps", "determinant", "memory", "workers", "scan", "default"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=sections, metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--seconds", type=float, default=15, help="CPU time for each side of a gain (default 15)")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {', '.join(unknown)}")
    os.environ.update(ONE_THREAD)
    print("| What | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.seconds)
        for section in options.sections:
            for row in getattr(bench, section)():
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
