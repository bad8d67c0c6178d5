"""What one shared simulation says about the transition in τ: smooth curves, their peaks, a histogram and zeros."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from comparison.analysis.chains import estimate_row
from comparison.analysis.history import History
from comparison.analysis.outcome import Rows
from comparison.analysis.statistics.gamma import Estimate, estimate
from comparison.analysis.statistics.linear import Linear
from comparison.methods.flux import fisher_zeros, weighted
from comparison.methods.flux.any_tau import AnyTau
from comparison.methods.flux.checks import FEWEST_ROUND_TRIPS, checked_estimates
from reference import Point
from reference.observables import BULK, MOMENTS, PEAKED, Key, from_means
from reference.peaks import Peak
from reference.sampling import DRAWN
from reference.statuses import Status

# Enough for a smooth line, since they are closest where the curves change fastest.
CURVE_POINTS = 33
HISTOGRAM_BINS = 40
# A curve has a peak if it falls by this many errors on both sides.
CLEAR_FALL = 4
# The step of the differences at a peak, in units of one over the width of N. A peak is about 1 wide.
DIFFERENCE = 0.05
NEWTON_STEPS = 3


def tables(point: Point, taus: Sequence[float], warm: History) -> dict[str, Rows]:
    """`point` has the first of `taus`. Nothing comes of a run that has not crossed its range often enough."""
    if f"{DRAWN}links" not in warm.data or weighted.round_trips(warm) < FEWEST_ROUND_TRIPS:
        return {}
    run = AnyTau(point, taus, warm)
    if len(known := run.known_offsets()) < 2:
        return {}
    found = _curves(run, known[list(map(run.gives_moments, known))]) if len(taus) > 1 else {}
    if nearest := fisher_zeros.nearest(run, known):
        found["zeros"] = [_zeros_row(point, nearest) | {"round_trips": weighted.round_trips(warm)}]
        found["histograms"] = _histogram(run, nearest[0].real.value)
    return found


def _curves(run: AnyTau, known: np.ndarray) -> dict[str, Rows]:
    if len(known) < 2:
        return {}
    # Equal steps in this length change the distribution of N equally.
    length = np.cumsum([run.moments_of_links(offset)[1] for offset in known])
    offsets = np.interp(np.linspace(length[0], length[-1], CURVE_POINTS), length, known)
    curves = _Curves(run)
    rows = [
        {"tau": run.at(offset).tau, "first_tau": run.point.tau} | estimate_row(key, result)
        for offset in offsets
        for key, result in curves.estimates(offset).items()
        if key.observable in BULK
    ]
    return {"reweighted": rows, "transitions": [row for name in PEAKED for row in curves.peak(Key(name), offsets)]}


class _Curves:
    def __init__(self, run: AnyTau) -> None:
        self.run, self._binned = run, cache(lambda offset: weighted.for_errors(run.plain(offset)))

    def values(self, offset: float) -> dict[Key, Linear]:
        return from_means(self.run.at(offset), self._binned(offset).means(MOMENTS))

    def estimates(self, offset: float) -> dict[Key, Estimate]:
        found = checked_estimates(self.run.at(offset), self.run.plain(offset))
        if self.run.gives_moments(offset):
            return found
        return {
            key: own.flagged(Status.TRUNCATION, "the sampled couplings lie too far apart") for key, own in found.items()
        }

    def peak(self, key: Key, offsets: np.ndarray) -> Rows:
        """The row of transitions.csv, if the curve has a peak. Its position is where the slope vanishes."""
        curve = [self.values(offset)[key] for offset in offsets]
        top = int(np.argmax([value.value for value in curve]))
        falls = [_estimate(curve[top] - curve[end]) for end in (0, -1)]
        if not all(fall.value > CLEAR_FALL * fall.error for fall in falls):
            return []
        offset, step = offsets[top], DIFFERENCE / self.run.moments_of_links(offsets[top])[1]
        for _ in range(NEWTON_STEPS):
            before, here, after = (self.values(offset + shift)[key] for shift in (-step, 0, step))
            vertex = offset - step * (after - before) / (2 * (after - 2 * here + before).value)
            if not offsets[top - 1] <= (offset := vertex.value) <= offsets[top + 1]:
                return []
        position, height, tau = _estimate(vertex), self.estimates(offset)[key], self.run.at(offset).tau
        peak = Peak(tau, tau * position.error, height.value, height.error)
        row = peak._asdict() | {"observable": key.observable, "source": "reweighted"}
        return [row] if position.is_ok and height.is_ok else []


def _zeros_row(point: Point, nearest: list[fisher_zeros.Zero]) -> dict[str, object]:
    first, *others = nearest
    found = {"position": _estimate(first.real), "imaginary": _estimate(first.imaginary)}
    if others:
        found["ratio"] = _estimate(others[0].imaginary / first.imaginary)
    row = {name: part.value for name, part in found.items()} | {f"{name}_error": found[name].error for name in found}
    tau = point.tau * np.exp(row["position"])
    status = next((part.status for part in found.values() if not part.is_ok), "ok")
    return row | {"position": tau, "position_error": tau * row["position_error"], "status": status}


def _histogram(run: AnyTau, offset: float) -> Rows:
    """The density of N/V. A bin holds a whole number of values of N, and its edges lie between them."""
    size = max(1, round(np.ptp(run.links) / HISTOGRAM_BINS))
    bins, volume = (run.links - run.links[0]) // size, run.point.lattice.volume
    numbers = np.unique(bins)
    densities = map(_estimate, run.means(offset, (bins == numbers[:, None]) * volume / size))
    centres = (run.links[0] + size * numbers + (size - 1) / 2) / volume
    return [
        {"tau": run.at(offset).tau, "links": centre, "value": density.value, "error": density.error}
        for centre, density in zip(centres, densities, strict=True)
    ]


def _estimate(quantity: Linear) -> Estimate:
    return estimate(list(quantity.samples()))
