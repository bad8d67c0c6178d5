"""What is left out of a power series."""

from __future__ import annotations

import math
from dataclasses import replace

from comparison.analysis.statistics.gamma import Estimate
from reference.statuses import Status

# The rest of the series is then ten times its first term, and two measured ratios cannot tell that from divergence.
SLOWEST_DECAY = 0.9


def truncated(result: Estimate, first_omitted: float, decay: float) -> Estimate:
    """With the omitted terms in the error, summed as a geometric series of ratio `decay`."""
    omitted = first_omitted / (1 - min(decay, SLOWEST_DECAY))
    result = replace(result, error=math.hypot(result.error, omitted), systematic=omitted)
    if decay > SLOWEST_DECAY:
        return result.flagged(Status.TRUNCATION, "the terms of the series do not fall")
    if omitted > result.error / 2 and not result.note:
        return replace(result, note="the truncation limits the error; choose couplings nearer the point of expansion")
    return result
