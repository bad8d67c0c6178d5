"""Which method's values a job is held against, and whether it gets a verdict at all.

A method can be the truth if it has an `authority`: 1 for flux, 2 for `exact`, and far more for the suite's stored
values. It qualifies at a point if all of its deciding observables have the status `ok` there.
"""

from __future__ import annotations

from typing import NamedTuple

from comparison.analysis.outcome import Outcome
from comparison.judging.verdicts import fault_in
from comparison.planning.plan import Job


class Analysed(NamedTuple):
    """A job with its outcome."""

    job: Job
    outcome: Outcome

    @property
    def authority(self) -> int:
        """The authority of the job's method, which is 0 if it cannot be the truth."""
        return self.job.method.authority

    @property
    def shortfall(self) -> float:
        """How many times as many samples it needs to qualify as the truth, or 0 if it does qualify."""
        fault = fault_in(self.job.point, self.outcome.estimates)
        return fault.shortfall if fault else 0


def truth_for(judged: Analysed, at_point: list[Analysed]) -> Analysed | None:
    """The highest authority that qualifies, or else the one that the shortest extension would mend.

    The result is None if no job has an authority, or if the best one is the judged job itself.

    Args:
        judged: The job that needs a truth.
        at_point: All jobs at its point.
    """
    candidates = [other for other in at_point if other.authority and other.outcome.estimates]
    # A job must not become its own truth while there is a higher authority, even a faulty one, in two cases: the study
    # expects a verdict of it, or it is an authority that does not qualify.
    if judged.job.expect or (judged.authority and judged.shortfall):
        candidates = [other for other in candidates if other.authority > judged.authority] or candidates
    truth = min(candidates, key=lambda other: (other.shortfall, -other.authority), default=judged)
    return None if truth is judged else truth


def gets_a_verdict(judged: Analysed, truth: Analysed | None) -> bool:
    """Whether the job `judged` has a row in verdicts.csv.

    An authority has one only against a higher `truth`, or if the study expects a verdict of it.
    """
    return bool(not judged.authority or judged.job.expect or (truth and truth.authority > judged.authority))
