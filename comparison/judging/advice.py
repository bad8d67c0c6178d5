"""What would change a verdict that is not `agrees`. More samples are advised only where they would help.

A statistical error falls as 1/√samples, and a systematic one stays. So a difference with the variance σ² + s², of which
s² is systematic, reaches the error e with σ²/(e² - s²) times as many samples.

`mine` is the judged method's estimate, and `true` the truth's. A value that was extrapolated to zero step has a
`range`: the limits that the lowest and the highest possible order of the step's bias give. `half_range` is how far
that reaches from the value, and is 0 for any other value.
"""

from __future__ import annotations

import math

from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from reference.statuses import Cause, Status

# The cause of a verdict, and what to do about it.
Advice = tuple[Cause, str]

# Our command-line flags cannot help a judged file. For any other status, the advice is to mend it where it was written.
FOR_FILES = {
    Status.STEP_FIT: "run your program at smaller steps",
    Status.DEPENDENT: "seed each chain differently",
    Status.NO_ERROR: Status.NO_ERROR.advice,
    Status.REPEATED: Status.REPEATED.advice,
}


def to_mend(result: Estimate) -> Advice:
    """The advice for a `result` that is not `ok`. It is called `given` if another program made it."""
    status = Status(result.status)
    # The shortfall is how many times as many samples would mend the fault. It is infinite if none are known to.
    if math.isfinite(result.shortfall):
        cause = Cause.SIGN_PROBLEM if status == Status.SIGN_PROBLEM else Cause.SHORT
        return cause, _more_samples(result.shortfall, result.given)
    if not result.given:
        return status.cause, status.advice
    if status in FOR_FILES:
        return status.cause, FOR_FILES[status]
    return Cause.GIVEN, "mend that in the program that wrote it"


def to_bound(mine: Estimate, true: Estimate, tolerance: float) -> Advice:
    """The advice where the difference of `mine` and `true`, with three errors on top, is above the `tolerance`."""
    # `agrees` needs |difference| + 3 errors ≤ tolerance, and `room` is what that leaves for the three errors. A
    # difference that is only noise will shrink with the error, so it takes half of the tolerance at most.
    room = tolerance - min(abs(mine.value - true.value), tolerance / 2)
    if mine.systematic >= room / 3 and 0 < mine.half_range < room:
        # Three systematic errors alone fill the room, so more samples cannot meet that bound. But `evidence` also
        # accepts a second one, half_range + 3 statistical errors ≤ room. `nearest` gives the statistical error alone.
        return to_reach(mine.nearest(true.value), true, (room - mine.half_range) / 3)
    return to_reach(mine, true, room / 3)


def to_settle(mine: Estimate, true: Estimate) -> Advice:
    """The advice where `mine` and `true` differ nearly significantly. Half of the error would settle it either way."""
    mine = mine.nearest(true.value)
    # Half of the error is what SEVERAL_TIMES as many samples give.
    return to_reach(mine, true, math.hypot(mine.error, true.error) / math.sqrt(SEVERAL_TIMES))


def to_reach(mine: Estimate, true: Estimate, error: float) -> Advice:
    """The advice for bringing the error of the difference of `mine` and `true` down to this `error`."""
    variance = mine.error**2 + true.error**2
    systematic_variance = mine.systematic**2 + true.systematic**2
    if systematic_variance < error**2:
        return Cause.SHORT, _more_samples((variance - systematic_variance) / (error**2 - systematic_variance))
    # From here on the systematic error alone is too large, so the advice depends on where it comes from.
    statistical_error = mine.nearest(mine.value).error
    # The step size is to blame if the range is wider than the wanted error, and too wide to be mere noise.
    if mine.half_range > max(error, statistical_error):
        text = FOR_FILES[Status.STEP_FIT] if mine.given else Status.STEP_FIT.advice
        limit = (
            f"the order of the step's bias leaves a range of ±{mine.half_range:.2g}, which a longer run will not narrow"
        )
        return Cause.STEP_SIZE, f"{limit}; {text}"
    if mine.given:
        return Cause.GIVEN, f"give a value with an error under {error:.1g}"
    if mine.range:
        # A range that is narrower than the statistical error is itself mostly noise, and shrinks with it.
        return Cause.SHORT, _more_samples(variance / error**2)
    # A value with a `shift` was extrapolated, and is limited by its steps. Any other is limited by the terms that were
    # left out of a series.
    limited_by = Status.STEP_FIT if mine.shift else Status.TRUNCATION
    return limited_by.cause, limited_by.advice


def _more_samples(factor: float, is_from_a_file: bool = False) -> str:
    """The factor is at least 2, and is rounded up to one digit, since it is a rough estimate."""
    factor = max(factor, 2)
    unit = 10 ** math.floor(math.log10(factor))
    action = "lengthen your own run" if is_from_a_file else "raise --budget or --samples"
    return f"{action} about {math.ceil(factor / unit) * unit}-fold"
