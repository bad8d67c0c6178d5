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
from reference.statuses import Status

# An average phase that a run gives to this relative error is better than any integral would be.
SHARP_PHASE = 0.03
NO_PRESSURE = Estimate(math.nan, math.nan).flagged(
    Status.UNCONVERGED, "log_phase holds, but at complex couplings the pressure needs a lattice that exact can solve"
)


class Severity(NamedTuple):
    """ln(Z/Z_pq), and ln Z/V."""

    log_phase: Estimate
    pressure: Estimate


def further_jobs(study: Study, finished: Mapping[Node, Estimates]) -> list[Job]:
    """The nodes that the `study` needs next, after those that are `finished`.

    A node that several scans want gets the largest of their budgets.
    """
    jobs: dict[Node, Job] = {}
    for scan in filter(attrgetter("severity"), study.scan):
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
    points = {str(point): point for scan in study.scan if scan.severity for point in scan.points}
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
    point = replace(point, mu=-point.mu if point.mu.real < 0 else point.mu)
    # Independent sites have the pressure of a single one.
    solved = point.one_site if point.uncoupled and not point.model.is_gauge else point
    # In a gauge theory only the correlators can make `exact` slow, and no other way is open.
    if point.model.is_gauge or exact.is_cheap(solved):
        estimates = results.of(Node("exact", solved))
        if estimates is None:
            return Severity(NOT_RUN, NOT_RUN)
        pressure = estimates.get(exact.PRESSURE, NOT_RUN)
        if pressure.is_ok or point.model.is_gauge:
            return Severity(_log_phase(point, pressure, estimates.get(exact.QUENCHED_PRESSURE, NOT_RUN)), pressure)
    return _at_complex_couplings(point, results) if point.is_complex else sampled(point, results)


def _at_complex_couplings(point: Point, results: Results) -> Severity:
    """The average phase, if a run resolves it. The integrals need flux, so there is no pressure."""
    if point.is_real:
        return Severity(ZERO, NO_PRESSURE)
    phase = (results.of(Node("phase", point)) or {}).get(PHASE, NOT_RUN)
    return Severity(_logarithm(phase), NO_PRESSURE)


def _logarithm(phase: Estimate) -> Estimate:
    """ln of the average `phase`. It has no value unless the phase is `ok`."""
    if not phase.is_ok:
        return replace(phase, value=math.nan, error=math.nan)
    return Estimate(math.log(phase.value), phase.error / phase.value)


def sampled(point: Point, results: Results, sharp: float = SHARP_PHASE) -> Severity:
    """The severity from the average phase itself, or from the integrals over μ, whichever is more precise.

    Args:
        point: A point of a spin model, with real couplings and μ ≥ 0.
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
        log_phase = _logarithm(phase)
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
