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

ALWAYS_ON_CPU = ("flux", "exact", "series")
STAYS_ON_CPU = "stays on the CPU, since it has no form for a GPU. A method of your own has one if it is a JaxMethod"


@dataclass(frozen=True)
class Job:
    """One method at one point.

    Attributes:
        simulation: What must be sampled for it, if anything. Jobs may share one.
        seconds: The time on its device at which sampling ends. Either this or `samples` is infinite.
        samples: The number of measurements at which it ends.
        expect: The verdict that the study expects.
        most_seconds: The scan's `max_budget`, or 0. It may go on up to this time while its verdict is inconclusive.
        node: Empty, unless the job serves only the severity ln(Z/Z_pq). Then it is a key of `severity.nodes.KINDS`.
        fewest_samples: The measurements that a job for the severity makes even if its budget runs out.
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

    @property
    def device(self) -> str:
        """The kind of device that made its numbers. It is empty for a judged file."""
        return (self.simulation or self.method).device


def plan(study: Study) -> list[Job]:
    """The jobs of this `study`. Raises InputError if a method applies nowhere, or an expectation holds for nothing."""
    names = [method.name for method in study.own_methods()]
    if len(set(names)) < len(names):
        raise InputError(f"two methods are named {max(names, key=names.count)}; rename one")
    users = {id(method): as_algorithm(method).with_code() for method in study.own_methods()}
    # The key has the model's name, since equal models of two names share their samples, but each has its own rows.
    jobs: dict[tuple[str, Point, str], Job] = {}
    refusals: dict[str, str] = {}
    for scan in study.scan:
        options = study.options(scan)
        limits = scan.budget or math.inf, scan.samples or math.inf
        for point in scan.points:
            methods = []
            for choice in scan.methods or _default_methods(point):
                method = (built_in(choice) if isinstance(choice, str) else users[id(choice)]).configured(options)
                if refusal := method.reason_to_skip(point):
                    refusals.setdefault(method.name, _refusal_of(method.name, point, refusal))
                else:
                    methods.append(method)
            for method in methods:
                expect = _expectation(scan, method, methods)
                job = Job(method, point, method.simulation(point), *limits, expect, scan.max_budget or 0)
                key = method.name, point, point.model.name
                jobs[key] = _merged(jobs.get(key, job), job)
    for name, refusal in refusals.items():
        if not any(job.method.name == name for job in jobs.values()):
            raise InputError(refusal)
        log.warning("%s. It runs at the other points.", refusal)
    _check_expectations(study, list(jobs.values()))
    return _pooled(list(jobs.values()))


def _refusal_of(name: str, point: Point, reason: object) -> str:
    """The message for a refusal. A user's `reason` may leave out the method's name, or be just True."""
    if isinstance(reason, str) and name in reason:
        return reason
    return f"{name} refuses {point}" + (f": {reason}" if isinstance(reason, str) else "")


def short_budgets(jobs: list[Job]) -> list[str]:
    """For each method and lattice of these `jobs`, a notice if the least useful run takes longer than the budget."""
    notices = {}
    for job in jobs:
        least = job.method.least_seconds(job.point)
        if least > job.seconds:
            name, lattice = job.method.name, job.point.lattice
            rounded = float(f"{least:.2g}")
            notices[name, lattice.extents] = (
                f"{name} on {lattice} needs at least {rounded:g} {job.device.upper()} seconds for any value to be ok, "
                f"and the budget is {job.seconds:g}. It stops at the first whole round past the budget; raise --budget"
            )
    return list(notices.values())


def kept_on_cpu(study: Study, jobs: list[Job]) -> list[str]:
    """If this `study` asks for a GPU, a notice for each method of its `jobs` that a user may wrongly expect there."""
    names = dict.fromkeys(job.method.name for job in jobs if job.simulation and job.device != study.device)
    return [f"{name} {STAYS_ON_CPU}" for name in names if name not in ALWAYS_ON_CPU]


def _pooled(jobs: list[Job]) -> list[Job]:
    """The `jobs`, with one simulation for each group of points that a method can serve together.

    Flux does that for neighbouring values of τ. The jobs must have the same limits, and their budgets are added up.
    """
    alike: dict[tuple[str, str, float, float], dict[Point, Job]] = defaultdict(dict)
    for job in jobs:
        alike[job.method.name, job.point.model.name, job.seconds, job.samples][job.point] = job
    pooled = {}
    for by_point in alike.values():
        first, *_ = by_point.values()
        for method, points in first.method.pooled(list(by_point)):
            if len(points) == 1:
                continue
            seconds = len(points) * first.seconds
            for point in points:
                job = by_point[point]
                sharing = replace(job, method=method, simulation=method.simulation(point))
                pooled[id(job)] = replace(sharing, seconds=seconds, most_seconds=len(points) * job.most_seconds)
    return [pooled.get(id(job), job) for job in jobs]


def _default_methods(point: Point) -> list[str]:
    # In a gauge theory `exact` is the only truth.
    with_exact = point.model.is_gauge or exact.is_cheap(point)
    return applying(["flux", "langevin", "exact"] if with_exact else ["flux", "langevin"], point)


def applying(names: list[str], point: Point) -> list[str]:
    """Those of the built-in methods with these `names` that apply at this `point`."""
    return [name for name in names if not built_in(name).reason_to_skip(point)]


def _expectation(scan: Scan, method: Algorithm, beside: list[Algorithm]) -> str | None:
    """The verdict that is expected of a method. `beside` has all methods at its point."""
    if isinstance(scan.expect, dict):
        return scan.expect.get(method.name)
    # `authority` ranks the methods that can give the truth: 2 for `exact`, 1 for flux, and 0 for any under test.
    if not method.authority:
        return scan.expect
    # This method, say flux, gets a verdict only beside one of higher authority. `expect = "disagrees"` is meant for the
    # methods under test, the contenders, and must not demand that flux is wrong too. So a single `expect` applies here
    # only if it is `agrees`, or if the point has no contender.
    is_judged = any(other.authority > method.authority for other in beside)
    has_contenders = not all(other.authority for other in beside)
    return scan.expect if is_judged and (scan.expect == "agrees" or not has_contenders) else None


def _merged(first: Job, second: Job) -> Job:
    """One job for a method and point that two scans have. It gets the larger limits, and either's expectation."""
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
