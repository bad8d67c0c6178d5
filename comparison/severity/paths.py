"""The integral of a derivative of ln Z/V along τ or μ, from zero up to a point.

The nodes start on a fixed grid, so the points of a scan share them. An interval is halved while its error is above
the statistical one. A node that is not `ok`, as within a first-order transition, is left out, and the error of the
wider interval then covers the jump.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.quadrature import FEWEST_NODES, Integral, integral
from comparison.methods.metropolis.phase_quenched import LINK_ACTION
from comparison.severity.nodes import Node, Results
from reference import InputError, Point, exact
from reference.observables import Key
from reference.statuses import Status

# Of the grid: in μ times the largest charge, and in asinh Σ τ±ν. With these a smooth integral is good to about 10⁻³.
MU_SPACING, TAU_SPACING = 0.5, 0.2
# A first-order transition leaves a gap of about this share of the spacing, in which no node is `ok`.
FINEST = 1 / 16
# An interval whose error is under this share of the whole integral is good enough.
PRECISE = 3e-4
# Where the nodes at the end are not `ok`, the path goes on by up to this many, to reach the other side.
MOST_BEYOND = 2
# The grid in τ is not quite even, so widths that differ by a factor of two are told apart by this.
NEARLY_TWICE = 1.5
NOT_RUN = Estimate(math.nan, math.nan, status=Status.SHORT, note="the run gave no samples")


@dataclass(frozen=True)
class Path:
    """Towards `point`, with nodes of one `kind`. Those of `link_action` lie along τ, and the densities along μ > 0."""

    kind: str
    point: Point

    @property
    def axis(self) -> str:
        return "tau" if self.kind == "link_action" else "mu"

    @property
    def end(self) -> float:
        return getattr(self.point, self.axis)

    def integrated(self, results: Results) -> Estimate:
        """It also asks `results` for the nodes that would improve it."""
        if self.point.uncoupled if self.axis == "tau" else self.point.is_neutral:
            return Estimate(0.0, 0.0)
        tried = self._tried(results)
        sound = {0.0: self._at_zero()} | {place: own for place, own in tried.items() if own.is_ok}
        missing = self._ask(results, self._grid(sound))
        if not self._suffice(sound):
            faults = [(place, own) for place, own in sorted(tried.items()) if not own.is_ok]
            place, fault = min(faults, key=lambda pair: abs(pair[0] - self.end), default=(self.end, NOT_RUN))
            return Estimate(math.nan, math.nan).resting_on(
                fault, f"in the {self.kind.replace('_', ' ')} at {self.axis} = {place:g}"
            )
        found = integral(sound, self.end, is_odd=self.axis == "mu")
        if not missing:
            self._ask(results, self._halves(found, sorted([0, *tried])))
        return found.estimate

    def _suffice(self, sound: dict[float, Estimate]) -> bool:
        return max(sound) >= self.end and len(sound) >= FEWEST_NODES

    def _tried(self, results: Results) -> dict[float, Estimate]:
        """The derivative at each node on this path that has run."""
        tried = {}
        for (kind, point), estimates in results.found.items():
            if kind == self.kind and self._fixed(point) == self._fixed(self.point):
                own = estimates.get(LINK_ACTION if self.axis == "tau" else Key("density"), NOT_RUN)
                scale = point.tau if self.axis == "tau" else 1
                tried[getattr(point, self.axis)] = replace(own, value=own.value / scale, error=own.error / scale)
        return tried

    def _fixed(self, point: Point) -> dict[str, object]:
        return {name: value for name, value in vars(point).items() if name != self.axis}

    def _at_zero(self) -> Estimate:
        """Without links, each direction has the product of two single sites' loops."""
        if self.axis == "mu":
            return Estimate(0.0, 0.0)
        loop = exact.solve(self.point.one_site).values[Key("polyakov")]
        return Estimate(sum(self.point.link_factors) * loop**2, 0.0)

    def _place(self, number: int) -> float:
        if self.axis == "tau":
            return float(f"{math.sinh(TAU_SPACING * number) / sum(self.point.link_factors):.6g}")
        model = self.point.model
        return number * MU_SPACING / max(abs(model.link_charge), *(abs(quark.charge) for quark in model.quarks))

    def _grid(self, sound: dict[float, Estimate]) -> list[float]:
        """Up to the node after the end's interval. Where the couplings' limits cut that short, the end is a node."""
        last = FEWEST_NODES - 1
        while self._place(last - 1) < self.end:
            last += 1
        # Only once some have run, and too few of them were sound.
        beyond = MOST_BEYOND if len(sound) > 1 and not self._suffice(sound) else 0
        places = [0.0, *filter(self._at, map(self._place, range(1, last + beyond + 1)))]
        places += [self.end] if places[-1] < self.end else []
        while len(places) < FEWEST_NODES:
            places = sorted(places + [(low + high) / 2 for low, high in pairwise(places)])
        return places[1:]

    def _halves(self, found: Integral, tried: list[float]) -> Iterator[float]:
        """The middle of each rough interval, and of any interval twice as wide whose nodes it uses.

        Where runs inside an interval have failed, they mark a gap. Its two sides are then halved, to narrow it.
        """
        enough = max(found.statistical, PRECISE * abs(found.value))
        for rough in filter(lambda interval: interval.error > enough, found.intervals):
            for low, high in pairwise(rough.used):
                if low == rough.start or low >= 0 and high - low > NEARLY_TWICE * (rough.end - rough.start):
                    inside = [place for place in tried if low <= place <= high]
                    sides = sorted({tuple(inside[:2]), tuple(inside[-2:])})
                    yield from ((a + b) / 2 for a, b in sides if b - a > NEARLY_TWICE * FINEST * self._place(1))

    def _at(self, place: float) -> Point | None:
        """None past the couplings' limits."""
        with suppress(InputError):
            return replace(self.point, **{self.axis: place})  # type: ignore[arg-type]
        return None

    def _ask(self, results: Results, places: Iterable[float]) -> bool:
        """Returns whether any has not run."""
        return None in [results.of(Node(self.kind, point)) for point in map(self._at, places) if point]
