"""What a Langevin run says about itself, without the truth. Verdicts never use any of this."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from comparison.analysis.chains import at_zero_step
from comparison.analysis.history import History
from comparison.analysis.outcome import Rows
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.statistics.gamma import FEWEST_INDEPENDENT, Estimate, estimate
from reference import Point
from reference.probes import DRIFT_EDGES, FEWEST_SITES, IMAGINARY_EDGES, ZERO_EDGES, looks_for

# The drift's tail is read between these multiples of its bound at real angles.
TAIL_FROM, TAIL_TO = 1.0, 8.0
# A tail that was not seen counts as absent only if the run would have seen this share of sites beyond 2 TAIL_FROM.
# The faintest tail at a failure in the atlas is about three times as large.
FAINTEST_TAIL = 2e-5
# The cut-off lies on the boundary term's plateau. At the wide angle, the drift is e times its size at real angles.
BOUNDARY_CUT, WIDE_ANGLE = 2.0, 1.0
# Enough to show the sectors in a small panel.
SCATTER_POINTS = 200


class Rule(NamedTuple):
    """A diagnostic warns and fails when its number is above these."""

    number: str
    warn: float
    fail: float

    def result(self, value: float) -> str:
        return "pass" if value <= self.warn else "warn" if value <= self.fail or math.isnan(value) else "fail"


RULES = {
    "drift_tail": Rule("1/α, where the share of sites with a drift above u falls as u^−α", 1 / 8, 1 / 5),
    "boundary_term": Rule(f"|⟨ℒp⟩| or |⟨ℒq⟩| within |Im φ| ≤ {BOUNDARY_CUT:g}, in errors", 3.5, 5),
    "schwinger_dyson": Rule("the largest of |⟨ℒp⟩|, |⟨ℒq⟩| and |⟨ℒpq⟩|, in errors", 3.5, 5),
    "imaginary_spread": Rule(f"the share of sites with |Im φ| > {WIDE_ANGLE:g}", 1e-4, 1e-3),
    "sectors": Rule("the share of time in the two complex Z(3) sectors; 0 if the action is real", 0.01, 0.05),
}


def diagnose(point: Point, warm: Mapping[float, History], order: Order | None) -> tuple[Rows, Rows]:
    """Rows for diagnostics.csv and curves.csv. Distributions come from the smallest step."""
    finest = warm[min(warm)]

    def components(name: str) -> list[Estimate]:
        return [estimate(list(chains)) for chains in np.moveaxis(finest[name], 2, 0)]

    def limits(measured: Callable[[History], np.ndarray]) -> list[Estimate]:
        arrays = {step: measured(part) for step, part in warm.items()}
        return [
            at_zero_step({step: estimate(list(array[:, :, index])) for step, array in arrays.items()}, order)
            for index in range(arrays[min(warm)].shape[2])
        ]

    drift, heights, sectors = components("drift_tail"), components("imaginary_tail"), components("sectors")
    residuals = limits(lambda part: part["residuals"])
    boundary_p = limits(lambda part: part["residuals"][:, :, :1] - part["outside_p"])
    boundary_q = limits(lambda part: part["residuals"][:, :, 1:2] - part["outside_q"])
    cut = IMAGINARY_EDGES.index(BOUNDARY_CUT)
    # With a real action and real angles the drift is bounded, however few the samples.
    bounded = point.is_real and heights[0].value == 0
    numbers = {
        "drift_tail": 0.0 if bounded else _inverse_tail_exponent(drift, _sites_probed(point, finest)),
        "boundary_term": _largest_pull([boundary_p[cut], boundary_q[cut]]),
        "schwinger_dyson": _largest_pull(residuals),
        "imaginary_spread": heights[IMAGINARY_EDGES.index(WIDE_ANGLE)].value,
        "sectors": 0.0 if point.is_real else sectors[1].value + sectors[2].value,
    }
    if finest.length * finest.bin * len(finest.chains) < FEWEST_INDEPENDENT:
        numbers = dict.fromkeys(numbers, math.nan)
    rows = [
        {"diagnostic": name, "value": numbers[name], "result": rule.result(numbers[name]), **rule._asdict()}
        for name, rule in RULES.items()
    ]

    curves = _curve("drift_tail", "", DRIFT_EDGES, drift) + _curve("imaginary_spread", "", IMAGINARY_EDGES, heights)
    curves += _curve("boundary_term", "p", IMAGINARY_EDGES, boundary_p) + _curve(
        "boundary_term", "q", IMAGINARY_EDGES, boundary_q
    )
    if "zero_tail" in finest.data:
        curves += _curve("zero_distance", "", ZERO_EDGES, components("zero_tail"))
    curves += _curve("sectors", "", (0, 1, -1), sectors)
    for index, name in enumerate(("p", "q", "pq")):
        at_steps = [estimate(list(part["residuals"][:, :, index])) for part in warm.values()]
        curves += _curve("schwinger_dyson", name, (0, *warm), [residuals[index], *at_steps])
    loops = finest["scatter"].reshape(-1, 2)
    curves += [{"curve": "scatter", "x": x, "y": y} for x, y in loops[:: math.ceil(len(loops) / SCATTER_POINTS)]]
    return rows, curves


def _sites_probed(point: Point, history: History) -> int:
    """At least this many. A sampler that is not ours has no walkers, and is probed once in a measurement."""
    volume = point.lattice.volume
    each = max(volume, FEWEST_SITES) * looks_for(volume) if "runaways" in history.data else volume
    return each * history.length * history.bin * len(history.chains)


def _inverse_tail_exponent(shares: list[Estimate], sites: int) -> float:
    """From the last factor of two in u that is resolved. Zero if the tail ends sooner, and NaN if that is not known."""
    resolved = [
        share.value
        for edge, share in zip(DRIFT_EDGES, shares, strict=True)
        if TAIL_FROM <= edge <= TAIL_TO and share.value > 3 * share.error
    ]
    if len(resolved) < 3:
        near, far = (shares[DRIFT_EDGES.index(edge)] for edge in (TAIL_FROM, 2 * TAIL_FROM))
        # Even a share that was never seen may be three sites in all those probed.
        at_most = far.value + 3 * max(far.error, 1 / sites)
        steep = near.value * 2 ** (-1 / RULES["drift_tail"].warn)
        return 0.0 if at_most < max(FAINTEST_TAIL, steep) else math.nan
    return 1 / max(math.log2(resolved[-3] / resolved[-1]), 1e-3)


def _largest_pull(estimates: list[Estimate]) -> float:
    return float(np.max([abs(part.value) / part.error if part.error > 0 else math.nan for part in estimates]))


def _curve(name: str, label: str, xs: tuple[float, ...], estimates: list[Estimate]) -> Rows:
    return [
        {"curve": name, "label": label, "x": x, "y": part.value, "error": part.error}
        for x, part in zip(xs, estimates, strict=True)
    ]
