"""The integral of a derivative of ln Z/V along τ or μ, from zero up to a point.

A node's place is its value of that coupling. The nodes start on a fixed grid, so the points of a scan share them.
An interval is halved while its quadrature error is above the statistical error of the whole integral.
A node that is not `ok`, as within a first-order transition, is left out. The error of the wider interval then covers
the jump.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.quadrature import FEWEST_NODES, Integral, integral
from comparison.methods.metropolis.method import DENSITY, POLYAKOV
from comparison.methods.metropolis.phase_quenched import LINK_ACTION
from comparison.severity.nodes import Node, Results
from reference import InputError, Point, exact
from reference.statuses import Status

# One grid is even in μ times the model's largest charge. The other is even in asinh of the sum of the couplings on a
# site's links, which is 2dτ on an isotropic lattice. With these steps a smooth integral is good to about 10⁻³.
MU_SPACING, TAU_SPACING = 0.5, 0.2
# Halving stops at this share of the grid's first step. A first-order transition leaves a gap about that wide, in which
# no node is `ok`.
FINEST = 1 / 16
# An interval whose error is under this share of the whole integral is good enough.
PRECISE = 3e-4
# Where the nodes at the end are not `ok`, the path goes on by up to this many, to reach the other side.
MOST_BEYOND = 2
# The grid in τ is not quite even, so widths that differ by a factor of two are told apart by this factor.
NEARLY_TWICE = 1.5
ZERO = Estimate(0.0, 0.0)
NOT_RUN = Estimate(math.nan, math.nan, status=Status.SHORT, note="the run gave no samples")


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """The `estimate` times an exact `factor`."""
    return replace(estimate, value=factor * estimate.value, error=abs(factor) * estimate.error)


class Path(ABC):
    """The path along the coupling `axis` that ends at this `point`, with nodes of this `kind`."""

    axis: str

    def __init__(self, kind: str, point: Point) -> None:
        self.kind, self.point = kind, point
        self.end = getattr(point, self.axis)

    @abstractmethod
    def _is_flat(self) -> bool:
        """Whether ln Z is the same all along the path."""

    @abstractmethod
    def _grid_place(self, number: int) -> float:
        """The place of the fixed grid's node with this number."""

    @abstractmethod
    def _derivative_at_zero(self) -> Estimate:
        """The derivative where the path starts. It is known exactly, and needs no run."""

    @abstractmethod
    def _derivative(self, place: float, estimates: Estimates) -> Estimate:
        """The derivative at a node, from the node's estimates."""

    def integrated(self, results: Results) -> Estimate:
        """The integral from the `results` so far. It also asks them for the nodes that would improve it."""
        if self._is_flat():
            return ZERO
        tried = self._tried(results)
        sound = {0.0: self._derivative_at_zero()} | {place: tried[place] for place in tried if tried[place].is_ok}
        has_enough = max(sound) >= self.end and len(sound) >= FEWEST_NODES
        # The path goes on past its end only once some nodes have run, and too few of them were sound.
        beyond = MOST_BEYOND if len(sound) > 1 and not has_enough else 0
        # Intervals are halved only once the whole fixed grid has run.
        has_grid = self._ask(results, self._grid(beyond))
        if not has_enough:
            # There is no integral. The result takes the fault of the failed node that is nearest to the end.
            failed = sorted(tried.keys() - sound)
            nearest = min(failed, key=lambda place: abs(place - self.end), default=self.end)
            where = f"in the {self.kind.replace('_', ' ')} at {self.axis} = {nearest:g}"
            return Estimate(math.nan, math.nan).resting_on(tried[nearest] if failed else NOT_RUN, where)
        result = integral(sound, self.end, is_odd=self.axis == "mu")
        if has_grid:
            self._ask(results, self._midpoints(result, sorted([0, *tried])))
        return result.estimate

    def _tried(self, results: Results) -> dict[float, Estimate]:
        """The derivative at each node on this path that has run, by its place."""
        tried = {}
        for (kind, point), estimates in results.finished.items():
            place = getattr(point, self.axis)
            # A node is on this path if its point differs from ours only in the path's coupling.
            if kind == self.kind and vars(point) == vars(self.point) | {self.axis: place}:
                tried[place] = self._derivative(place, estimates)
        return tried

    def _grid(self, beyond: int) -> list[float]:
        """The places of the fixed grid, without 0, which needs no run.

        They go one node past the interval that holds the end, since that interval's cubic uses it, and `beyond` more.
        """
        # `last` is the number of the last node, counting from 0.
        last = FEWEST_NODES - 1
        while self._grid_place(last - 1) < self.end:
            last += 1
        # The filter drops the places past the couplings' limits.
        places = list(filter(self._point_at, map(self._grid_place, range(last + beyond + 1))))
        # Where the couplings' limits cut the grid short, the end itself is a node, and the steps may have to be halved.
        if places[-1] < self.end:
            places.append(self.end)
        while len(places) < FEWEST_NODES:
            places = sorted(places + list(map(fmean, pairwise(places))))
        return places[1:]

    def _midpoints(self, result: Integral, tried: list[float]) -> Iterator[float]:
        """The places of the new nodes that would improve the `result`.

        An interval is rough if its quadrature error is too large. It is then halved, and so is any neighbour that is
        twice as wide and whose nodes enter that error. Failed runs inside an interval mark a gap. The stretches on the
        two sides of the gap are then halved, to narrow it. `tried` has the places of all runs, failed or not.
        """
        enough = max(result.statistical, PRECISE * abs(result.value))
        # A stretch is halved only if it is about twice the FINEST width or more.
        finest = NEARLY_TWICE * FINEST * self._grid_place(1)
        for rough in (interval for interval in result.intervals if interval.error > enough):
            for low, high in pairwise(rough.used):
                # Places below 0 are only mirror images, which the quadrature adds for an odd function.
                is_wider = low >= 0 and high - low > NEARLY_TWICE * (rough.end - rough.start)
                if low == rough.start or is_wider:
                    # These are the interval's ends and any failed runs between them. Without such runs, the first two
                    # and the last two are the same pair.
                    inside = [place for place in tried if low <= place <= high]
                    yield from ((a + b) / 2 for a, b in (inside[:2], inside[-2:]) if b - a > finest)

    def _point_at(self, place: float) -> Point | None:
        """The point at this place, or None past the couplings' limits."""
        try:
            return replace(self.point, **{self.axis: place})  # type: ignore[arg-type]
        except InputError:
            return None

    def _ask(self, results: Results, places: Iterable[float]) -> bool:
        """Asks for the nodes at all these places, and returns whether they have all run."""
        return None not in [results.of(Node(self.kind, point)) for point in map(self._point_at, places) if point]


