"""Sampling in passes. What one pass finds decides which runs go on, and which nodes the severity needs next.

The severity is ln(Z/Z_pq). It is an integral over a coupling, and a node is the run at one point of the integrand.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from comparison.analysis.outcome import Estimates
from comparison.judging import extension
from comparison.judging.tables import node_results, rows_of
from comparison.planning.plan import Job
from comparison.planning.study import Study
from comparison.running.campaign import Campaign
from comparison.severity import routes
from comparison.severity.nodes import Node
from comparison.storage import manifest
from reference.errors import log


def sample(
    campaign: Campaign, study: Study, jobs: list[Job], folder: Path, meanwhile: Callable[[], object]
) -> list[Job]:
    """Run every pass, and return the jobs as they ended, followed by the severity's nodes.

    Args:
        campaign: Does the sampling.
        study: The one that is run.
        jobs: Its jobs as they were planned.
        folder: That of the run.
        meanwhile: Called once, while the workers start.
    """
    node_estimates: dict[Node, Estimates] = {}
    nodes = routes.further_jobs(study, node_estimates)
    if nodes:
        manifest.write(folder, study, jobs + nodes, finished=False)
    campaign.run(study, jobs + nodes, folder, meanwhile)

    # With `max_budget`, a run gets more time while its verdict is inconclusive for lack of samples.
    going_on = [job for job in jobs if job.seconds < job.most_seconds]
    while going_on:
        points = {job.point for job in going_on}
        at_those_points = [job for job in jobs if job.point in points]
        rows, _ = rows_of(study, at_those_points, folder, campaign.failures, _in_turn)
        if going_on := extension.extended(at_those_points, rows):
            log.info("Going on with %d runs whose verdicts are still open.", len(going_on))
            campaign.run(study, going_on, folder)
            # `side_of` names a job by its method and point, so each job that went on replaces its shorter self.
            longer = {extension.side_of(job): job for job in going_on}
            jobs = [longer.get(extension.side_of(job), job) for job in jobs]

    # Each batch of nodes shows where the severity's integrals need more of them.
    latest = nodes
    while latest:
        node_estimates |= node_results(study, latest, folder, campaign.failures, _in_turn)
        if latest := routes.further_jobs(study, node_estimates):
            log.info("The severity needs %d more runs.", len(latest))
            nodes = nodes + latest
            manifest.write(folder, study, jobs + nodes, finished=False)
            campaign.run(study, latest, folder)
    return jobs + nodes


def _in_turn(calls: list[Callable]) -> list:
    """Calls the functions one by one. While the workers run, this process has threads, so it must not fork."""
    return [call() for call in calls]
