"""The integral of a derivative of ln Z/V along τ or μ, from zero up to a point.

A node's place is its value of the variable of integration, which is that coupling except in cold matter. The nodes
start on a fixed grid, so the points of a scan share them.
An interval is halved while its quadrature error is above the statistical error of the whole integral.
A node that is not `ok`, as within a first-order transition, is left out. The error of the wider interval then covers
the jump.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise
from statistics import fmean
from typing import Any

from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.quadrature import FEWEST_NODES, Integral, integral
from comparison.methods.metropolis.method import DENSITY, ENERGY, POLYAKOV
from comparison.methods.metropolis.phase_quenched import LINK_ACTION
from comparison.severity.nodes import Node, Results
from reference import InputError, Point, exact
from reference.observables import Key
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
# The onset is the μ at which a fugacity, or a coupling that μ raises, reaches this size.
FAINT = 0.05
# Matter is cold if the even grid would have more nodes than this below the onset.
MOST_EMPTY_NODES = 16
# A fugacity, or a path, below this size changes no pressure by as much as its least error.
NEGLIGIBLE = 1e-13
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
        self.end = self._place(getattr(point, self.axis))

    def _place(self, coupling: float) -> float:
        """The variable of integration at this value of the path's coupling."""
        return coupling

    def _coupling(self, place: float) -> float:
        """The inverse of `_place`."""
        return place

    def _changes(self, coupling: float) -> dict[str, Any]:
        """The couplings in which the point on the path with this value of its coupling differs from the end."""
        return {self.axis: coupling}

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
    def _derivative(self, point: Point, estimates: Estimates) -> Estimate:
        """The derivative by the place at a node, from the node's point and estimates."""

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
            where = f"in the {self.kind.replace('_', ' ')} at {self.axis} = {self._coupling(nearest):g}"
            return Estimate(math.nan, math.nan).resting_on(tried[nearest] if failed else NOT_RUN, where)
        result = integral(sound, self.end, is_odd=self.axis == "mu")
        if has_grid:
            self._ask(results, self._midpoints(result, sorted([0, *tried])))
        return result.estimate

    def _tried(self, results: Results) -> dict[float, Estimate]:
        """The derivative at each node on this path that has run, by its place."""
        tried = {}
        for (kind, point), estimates in results.finished.items():
            coupling = getattr(point, self.axis)
            if kind == self.kind and vars(point) == vars(self.point) | self._changes(coupling):
                tried[self._place(coupling)] = self._derivative(point, estimates)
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
            # The way from a coupling to its place and back may round, and the end may lie right at a limit.
            return self.point if place == self.end else replace(self.point, **self._changes(self._coupling(place)))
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

    def _derivative(self, point: Point, estimates: Estimates) -> Estimate:
        return estimates.get(DENSITY, NOT_RUN)


class AlongColdMu(AlongMu):
    """The same path in cold matter, which stays empty up to an onset μ₀ that may be in the hundreds.

    The place is u, with sinh cu = sinh cμ / cosh cμ₀. Above the onset it is μ less a constant. Below, it is
    proportional to the fugacity, so that one interval holds all the empty stretch. c is the smallest charge, so that
    no fugacity falls more slowly than u.
    """

    def __init__(self, kind: str, point: Point) -> None:
        onsets = _onsets(point)
        self.charge = min(charge for _, charge in onsets)
        # cosh overflows a little past 700.
        self.stretch = math.cosh(min(self.charge * min(onsets)[0], 700))
        super().__init__(kind, point)

    def _is_flat(self) -> bool:
        return self.end < NEGLIGIBLE

    def _place(self, coupling: float) -> float:
        return math.asinh(math.sinh(self.charge * coupling) / self.stretch) / self.charge

    def _coupling(self, place: float) -> float:
        """It has nine decimals, since it names a folder."""
        return round(math.asinh(math.sinh(self.charge * place) * self.stretch) / self.charge, 9)

    def _derivative(self, point: Point, estimates: Estimates) -> Estimate:
        mu_by_place = math.tanh(self.charge * point.mu) / math.tanh(self.charge * self._place(point.mu))
        return scaled(super()._derivative(point, estimates), mu_by_place)


def is_cold(point: Point) -> bool:
    """Whether the path along μ to this `point` starts with a long empty stretch."""
    onsets = _onsets(point)
    return bool(onsets) and min(onsets)[0] * max(charge for _, charge in onsets) > MOST_EMPTY_NODES * MU_SPACING


def _onsets(point: Point) -> list[tuple[float, float]]:
    """For each quark or link that μ favours, the μ at which it reaches FAINT, and the modulus of its charge."""
    model = point.model
    at_zero_mu = [(quark.kappa_factor * point.kappa, abs(quark.charge)) for quark in model.quarks]
    at_zero_mu.append((model.anisotropy * point.tau, abs(model.link_charge)))
    return [(-math.log(size / FAINT) / charge, charge) for size, charge in at_zero_mu if size and charge]


class AlongTau(Path):
    """The derivative is that of ln Z_pq/V, which is a node's `link_action` over τ. The path lies at μ = 0."""

    axis = "tau"

    def _is_flat(self) -> bool:
        return self.point.uncoupled

    def _grid_place(self, number: int) -> float:
        """The grid is even at small τ and widens further out. A place has six digits, since it names a folder."""
        return float(f"{math.sinh(TAU_SPACING * number) / sum(self.point.link_factors):.6g}")

    def _derivative_at_zero(self) -> Estimate:
        """At τ = 0 the sites are independent, so each direction gives its factor times the square of one site's ⟨L⟩."""
        loop = _on_one_site(self.point)[POLYAKOV]
        return Estimate(sum(self.point.link_factors) * loop**2, 0.0)

    def _derivative(self, point: Point, estimates: Estimates) -> Estimate:
        return scaled(estimates.get(LINK_ACTION, NOT_RUN), 1 / point.tau)


class AlongLambda(AlongTau):
    """The path for Z itself at μ = 0, where linear links change sign. It needs flux, which gives only the whole energy.

    That is a derivative by a common factor λ on τ and κ, so κ grows along the path in proportion to τ. The energy of
    independent sites is taken off, and the integral is ln Z/V - ln Z₁ as before.
    """

    def _changes(self, coupling: float) -> dict[str, Any]:
        return {"tau": coupling, "kappa": self.point.kappa * (coupling / self.point.tau)}

    def _derivative_at_zero(self) -> Estimate:
        return ZERO

    def _derivative(self, point: Point, estimates: Estimates) -> Estimate:
        energy = estimates.get(ENERGY, NOT_RUN)
        of_links = replace(energy, value=energy.value - _on_one_site(point)[ENERGY])
        return scaled(of_links, -1 / point.tau)


@cache
def _on_one_site(point: Point) -> dict[Key, float]:
    """The exact values on a single site with the couplings of this `point`."""
    return exact.solve(point.one_site).values
