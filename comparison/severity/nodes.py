"""The runs that the severity needs, called nodes. Each is a job like any other, but has no rows in the tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from comparison.analysis.outcome import Estimates
from comparison.methods import Options
from comparison.methods.exact import ExactPressure
from comparison.methods.flux import Flux
from comparison.methods.metropolis.phase_quenched import PhaseQuenched
from comparison.planning.plan import Job
from reference import Point

# For each kind of node, its method and its share of the budget or samples that the scan gives to one point.
# `phase` measures the average phase, `link_action` the integrand along τ, and the densities the integrands along μ.
# Where the links change sign, Z has its own integrand along τ, the `energy`.
# The phase-quenched density is the noisiest part. A measurement of flux is some ten times as precise.
KINDS = {
    "exact": (ExactPressure, 1),
    "phase": (PhaseQuenched, 0.25),
    "link_action": (PhaseQuenched, 0.1),
    "quenched_density": (PhaseQuenched, 0.5),
    "density": (Flux, 0.25),
    "energy": (Flux, 0.25),
}
# A node gets this many samples however small its share. It is twice what flux needs for its tuning and a first error.
FEWEST_SAMPLES = 320


class Node(NamedTuple):
    """One run: its `kind`, which is a key of KINDS, and its `point`."""

    kind: str
    point: Point

    def job(self, options: Options) -> Job:
        """The job that runs this node, with the `options` of the scan that wants it."""
        method_class, share = KINDS[self.kind]
        method = method_class().configured(options)
        return Job(
            method,
            self.point,
            method.simulation(self.point),
            # A limit that the scan does not set is infinite.
            seconds=share * (options.budget or math.inf),
            samples=max(share * (options.samples or math.inf), FEWEST_SAMPLES),
            expect=None,
            node=self.kind,
            fewest_samples=FEWEST_SAMPLES,
        )


class Results:
    """The estimates of the nodes that are `finished`. It lists as `wanted` the other nodes that it is asked for."""

    def __init__(self, finished: Mapping[Node, Estimates]) -> None:
        self.finished = finished
        self.wanted: list[Node] = []

    def of(self, node: Node) -> Estimates | None:
        """The estimates of this `node`, or None if it has yet to run."""
        if node not in self.finished:
            self.wanted.append(node)
        return self.finished.get(node)
