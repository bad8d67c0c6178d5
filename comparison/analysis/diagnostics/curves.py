"""The points of the diagnostics' figures."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from comparison.analysis.chains import at_zero_step
from comparison.analysis.diagnostics.criteria import cut_terms, far_cuts, inside
from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.outcome import Rows
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from reference.probes import BOUNDARY_CUTS, CUT_TERMS, DRIFT_EDGES, IMAGINARY_EDGES, ZERO_EDGES

# Enough to show the sectors in a small panel.
SCATTER_POINTS = 200


def curves(run: Probed) -> Rows:
    rows = _curve("drift_tail", "", DRIFT_EDGES, run.means("drift_tail"))
    rows += _curve("imaginary_spread", "", IMAGINARY_EDGES, run.means("imaginary_tail"))
    if run.has("residuals"):
        for loop in "pq":
            rows += _curve("boundary_term", loop, IMAGINARY_EDGES, run.limits(partial(inside, loop=loop)))
        for label, by_step in zip(("p", "q", "pq"), run.at_steps(lambda part: part["residuals"]), strict=True):
            rows += _towards_zero("schwinger_dyson", label, by_step, run)
    if run.has("within") and (cuts := far_cuts(run)):
        for name in filter(run.has, CUT_TERMS):
            places = [BOUNDARY_CUTS[cut] for cut in cuts]
            rows += _curve("boundary_plateau", name.removeprefix("within_"), places, cut_terms(run, name, cuts))
    if run.has("zero_tail"):
        rows += _curve("zero_distance", "", ZERO_EDGES, run.means("zero_tail"))
    if run.has("sectors"):
        thirds = np.angle(run.point.model.group.centre) / (2 * np.pi / 3)
        rows += _curve("sectors", "", thirds.round(6).tolist(), run.means("sectors"))
    if run.has("gradients") and run.finest["gradients"].any():
        rows += _towards_zero("temperature", "", run.at_steps(_temperature)[0], run)
    loops = run.finest["scatter"].reshape(-1, 2)
    return rows + [{"curve": "scatter", "x": x, "y": y} for x, y in loops[:: math.ceil(len(loops) / SCATTER_POINTS)]]


def _temperature(part: History) -> np.ndarray:
    return (Linear.mean(part["gradients"][:, :, 0]) / Linear.mean(part["gradients"][:, :, 1])).samples()


def _towards_zero(name: str, label: str, by_step: dict[float, Estimate], run: Probed) -> Rows:
    return _curve(name, label, (0, *by_step), [at_zero_step(by_step, run.order), *by_step.values()])


def _curve(name: str, label: str, xs: Iterable[float], estimates: list[Estimate]) -> Rows:
    return [
        {"curve": name, "label": label, "x": x, "y": part.value, "error": part.error}
        for x, part in zip(xs, estimates, strict=True)
    ]
