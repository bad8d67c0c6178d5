"""Each of two coexisting phases by itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from comparison.analysis.chains import estimate_of, estimate_row
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Rows
from comparison.analysis.statistics.linear import Linear, ratio_series
from comparison.methods.flux import weighted
from comparison.methods.flux.checks import checked_estimates
from reference import Point
from reference.observables import BULK, Key
from reference.statuses import Status

# A side with more of its weight than this near the split has no peak of its own. It is the other phase's tail.
LARGEST_BORDER = 0.25


def apart(point: Point, warm: History, coupling: int) -> tuple[dict[str, Estimates], Rows]:
    """The weight and the bulk observables of each phase, and the rows of phases.csv. Empty if the run found only one.

    The phases are told apart by the number of links. Where the split lies is a convention, so each estimate's
    `shift` is how far it would move if the configurations near the split changed sides.
    """
    weights = warm["weight"][:, :, coupling]
    if not weights.any(axis=(0, 1)).all():
        return {}, []
    found = {}
    for phase in weighted.PHASES:
        estimates = checked_estimates(point, weighted.plain(warm, coupling, phase))
        found[phase] = {Key(name): estimates[Key(name)] for name in BULK}
    listed, rows = {}, []
    for phase, index in weighted.PHASES.items():
        border = min(1, warm["border_weight"][:, :, coupling].mean() / 2 / weights[:, :, index].mean())
        for key, result in found[phase].items():
            result = replace(result, shift=border * np.ptp([each[key].value for each in found.values()]) / 2)
            if border > LARGEST_BORDER:
                result = result.flagged(Status.NO_PHASE, "at this coupling it is only the tail of the other phase")
            found[phase][key] = result
        shares = {"share": ratio_series(weights[:, :, index], weights.sum(axis=2))}
        binned = weighted.for_errors(replace(warm, data=warm.data | shares))
        share = estimate_of(Linear.mean(binned["share"]), binned)
        listed[phase] = {Key("weight"): share.resting_on(found[phase][Key("energy")], "in energy")} | found[phase]
        rows += [{"phase": phase} | estimate_row(key, result) for key, result in listed[phase].items()]
    return listed, rows
