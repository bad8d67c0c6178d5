"""The analysis of a Langevin run: that of any chains, then its runaways and its diagnostics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from comparison.analysis.chains import analyse_chains
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.diagnostics.criteria import NEAR_ZERO
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from comparison.analysis.weights import has_sign_problem
from reference import Point
from reference.probes import ZERO_EDGES
from reference.statuses import Status

# Where more than this share of sites comes close to a pole of the drift, the bias may be of first order only.
AT_POLES = 1e-6
# The share of measurements that may need repeating because a walker ran away.
MOST_RUNAWAYS = 1e-3


def analyse_langevin(
    point: Point, history: History, order: Order | None, own_limits: Mapping[str, float] | None = None
) -> Outcome:
    """`order` is that of the step's bias. `own_limits` are those of a user's diagnostics."""
    history = with_equal_loops(point, history)
    if order and order.power > 1.5 and meets_poles(history):
        order = Order((order.power + 1) / 2, (order.power - 1) / 2)
    outcome, warm = analyse_chains(point, history, order)
    if "runaways" in history.data:
        runaways = history["runaways"].mean()
        outcome.columns |= {"protected_share": history["protected"].mean(), "runaway_share": runaways}
        if runaways > MOST_RUNAWAYS:
            outcome.flag(Status.RUNAWAY, f"walkers ran away in {runaways:.2%} of their measurements")
    if "drift_tail" in history.data and not any(map(has_sign_problem, warm.values())):
        diagnose(outcome, point, warm, order, own_limits)
    return outcome


def meets_poles(history: History) -> bool:
    return "zero_tail" in history.data and history["zero_tail"][:, :, ZERO_EDGES.index(NEAR_ZERO)].mean() > AT_POLES


def with_equal_loops(point: Point, history: History) -> History:
    """With a real action the two loops are equal by symmetry, and so is a neutral density to 0.

    What is left of their difference is rounding, which has no meaningful error.
    """
    if not point.is_real or not {"polyakov", "polyakov_conj"} <= set(history.data):
        return history
    loop = (history["polyakov"] + history["polyakov_conj"]) / 2
    neutral = {"density": 0 * loop} if point.is_neutral and "density" in history.data else {}
    return replace(history, data=history.data | {"polyakov": loop, "polyakov_conj": loop} | neutral)
