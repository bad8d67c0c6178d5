"""Whole studies from the command line: waiting times, memory, and the use of a second worker."""

from __future__ import annotations

import time

from benchmarks.speed.bench import Bench, Rows, timed, watched
from comparison import load
from comparison.planning.files import as_toml, read_study
from comparison.planning.plan import plan
from comparison.planning.study import Study
from comparison.running.campaign import Campaign
from comparison.running.pool import Pool
from comparison.running.task import SEGMENT_SECONDS
from comparison.storage.store import Store

COUPLINGS = "--tau 0.125 --kappa 0.02"
# About a minute for one worker on 24³.
SAMPLES_ON_24 = {"flux": 1400, "langevin": 1000}


def waiting(bench: Bench) -> Rows:
    study = "--lattice 4x4x4 --tau 0.1 --kappa 0.02 --mu 2 --budget 1"
    first, again = (timed(bench.study(name, study)) for name in ("first", "again"))
    yield "One point on 4³ at `--budget 1`, with its report", f"{again:.1f} s, and {first:.1f} s the first time"


def workers(bench: Bench) -> Rows:
    for method, samples in SAMPLES_ON_24.items():
        study = f"--lattice 24^3 {COUPLINGS} --mu 3 --methods {method} --no-report"
        timed(bench.study(f"{method}-compiled", f"{study} --samples 1"))
        one, two = (timed(bench.study(f"{method}-{n}", f"{study} --samples {samples} --workers {n}")) for n in (1, 2))
        first, second = (load(bench.folder / f"{method}-{n}").results[["value", "error"]] for n in (1, 2))
        digits = "the same digits" if first.equals(second) else "OTHER DIGITS"
        yield (
            f"Two workers against one, {method} at one point on 24³",
            f"{one / two:.2f} times faster ({two:.0f} against {one:.0f} s), {digits}",
        )


def client(bench: Bench) -> Rows:
    """The client's CPU time while two workers share one Langevin point. It includes saving, and not the analysis."""
    for lattice in ("6^3", "24^3", "64^3"):
        study = Study.of(
            {"lattice": lattice, "tau": 0.125, "kappa": 0.02, "mu": 3, "methods": "langevin", "budget": 16}
        )
        with Pool(2) as pool:
            began, (job,) = time.process_time(), plan(study)
            Campaign(pool, 2, lambda *_: None).run(study, [job], bench.folder)
            spent = time.process_time() - began
        assert job.simulation
        share = spent / Store.of(bench.folder, job.simulation, study.seed).progress().seconds
        yield (
            f"The client's time for a piece of {SEGMENT_SECONDS:g} s, Langevin on {lattice.replace('^3', '³')}",
            f"{1000 * share * SEGMENT_SECONDS:.0f} ms, so it can feed {1 / share:.0f} workers",
        )


def large(bench: Bench) -> Rows:
    timed(bench.study("32", f"--lattice 32^3 {COUPLINGS} --mu 1 3 --budget 60 --no-report"))
    verdicts = load(bench.folder / "32").verdicts
    yield (
        "32³ at (0.125, 0.02, 1) and (0.125, 0.02, 3), `--budget 60`",
        ", ".join(f"`{word}`" for word in verdicts.verdict),
    )
    for method in ("flux", "langevin"):
        study = f"--lattice 64^3 {COUPLINGS} --mu 3 --methods {method} --budget 12 --no-report"
        cost = watched(bench.study(f"64-{method}", study))
        yield f"Memory on 64³ with {method}", f"{cost.gigabytes:.2f} GB"


def default(bench: Bench) -> Rows:
    yield "The default study, with compiling and its report", str(watched(bench.study("default", "")))
    yield "`--analyse` on it", f"{timed(['--analyse', bench.folder / 'default']):.1f} s"


def growth(bench: Bench) -> Rows:
    """The default study with ten times its points or its samples. Without `--full`, each gets a share of the time."""
    share = 1 if bench.full else 1 / 10
    for name, points, samples in (
        ("as it is", 1, 1),
        ("with ten times its points", 10, 1),
        ("with ten times its samples", 1, 10),
    ):
        settings = read_study("default")
        for scan in settings["scan"]:
            scan["mu"] = [round(mu + 0.01 * shift, 2) for mu in scan["mu"] for shift in range(points)]
            scan["budget"] *= share * samples
        (path := bench.folder / f"growth-{points}-{samples}.toml").write_text(as_toml(Study.of(settings)))
        cost = watched([path, "--out", path.with_suffix("")])
        yield f"The default study{'' if bench.full else ' at a tenth of its budgets'}, {name}", str(cost)
