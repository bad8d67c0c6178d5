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
from comparison.severity.paths import (
    NEGLIGIBLE,
    NOT_RUN,
    ZERO,
    AlongColdMu,
    AlongLambda,
    AlongMu,
    AlongTau,
    is_cold,
    scaled,
)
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
        # The two share a status, so a pressure is given only if it holds.
        pressure = pressure if pressure.is_ok else NOT_RUN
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
            advice += "; the pressure holds" if pressure.is_ok else ""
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
    # In cold matter the quarks play no part at μ = 0. Without them, all such points share the nodes there.
    neutral = replace(point, mu=0)
    neutral = neutral if neutral.field > NEGLIGIBLE else replace(neutral, kappa=0)
    values, errors, _ = exact.pressures(neutral.one_site)
    one_site = Estimate(values[exact.PRESSURE], errors[exact.PRESSURE])
    along_mu = AlongColdMu if is_cold(point) else AlongMu

    # The pressure is that of independent sites at μ = 0, plus an integral along τ there, plus one along μ.
    def in_tau(quenched: bool) -> Estimate:
        path = AlongTau("link_action", neutral) if quenched or neutral.is_real else AlongLambda("energy", neutral)
        return path.integrated(results)

    def in_mu(quenched: bool) -> Estimate:
        return along_mu("quenched_density" if quenched else "density", point).integrated(results)

    def pressure(quenched: bool) -> Estimate:
        return _sum(one_site, in_tau(quenched), in_mu(quenched))

    # With a real action, Z is Z_pq.
    if point.is_real:
        return Severity(ZERO, pressure(quenched=True))
    estimates = results.of(Node("phase", point))
    if estimates is None:
        return Severity(NOT_RUN, NOT_RUN)
    measured = _logarithm(estimates.get(PHASE, NOT_RUN)) if sharp else NOT_RUN
    is_sharp = measured.is_ok and measured.error < sharp
    # Flux is far more precise for an equation of state, and needs no phase-quenched integral beside it.
    if is_sharp and (is_cold(point) or point.model.has_linear_links):
        return Severity(measured, pressure(quenched=False))
    # The pressure is ln Z/V = ln Z_pq/V + ln(Z/Z_pq)/V.
    by_phase = _sum(pressure(quenched=True), scaled(measured, 1 / point.lattice.volume))
    if is_sharp:
        return Severity(measured, by_phase)
    # With a real action at μ = 0, the two pressures share their integral along τ, and its error.
    legs = [in_mu] if neutral.is_real else [in_tau, in_mu]
    integrated = _log_phase(point, *(_sum(*(leg(quenched) for leg in legs)) for quenched in (False, True)))
    return Severity(_best(integrated, measured), _best(pressure(quenched=False), by_phase))


def _best(*estimates: Estimate) -> Estimate:
    """The most precise one that is `ok`, or else the first."""
    return min(estimates, key=lambda estimate: estimate.error if estimate.is_ok else math.inf)


def _log_phase(point: Point, pressure: Estimate, quenched: Estimate) -> Estimate:
    """V times the difference of the two pressures, or of the integrals in which they differ.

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
