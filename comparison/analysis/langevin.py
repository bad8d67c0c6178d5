"""The analysis of a Langevin run: that of any chains, then its runaways and its diagnostics.

Users' samplers go through it too, and may lack any of Langevin's measurements.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from comparison.analysis.chains import analyse_chains
from comparison.analysis.diagnostics import diagnose
from comparison.analysis.diagnostics.criteria import NEAR_ZERO, share_near_zeros
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome
from comparison.analysis.statistics.extrapolation import Order
from reference import Point
from reference.sampling import WALKERS
from reference.statuses import Status

# Each zero of the quark determinant or of a linear link is a pole of the drift. Where more than this share of sites
# comes close to one, the step's bias may be of a lower order.
AT_POLES = 1e-6
# Steps that the matrix scheme shortens leave a bias of about 5 × their share × the step size. Past this share, that is
# no longer far below the error of a run.
MOST_FIRST_ORDER = 3e-3
# The share of measurements that may need repeating because a walker, one copy of the lattice, ran off to huge loops.
MOST_RUNAWAYS = 1e-3


def analyse_langevin(
    point: Point, history: History, order: Order | None, user_limits: Mapping[str, float] = {}
) -> Outcome:
    """The estimates at zero step, with the tables of the diagnostics.

    Args:
        point: Where the chains ran.
        history: Their measurements, with the warm-up.
        order: The order of the step's bias, or None if the chains have no step size.
        user_limits: The limit of each of a user's diagnostics, by name.
    """
    history = with_equal_loops(point, history)
    is_rough = meets_poles(history) or np.mean(history.data.get("first_order", 0)) > MOST_FIRST_ORDER
    # The power may then fall to 1. If a link has a double zero on the group, the energy's pole cancels it. So the sites
    # within √step of it, which no step resolves, count in full, and the power falls to 1/2.
    lowest = 0.5 if point.least_link < NEAR_ZERO else 1
    # A scheme whose own power is about that low has nothing to lose.
    if order and order.power > 1.5 * lowest and is_rough:
        # `Order` takes the middle and the half width of the range, so 1 to 2 becomes 1.5 ± 0.5.
        order = Order((order.power + lowest) / 2, (order.power - lowest) / 2)
    outcome, warm = analyse_chains(point, history, order)
    # Only our own sampler records `runaways`, and with it `protected`: the share of steps that it shortened, or whose
    # drift it tamed, to keep them stable.
    if "runaways" in history.data:
        runaways = history["runaways"].mean()
        outcome.columns |= {"protected_share": history["protected"].mean(), "runaway_share": runaways}
        limit = MOST_RUNAWAYS
        if WALKERS in history.data:
            # Leaving out a share of the walkers may move a mean by that share of their spread. That must stay below
            # the error, which on a GPU is a far smaller share of it.
            limit = min(limit, (history.bin * history[WALKERS].sum()) ** -0.5)
        if runaways > limit:
            outcome.flag(Status.RUNAWAY, f"walkers ran away in {runaways:.2%} of their measurements")
    diagnose(outcome, point, warm, order, user_limits)
    return outcome


def meets_poles(history: History) -> bool:
    """Whether enough sites in this `history` come near a zero of the weight to lower the order of the bias."""
    return share_near_zeros(history) > AT_POLES


def with_equal_loops(point: Point, history: History) -> History:
    """The `history`, with ⟨L⟩ and ⟨L*⟩ averaged if the weight at the `point` and its couplings are real.

    If the point is also neutral, as at μ = 0, the density is set to 0. Symmetry demands both. What the samples show
    beyond that is rounding, which has no meaningful error.
    """
    if point.is_complex or not point.has_real_weight or not {"polyakov", "polyakov_conj"} <= set(history.data):
        return history
    loop = (history["polyakov"] + history["polyakov_conj"]) / 2
    data = history.data | {"polyakov": loop, "polyakov_conj": loop}
    if point.is_neutral and "density" in data:
        data["density"] = 0 * loop
    return replace(history, data=data)
