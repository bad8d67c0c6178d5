"""The pressure and ln(Z/Z_pq) at each point of a study, by the cheapest way that is sound there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import attrgetter
from typing import NamedTuple

from comparison.analysis.outcome import Estimates, Rows
from comparison.analysis.statistics.gamma import Estimate
from comparison.methods.metropolis.method import PHASE
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.reading.notices import Notice
from comparison.severity.nodes import Node, Results
from comparison.severity.paths import NOT_RUN, ZERO, AlongMu, AlongTau, scaled
from reference import Point, exact

# An average phase that a run gives to this relative error is better than any integral would be.
SHARP_PHASE = 0.03


class Severity(NamedTuple):
    """ln(Z/Z_pq), and ln Z/V."""

    log_phase: Estimate
    pressure: Estimate


def further_jobs(study: Study, finished: Mapping[Node, Estimates]) -> list[Job]:
    """The nodes that the `study` needs next, after those that are `finished`.

    A node that several scans want gets the largest of their budgets.
    """
    jobs: dict[Node, Job] = {}
    for scan in study.scan if study.severity else ():
        results = Results(finished)
        for point in scan.points:
            severity_at(point, results)
        for node in dict.fromkeys(results.wanted):
            job = node.job(study.options(scan))
            jobs[node] = max(jobs.get(node, job), job, key=attrgetter("seconds", "samples"))
    return list(jobs.values())


def rows(study: Study, finished: Mapping[Node, Estimates]) -> tuple[Rows, list[Notice]]:
    """The rows of severity.csv for the `study` from its `finished` nodes, and a notice for each that is not `ok`."""
    # Equal models of two names make equal points, but each has its own row.
    points = {str(point): point for scan in study.scan if study.severity for point in scan.points}
    table, notices = [], []
    for point in points.values():
        log_phase, pressure = severity_at(point, Results(finished))
        worst = pressure if log_phase.is_ok else log_phase
        cells = {
            "log_phase": log_phase.value,
            "log_phase_error": log_phase.error,
            "pressure": pressure.value,
            "pressure_error": pressure.error,
            "status": worst.status,
        }
        table.append(point.columns() | cells)
        if not worst.is_ok:
            advice = "; raise --budget or --samples" if math.isfinite(worst.shortfall) else ""
            notices.append(Notice(f"The severity at {point}", "notice", worst.note + advice))
    return table, notices


def severity_at(point: Point, results: Results) -> Severity:
    """The severity at this `point`, from the `results` so far. It is exact where that is cheap, and else `sampled`."""
    # Reversing μ only swaps L and L*, so Z and Z_pq are even in μ.
    point = replace(point, mu=abs(point.mu))
    # Independent sites have the pressure of a single one.
    solved = point.one_site if point.uncoupled else point
    if exact.is_cheap(solved):
        estimates = results.of(Node("exact", solved))
        if estimates is None:
            return Severity(NOT_RUN, NOT_RUN)
        pressure = estimates.get(exact.PRESSURE, NOT_RUN)
        if pressure.is_ok:
            return Severity(_log_phase(point, pressure, estimates[exact.QUENCHED_PRESSURE]), pressure)
    return sampled(point, results)


def sampled(point: Point, results: Results, sharp: float = SHARP_PHASE) -> Severity:
    """The severity from the average phase itself, or from the integrals over μ, whichever is more precise.

    Args:
        point: A point with μ ≥ 0.
        results: The nodes that have run. Any further nodes that are needed are added to its `wanted`.
        sharp: The integral of flux's density is not needed if the average phase has a smaller relative error than
            this. With 0, the average phase is not used at all.
    """
    neutral = replace(point, mu=0)
    values, errors, _ = exact.pressures(neutral.one_site)
    one_site = Estimate(values[exact.PRESSURE], errors[exact.PRESSURE])
    # The pressure at μ = 0 is that of independent sites, plus the integral along τ.
    at_zero_mu = _sum(one_site, AlongTau("link_action", neutral).integrated(results))
    # A rise is the growth of the pressure ln Z/V from μ = 0 to the point. This one is that of Z_pq.
    quenched_rise = AlongMu("quenched_density", point).integrated(results)
    # With a real action, Z is Z_pq.
    if point.is_real:
        return Severity(ZERO, _sum(at_zero_mu, quenched_rise))
    estimates = results.of(Node("phase", point))
    if estimates is None:
        return Severity(NOT_RUN, NOT_RUN)
    phase = estimates.get(PHASE, NOT_RUN)
    routes = []
    if phase.is_ok and sharp:
        log_phase = Estimate(math.log(phase.value), phase.error / phase.value)
        # The pressure is ln Z/V = ln Z_pq/V + ln(Z/Z_pq)/V.
        routes.append(Severity(log_phase, _sum(at_zero_mu, quenched_rise, scaled(log_phase, 1 / point.lattice.volume))))
        if log_phase.error < sharp:
            return routes[0]
    rise = AlongMu("density", point).integrated(results)
    routes.append(Severity(_log_phase(point, rise, quenched_rise), _sum(at_zero_mu, rise)))
    return min(routes, key=lambda route: route.log_phase.error if route.log_phase.is_ok else math.inf)


def _log_phase(point: Point, pressure: Estimate, quenched: Estimate) -> Estimate:
    """V times the difference of the two pressures, or of their rises from μ = 0, where they are equal.

    Z ≤ Z_pq, so a value that noise puts above zero is given as zero.
    """
    if point.is_real:
        return ZERO
    log_phase = scaled(_sum(pressure, scaled(quenched, -1)), point.lattice.volume)
    return replace(log_phase, value=min(log_phase.value, 0.0))


def _sum(*parts: Estimate) -> Estimate:
    """The sum of independent estimates, with the first fault among them."""
    total = Estimate(sum(part.value for part in parts), math.hypot(*(part.error for part in parts)))
    # Each fault replaces the one before it, so the parts are taken backwards.
    return reduce(Estimate.overruled_by, reversed(parts), total)
