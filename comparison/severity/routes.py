"""The pressure and ln(Z/Z_pq) at each point of a study, by the cheapest way that is sound there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from comparison.analysis.outcome import Estimates, Rows
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.metropolis.phase_quenched import PHASE
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.severity.nodes import Node, Results
from comparison.severity.paths import NOT_RUN, Path
from reference import Point, exact

# An average phase that a run gives to this relative error is better than any integral would be.
SHARP_PHASE = 0.03


class Severity(NamedTuple):
    log_phase: Estimate
    pressure: Estimate


def further_jobs(study: Study, found: Mapping[Node, Estimates]) -> list[Job]:
    """The nodes to run next, given those that have run. One that several scans want gets the largest budget."""
    jobs: dict[Node, Job] = {}
    for scan in study.scan if study.severity else ():
        results = Results(found)
        for point in scan.points:
            severity_at(point, results)
        for node in results.wanted:
            job = node.job(study.options(scan))
            jobs[node] = max(jobs.get(node, job), job, key=lambda own: (own.seconds, own.samples))
    return list(jobs.values())


def rows(study: Study, found: Mapping[Node, Estimates]) -> tuple[Rows, list[Notice]]:
    """For severity.csv, and a notice for each row that is not `ok`."""
    points = {str(point.columns()): point for scan in study.scan if study.severity for point in scan.points}
    table, notices = [], []
    for point in points.values():
        log_phase, pressure = severity_at(point, Results(found))
        values = {"log_phase": log_phase.value, "log_phase_error": log_phase.error}
        values |= {"pressure": pressure.value, "pressure_error": pressure.error}
        fault = pressure if log_phase.is_ok else log_phase
        table.append(point.columns() | values | {"status": fault.status})
        if not fault.is_ok:
            advice = ["raise --budget or --samples"] if math.isfinite(fault.shortfall) else []
            notices.append(Notice(f"The severity at {point}", "notice", "; ".join([fault.note, *advice])))
    return table, notices


def severity_at(point: Point, results: Results) -> Severity:
    """Both are even in μ, since reversing it only swaps L and L*."""
    point = replace(point, mu=abs(point.mu))
    solved = point.one_site if point.uncoupled else point
    if exact.is_cheap(solved):
        if (found := results.of(Node("exact", solved))) is None:
            return Severity(NOT_RUN, NOT_RUN)
        pressure, quenched = (found.get(key, NOT_RUN) for key in (exact.PRESSURE, exact.QUENCHED_PRESSURE))
        if pressure.is_ok:
            return Severity(_log_phase(point, pressure, quenched), pressure)
    return sampled(point, results)


def sampled(point: Point, results: Results, sharp: float = SHARP_PHASE) -> Severity:
    """From the average phase if its relative error is under `sharp`, and otherwise from flux too. μ is not negative."""
    neutral, volume = replace(point, mu=0), point.lattice.volume
    one_site = exact.pressures(neutral.one_site)
    start = Estimate(one_site.values[exact.PRESSURE], one_site.errors[exact.PRESSURE])
    at_zero_mu = _sum(start, Path("link_action", neutral).integrated(results))
    quenched = Path("quenched_density", point).integrated(results)
    if point.is_real:
        return Severity(Estimate(0.0, 0.0), _sum(at_zero_mu, quenched))
    if (found := results.of(Node("phase", point))) is None:
        return Severity(NOT_RUN, NOT_RUN)
    phase, candidates = found.get(PHASE, NOT_RUN), []
    if phase.is_ok and sharp:
        direct = Estimate(math.log(phase.value), phase.error / phase.value)
        candidates.append(Severity(direct, _sum(at_zero_mu, quenched, _times(direct, 1 / volume))))
    if not (candidates and direct.error < sharp):
        full = Path("density", point).integrated(results)
        candidates.append(Severity(_log_phase(point, full, quenched), _sum(at_zero_mu, full)))
    return min(candidates, key=lambda own: own.log_phase.error if own.log_phase.is_ok else math.inf)


def _log_phase(point: Point, full: Estimate, quenched: Estimate) -> Estimate:
    """From the two pressures. Z ≤ Z_pq, so zero is nearer the truth than anything above it."""
    found = Estimate(0.0, 0.0) if point.is_real else _times(_sum(full, _times(quenched, -1)), point.lattice.volume)
    return replace(found, value=min(found.value, 0.0))


def _sum(*parts: Estimate) -> Estimate:
    total = Estimate(sum(own.value for own in parts), math.hypot(*(own.error for own in parts)))
    return total.overruled_by(next((own for own in parts if not own.is_ok), total))


def _times(part: Estimate, factor: float) -> Estimate:
    return replace(part, value=factor * part.value, error=abs(factor) * part.error)