class AlongMu(Path):
    """The derivative is the density, which is odd in μ. The path lies at μ > 0."""

    axis = "mu"

    def _is_flat(self) -> bool:
        return self.point.is_neutral

    def _grid_place(self, number: int) -> float:
        model = self.point.model
        return number * MU_SPACING / max(abs(model.link_charge), *(abs(quark.charge) for quark in model.quarks))

    def _derivative_at_zero(self) -> Estimate:
        return ZERO

    def _derivative(self, place: float, estimates: Estimates) -> Estimate:
        return estimates.get(DENSITY, NOT_RUN)


class AlongTau(Path):
    """The derivative is -⟨S⟩/(τV), where S is the links' part of the action. The path lies at μ = 0.

    A node's `link_action` is -⟨S⟩/V.
    """

    axis = "tau"

    def _is_flat(self) -> bool:
        return self.point.uncoupled

    def _grid_place(self, number: int) -> float:
        """The grid is even at small τ and widens further out. A place has six digits, since it names a folder."""
        return float(f"{math.sinh(TAU_SPACING * number) / sum(self.point.link_factors):.6g}")

    def _derivative_at_zero(self) -> Estimate:
        """At τ = 0 the sites are independent, so each direction gives its factor times the square of one site's ⟨L⟩."""
        loop = exact.solve(self.point.one_site).values[POLYAKOV]
        return Estimate(sum(self.point.link_factors) * loop**2, 0.0)

    def _derivative(self, place: float, estimates: Estimates) -> Estimate:
        return scaled(estimates.get(LINK_ACTION, NOT_RUN), 1 / place)
