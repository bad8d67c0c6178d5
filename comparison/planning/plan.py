"""From a study to its jobs: one for each method and point."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace

from comparison.methods import built_in
from comparison.methods.algorithm import Algorithm
from comparison.methods.own.adapter import as_algorithm
from comparison.methods.simulation import Simulation
from comparison.planning.study import Scan, Study
from reference import InputError, Point, exact
from reference.errors import log


@dataclass(frozen=True)
class Job:
    """Sampling ends at `seconds` of CPU time or `samples` measurements; the other is infinite.

    While its verdict is open it may go on to `most_seconds`. `node` is set for one that only serves the severity,
    which makes `fewest_samples` whatever its budget.
    """

    method: Algorithm
    point: Point
    simulation: Simulation | None
    seconds: float
    samples: float
    expect: str | None
    most_seconds: float = 0
    node: str = ""
    fewest_samples: int = 0


def plan(study: Study) -> list[Job]:
    # Equal models of two names share their samples, but each has its own rows.
    jobs: dict[tuple[str, Point, str], Job] = {}
    names = [method.name for method in study.own_methods()]
    if len(set(names)) < len(names):
        raise InputError(f"two methods are named {max(names, key=names.count)}; rename one")
    refusals: dict[str, str] = {}
    own = {id(method): as_algorithm(method).with_code() for method in study.own_methods()}
    for scan in study.scan:
        options = study.options(scan)
        for point in scan.points:
            here = []
            for choice in scan.methods or _default_methods(point):
                method = (built_in(choice) if isinstance(choice, str) else own[id(choice)]).configured(options)
                if refusal := method.refusal(point):
                    refusals.setdefault(method.name, _refusal_of(method.name, point, refusal))
                else:
                    here.append(method)
            for method in here:
                key, expect = (method.name, point, point.model.name), _expectation(scan, method, here)
                limits = scan.budget or math.inf, scan.samples or math.inf
                job = Job(method, point, method.simulation(point), *limits, expect, scan.max_budget or 0)
                jobs[key] = _merged(jobs.get(key, job), job)
    used = {name for name, *_ in jobs}
    for name, refusal in refusals.items():
        if name not in used:
            raise InputError(refusal)
        log.warning("%s. It runs at the other points.", refusal)
    _check_expectations(study, list(jobs.values()))
    return _pooled(list(jobs.values()))


def _refusal_of(name: str, point: Point, reason: object) -> str:
    """A user's reason need not name the method, or be text."""
    if isinstance(reason, str) and name in reason:
        return reason
    return f"{name} refuses {point}" + (f": {reason}" if isinstance(reason, str) else "")


def short_budgets(jobs: list[Job]) -> list[str]:
    """For each method and lattice, a notice if the least useful run takes longer than the budget."""
    notices = {}
    for job in jobs:
        if (least := job.method.least_seconds(job.point)) > job.seconds:
            name, lattice, rounded = job.method.name, job.point.lattice, float(f"{least:.2g}")
            notices[name, lattice.extents] = (
                f"{name} on {lattice} needs at least {rounded:g} CPU seconds for any value to be ok, and the budget "
                f"is {job.seconds:g}. It stops at the first whole round past the budget; raise --budget"
            )
    return list(notices.values())


def _pooled(jobs: list[Job]) -> list[Job]:
    """Jobs of one method with the same limits may share a simulation, which then has all of their time."""
    alike: dict[tuple[str, str, float, float], dict[Point, Job]] = defaultdict(dict)
    for job in jobs:
        alike[job.method.name, job.point.model.name, job.seconds, job.samples][job.point] = job
    pooled = {}
    for by_point in alike.values():
        for method, points in next(iter(by_point.values())).method.pooled(list(by_point)):
            for job in map(by_point.__getitem__, points if len(points) > 1 else ()):
                own = replace(job, method=method, simulation=method.simulation(job.point))
                pooled[id(job)] = replace(
                    own, seconds=len(points) * job.seconds, most_seconds=len(points) * job.most_seconds
                )
    return [pooled.get(id(job), job) for job in jobs]


def _default_methods(point: Point) -> list[str]:
    suits = {"flux": True, "langevin": not built_in("langevin").refusal(point), "exact": exact.is_cheap(point)}
    return [name for name in suits if suits[name]]


def _expectation(scan: Scan, method: Algorithm, here: list[Algorithm]) -> str | None:
    """A single verdict is expected of the contenders. Flux is held to it if it is `agrees`, or if there are none."""
    if isinstance(scan.expect, dict):
        return scan.expect.get(method.name)
    if not method.authority:
        return scan.expect
    judged = any(other.authority > method.authority for other in here)
    return scan.expect if judged and (scan.expect == "agrees" or all(other.authority for other in here)) else None


def _merged(first: Job, second: Job) -> Job:
    """Where scans overlap, the point gets the larger share."""
    if first.expect and second.expect and first.expect != second.expect:
        raise InputError(f"two scans expect different verdicts of {first.method.name} at {first.point}")
    larger = max(first, second, key=lambda job: (job.seconds, job.samples))
    return replace(
        larger, expect=first.expect or second.expect, most_seconds=max(first.most_seconds, second.most_seconds)
    )


def _check_expectations(study: Study, jobs: list[Job]) -> None:
    """An expectation that nothing is held to would be a check that cannot fail."""
    held = {(job.method.name, job.point) for job in jobs if job.expect}
    held_points = {point for _, point in held}
    for scan in study.scan:
        if isinstance(scan.expect, dict):
            for name in scan.expect:
                if not any((name, point) in held for point in scan.points):
                    raise InputError(f"expect names {name}, which is not among the methods of its scan")
        elif scan.expect and not held_points.issuperset(scan.points):
            raise InputError("expect is given for a point where no method is judged; add one to methods")
