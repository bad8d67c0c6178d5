"""What would change a verdict that is not `agrees`. More samples are advised only where they would help.

A statistical error falls as 1/√samples, and a systematic one stays. So a difference with the variance σ² + s², of which
s² is systematic, reaches the error e with σ²/(e² - s²) times as many samples.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.judging.evidence import deciding
from reference.observables import Key
from reference.statuses import Cause, Status

# Our flags cannot help a judged file. For any other status, the advice is to mend it where it was written.
FOR_FILES = {
    Status.STEP_FIT: "run your program at smaller steps",
    Status.DEPENDENT: "seed each chain differently",
    Status.NO_ERROR: Status.NO_ERROR.advice,
    Status.REPEATED: Status.REPEATED.advice,
}


class Advice(NamedTuple):
    cause: Cause
    text: str


class Fault(NamedTuple):
    """What is wrong with an estimate. `shortfall` is as in `Estimate`."""

    finding: str
    shortfall: float
    advice: Advice


def fault(estimates: Mapping[Key, Estimate], tolerated: Status = Status.OK) -> Fault | None:
    """Of the estimates that a verdict rests on. Of several faults, the hardest to mend."""
    faulty = [key for key in deciding(estimates) if estimates[key].status not in (Status.OK, tolerated)]
    key = max(faulty, key=lambda key: estimates[key].shortfall, default=None)
    return key and Fault(f"{key}: {estimates[key].note}", estimates[key].shortfall, to_mend(estimates[key]))


def to_mend(result: Estimate) -> Advice:
    status = Status(result.status)
    if math.isfinite(result.shortfall):
        cause = Cause.SIGN_PROBLEM if status == Status.SIGN_PROBLEM else Cause.SHORT
        return Advice(cause, more_samples(result.shortfall, result.given))
    if result.given and status not in FOR_FILES:
        return Advice(Cause.GIVEN, "mend that in the program that wrote it")
    return Advice(status.cause, FOR_FILES[status] if result.given else status.advice)


def to_bound(mine: Estimate, true: Estimate, tolerance: float) -> Advice:
    """Where three errors and the difference add up to more than the tolerance."""
    # A difference that is only noise shrinks with the error, so it is allowed half of the tolerance at most.
    room = tolerance - min(abs(mine.value - true.value), tolerance / 2)
    if mine.systematic >= room / 3 and 0 < mine.half_range < room:
        return to_reach(mine.nearest(true.value), true, (room - mine.half_range) / 3)
    return to_reach(mine, true, room / 3)


def to_settle(mine: Estimate, true: Estimate) -> Advice:
    """Where a difference is nearly significant. With half the error it would be settled either way."""
    mine = mine.nearest(true.value)
    return to_reach(mine, true, math.hypot(mine.error, true.error) / math.sqrt(SEVERAL_TIMES))


def to_reach(mine: Estimate, true: Estimate, error: float) -> Advice:
    """Where the error of a difference is larger than `error`."""
    variance, fixed = mine.error**2 + true.error**2, mine.systematic**2 + true.systematic**2
    if fixed < error**2:
        return Advice(Cause.SHORT, more_samples((variance - fixed) / (error**2 - fixed)))
    # A range that is narrower than the statistical error is itself mostly noise.
    if mine.half_range > max(error, mine.nearest(mine.value).error):
        text = FOR_FILES[Status.STEP_FIT] if mine.given else Status.STEP_FIT.advice
        limit = f"the order of the step's bias leaves a range of ±{mine.half_range:.2g}, which no longer run narrows"
        return Advice(Cause.STEP_SIZE, f"{limit}; {text}")
    if mine.given:
        return Advice(Cause.GIVEN, f"give a value with an error under {error:.1g}")
    if mine.range:
        return Advice(Cause.SHORT, more_samples(variance / error**2))
    limited_by = Status.STEP_FIT if mine.shift else Status.TRUNCATION
    return Advice(limited_by.cause, limited_by.advice)


def more_samples(factor: float, given: bool = False) -> str:
    """Rounded up to one digit, since it is a rough estimate."""
    unit = 10 ** math.floor(math.log10(max(factor, 2)))
    action = "lengthen your own run" if given else "raise --budget or --samples"
    return f"{action} about {math.ceil(max(factor, 2) / unit) * unit}-fold"
