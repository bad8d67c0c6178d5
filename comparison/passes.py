"""Sampling in passes. What one pass finds decides which runs go on, and which nodes the severity needs next."""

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
    """Returns the jobs with the severity's nodes after them. `meanwhile` is for the first pass."""
    found: dict[Node, Estimates] = {}
    nodes = routes.further_jobs(study, found)
    if nodes:
        manifest.write(folder, study, jobs + nodes, finished=False)
    campaign.run(study, jobs + nodes, folder, meanwhile)
    going_on = [job for job in jobs if job.seconds < job.most_seconds]
    while going_on:
        points = {job.point for job in going_on}
        here = [job for job in jobs if job.point in points]
        rows, _ = rows_of(study, here, folder, campaign.failures, _in_turn)
        if going_on := extension.extended(here, rows):
            log.info("Going on with %d runs whose verdicts are still open.", len(going_on))
            campaign.run(study, going_on, folder)
            longer = {extension.side_of(job): job for job in going_on}
            jobs = [longer.get(extension.side_of(job), job) for job in jobs]
    latest = nodes
    while latest:
        found |= node_results(study, latest, folder, campaign.failures, _in_turn)
        if latest := routes.further_jobs(study, found):
            log.info("The severity needs %d more runs.", len(latest))
            manifest.write(folder, study, jobs + (nodes := nodes + latest), finished=False)
            campaign.run(study, latest, folder)
    return jobs + nodes


def _in_turn(calls: list[Callable]) -> list:
    """The workers' threads forbid forks."""
    return [call() for call in calls]
