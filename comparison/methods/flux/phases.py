"""Each of two coexisting phases by itself, from a run that crossed between them.

The phases are told apart by N, the number of units of flux. Where the split lies is a convention, so each estimate's
`shift` is how far it would move if the configurations near the split changed sides.
"""

from __future__ import annotations

from dataclasses import replace

from comparison.analysis.chains import estimate_of
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.linear import Linear, ratio_series
from comparison.methods.flux import weighted
from comparison.methods.flux.checks import checked_estimates
from reference import Point
from reference.observables import BULK, Key
from reference.statuses import Status

# A side with more of its weight than this near the split has no peak of its own. It is the other phase's tail.
LARGEST_BORDER = 0.25


def apart(point: Point, warm: History, coupling: int) -> dict[str, Estimates]:
    """Each phase's share of the weight and its bulk observables. The result is empty if the run found only one phase.

    Args:
        point: Where they are wanted.
        warm: The weighted samples. The module `weighted` explains their keys.
        coupling: The number of the point's τ among those of the run.
    """
    weights = warm["weight"][:, :, coupling]
    # The axes are the chains, the samples and the two phases. Each phase must have had some weight.
    if not weights.any(axis=(0, 1)).all():
        return {}
    disordered, ordered = both = [checked_estimates(point, weighted.plain(warm, coupling, phase)) for phase in (0, 1)]
    by_name = {}
    for phase, name in enumerate(weighted.PHASES):
        # `border` is the share of this phase's weight that is near the split. Half of `border_weight` is on this side.
        # Configurations there lie about halfway between the two phases' values, which gives the shift.
        border = min(1, warm["border_weight"][:, :, coupling].mean() / 2 / weights[..., phase].mean())
        estimates = {}
        for key in map(Key, BULK):
            result = replace(both[phase][key], shift=border * abs(ordered[key].value - disordered[key].value) / 2)
            if border > LARGEST_BORDER:
                result = result.flagged(Status.NO_PHASE, "at this coupling, this phase is only the tail of the other")
            estimates[key] = result
        shares = ratio_series(weights[..., phase], weights.sum(axis=2))
        binned = weighted.for_errors(replace(warm, data=warm.data | {"share": shares}))
        # The share takes on any fault of this phase's energy, which has been through all of flux's checks.
        share = estimate_of(Linear.mean(binned["share"]), binned).resting_on(estimates[Key("energy")], "in energy")
        by_name[name] = {Key("weight"): share} | estimates
    return by_name
