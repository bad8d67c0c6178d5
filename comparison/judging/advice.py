"""Why a verdict is not `agrees`, and what would change it. More samples are advised only where they would help."""

from __future__ import annotations

import math
from typing import NamedTuple

from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from reference.observables import Key

# For each status, where nothing shows that more samples would mend it: the cause, and what to do.
REMEDIES = {
    "short": ("short", ""),
    "drifting": ("short", ""),
    "spiky": ("short", ""),
    "unmixed": ("not_ergodic", "starts.csv says what each start gives alone"),
    "frozen": ("not_ergodic", "check the sampler"),
    "step_fit": ("step_size", "choose smaller --steps"),
    "runaway": ("unstable", "choose smaller --steps"),
    "invalid": ("unstable", "choose smaller --steps, or check the sampler"),
    "sign_problem": ("sign_problem", "choose a smaller lattice or a smaller mu"),
    "truncation": ("truncation", "choose couplings nearer the point of expansion"),
    "unconverged": ("no_truth", "here only flux can be the truth; exact values need a smaller tau, kappa or lattice"),
    "uncrossed": ("no_truth", ""),
    "rare": ("no_truth", ""),
    "no_phase": ("no_truth", ""),
    "dependent": ("dependent", "draw every random number from `random`, or seed each chain differently"),
    "poor_reference": ("poor_reference", "no reference that it has can reach this point"),
    "no_error": ("given", "give an error above zero"),
    "given": ("given", "mend that in the program that wrote it"),
}
# Where our own flags and arguments cannot help.
OWN_REMEDIES = {"step_fit": "run your program at smaller steps", "dependent": "seed each chain differently"}


class Fault(NamedTuple):
    """`shortfall` is as in `Estimate`."""

    text: str
    remedy: str
    cause: str
    shortfall: float

    def told(self) -> tuple[str, str]:
        """The reason and the cause of a verdict."""
        return "; ".join(filter(None, (self.text, self.remedy))), self.cause


def more_samples(factor: float, given: bool = False) -> str:
    """Rounded up to one digit, since it is a rough estimate."""
    unit = 10 ** math.floor(math.log10(max(factor, 2)))
    action = "lengthen your own run" if given else "raise --budget or --samples"
    return f"{action} about {math.ceil(max(factor, 2) / unit) * unit}-fold"


def on_status(key: Key, result: Estimate) -> Fault:
    if math.isfinite(result.shortfall):
        cause = "sign_problem" if result.status == "sign_problem" else "short"
        return Fault(f"{key}: {result.note}", more_samples(result.shortfall, result.given), cause, result.shortfall)
    from_file = result.given and result.status not in ("no_error", "step_fit", "dependent")
    cause, remedy = REMEDIES["given" if from_file else result.status]
    if result.given:
        remedy = OWN_REMEDIES.get(result.status, remedy)
    return Fault(f"{key}: {result.note}", remedy, cause, result.shortfall)


def on_truth(name: str, true: Fault, own: Fault | None) -> tuple[str, str]:
    """The reason and the cause, where the truth has a fault and the method may have one too."""
    lacking = f"{name} does not qualify as the truth. Its {true.text}"
    if own is None:
        return true._replace(text=lacking, cause="no_truth").told()
    # Both must be mended, so the advice is that for the harder one.
    if own.shortfall > true.shortfall or math.isinf(own.shortfall):
        cause = own.cause if math.isinf(own.shortfall) else "no_truth"
        return own._replace(text=f"{lacking}. This method's own {own.text}", cause=cause).told()
    return true._replace(text=f"This method's {own.text}. Also, {lacking}", cause="no_truth").told()


def on_width(mine: Estimate, true: Estimate, tolerance: float) -> tuple[str, str]:
    """The remedy and the cause, where three errors and the difference add up to more than the tolerance."""
    # A difference that is only noise shrinks with the error, so it is allowed half of the tolerance at most.
    room = tolerance - min(abs(mine.value - true.value), tolerance / 2)
    if mine.systematic >= room / 3 and 0 < mine.half_range < room:
        return to_reach(mine.nearest(true.value), true, (room - mine.half_range) / 3)
    return to_reach(mine, true, room / 3)


def on_suspicion(mine: Estimate, true: Estimate) -> tuple[str, str]:
    """The same, where a difference is nearly significant. With half the error it would be settled either way."""
    return to_reach(mine, true, math.hypot(mine.error, true.error) / math.sqrt(SEVERAL_TIMES))


def to_reach(mine: Estimate, true: Estimate, error: float) -> tuple[str, str]:
    """The remedy and the cause, where the error of a difference is larger than `error`."""
    fixed = mine.systematic**2 + true.systematic**2
    if fixed < error**2:
        return more_samples((mine.error**2 + true.error**2 - fixed) / (error**2 - fixed)), "short"
    # A range that is narrower than the statistical error is itself mostly noise.
    if mine.half_range > max(error, mine.nearest(mine.value).error):
        remedy = OWN_REMEDIES["step_fit"] if mine.given else REMEDIES["step_fit"][1]
        limit = f"the order of the step's bias leaves a range of ±{mine.half_range:.2g}, which no longer run narrows"
        return f"{limit}; {remedy}", "step_size"
    if mine.given:
        return f"give a value with an error under {error:.1g}", "given"
    if mine.range:
        return more_samples((mine.error**2 + true.error**2) / error**2), "short"
    if mine.shift:
        return "choose smaller --steps", "step_size"
    return REMEDIES["truncation"][::-1]
