"""The error of cutting off a power series, for the methods that expand in a coupling."""

from __future__ import annotations

import math
from dataclasses import replace

from comparison.analysis.statistics.gamma import Estimate
from reference.statuses import Status

# If each term is this times the one before, the rest of a series is ten times its first term. A few terms cannot tell
# a slower decay from divergence.
SLOWEST_DECAY = 0.9


def truncated(result: Estimate, first_omitted: float, decay: float) -> Estimate:
    """The estimate with the omitted terms in its error, summed as a geometric series.

    Args:
        result: The sum of the terms that were kept.
        first_omitted: The size of the next term.
        decay: The ratio of each further term to the one before it.
    """
    omitted = first_omitted / (1 - min(decay, SLOWEST_DECAY))
    result = replace(result, error=math.hypot(result.error, omitted), systematic=omitted)
    if decay > SLOWEST_DECAY:
        return result.flagged(Status.TRUNCATION, "the terms of the series do not fall")
    if omitted > result.error / 2 and not result.note:
        return result.noted("the truncation limits the error; choose couplings nearer the point of expansion")
    return result
