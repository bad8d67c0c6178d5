"""The points of the diagnostics' figures, as rows of curves.csv. `reports` draws them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from operator import itemgetter

import numpy as np

from comparison.analysis.chains import at_zero_step
from comparison.analysis.diagnostics.criteria import cut_terms, far_cuts, inside
from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.history import History
from comparison.analysis.outcome import Rows
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import ratio_series
from reference.probes import BOUNDARY_CUTS, CUT_TERMS, DRIFT_EDGES, IMAGINARY_EDGES, ZERO_EDGES

# This many values of the mean loop are enough to show the sectors in a small panel.
SCATTER_POINTS = 200


def curves(run: Probed) -> Rows:
    """Every curve for which the `run` has the probes."""
    rows: Rows = []

    def add(name: str, xs: Iterable[float], estimates: list[Estimate], label: str = "") -> None:
        for x, estimate in zip(xs, estimates, strict=True):
            rows.append({"curve": name, "label": label, "x": x, "y": estimate.value, "error": estimate.error})

    def add_against_step(name: str, by_step: dict[float, Estimate], label: str = "") -> None:
        """The values at each step size, with their limit at x = 0."""
        add(name, (0, *by_step), [at_zero_step(by_step, run.order), *by_step.values()], label)

    add("drift_tail", DRIFT_EDGES, run.means("drift_tail"))
    add("imaginary_spread", IMAGINARY_EDGES, run.means("imaginary_tail"))
    if run.has("residuals"):
        for loop in "pq":
            add("boundary_term", IMAGINARY_EDGES, run.limits(partial(inside, loop)), loop)
        for label, by_step in zip(("p", "q", "pq"), run.at_steps(itemgetter("residuals")), strict=True):
            add_against_step("schwinger_dyson", by_step, label)
    for name in filter(run.has, CUT_TERMS):
        if cuts := far_cuts(run):
            add("boundary_plateau", np.take(BOUNDARY_CUTS, cuts), cut_terms(run, name), name.removeprefix("within_"))
    if run.has("zero_tail"):
        add("zero_distance", ZERO_EDGES, run.means("zero_tail"))
    if run.has("sectors"):
        # The three sectors of Z(3) are drawn at x = 0 and ±1.
        thirds_of_a_turn = np.angle(run.point.model.group.centre) / (2 * np.pi / 3)
        add("sectors", thirds_of_a_turn.round(6), run.means("sectors"))
    # If the action is constant, the gradients are all zero and have no ratio.
    if run.has("gradients") and run.finest["gradients"].any():
        add_against_step("temperature", run.at_steps(_temperature)[0])
    # Each row is the real and the imaginary part of one mean loop. They are thinned to at most SCATTER_POINTS.
    loops = run.finest["scatter"].reshape(-1, 2)
    return rows + [{"curve": "scatter", "x": x, "y": y} for x, y in loops[:: math.ceil(len(loops) / SCATTER_POINTS)]]


def _temperature(chains: History) -> np.ndarray:
    """A series whose mean is ⟨∇S·∇S⟩/⟨∇²S⟩. Those are the two components of `gradients`."""
    return ratio_series(*np.moveaxis(chains["gradients"], 2, 0))
