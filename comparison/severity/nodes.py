"""The runs that the severity needs. Each is a job like any other, but has no rows of its own in the tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from comparison.analysis.outcome import Estimates
from comparison.methods import Options
from comparison.methods.algorithm import Algorithm
from comparison.methods.exact import ExactPressure
from comparison.methods.flux import Flux
from comparison.methods.metropolis.phase_quenched import PhaseQuenched
from comparison.planning.plan import Job
from reference import Point


class Kind(NamedTuple):
    """`share` is that of the scan's budget or samples which one such run gets."""

    method: Algorithm
    share: float


# The phase-quenched density is the noisiest part. A measurement of flux is some ten times as precise.
KINDS = {
    "exact": Kind(ExactPressure(), 1),
    "phase": Kind(PhaseQuenched(), 0.25),
    "link_action": Kind(PhaseQuenched(), 0.1),
    "quenched_density": Kind(PhaseQuenched(), 0.5),
    "density": Kind(Flux(), 0.25),
}
# However small its share. That is twice what flux needs for its tuning and a first error.
FEWEST_SAMPLES = 320


class Node(NamedTuple):
    kind: str
    point: Point

    def job(self, options: Options) -> Job:
        """`options` are those of the scan that wants it."""
        method, share = KINDS[self.kind].method.configured(options), KINDS[self.kind].share
        limits = share * (options.budget or math.inf), max(share * (options.samples or math.inf), FEWEST_SAMPLES)
        job = Job(method, self.point, method.simulation(self.point), *limits, expect=None)
        return replace(job, node=self.kind, fewest_samples=FEWEST_SAMPLES)


@dataclass
class Results:
    """What the nodes that have run gave. `wanted` gathers those that were asked for in vain."""

    found: Mapping[Node, Estimates]
    wanted: dict[Node, None] = field(default_factory=dict)

    def of(self, node: Node) -> Estimates | None:
        if node not in self.found:
            self.wanted[node] = None
        return self.found.get(node)
