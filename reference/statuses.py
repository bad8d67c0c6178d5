"""The statuses of a value, the verdicts on a method, and their causes. The tables in docs/reports.md come from here."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, Self

from reference.couplings import POINT_COLUMNS

AGREES, DISAGREES, INCONCLUSIVE = VERDICTS = ("agrees", "disagrees", "inconclusive")


class Explained(StrEnum):
    """A word in the tables.

    Attributes:
        meaning: What the manual says of it.
        cause: For a status, the cause that it gives a verdict.
        advice: For a status, what to do if nothing shows that more samples would help.
    """

    meaning: str
    cause: Cause
    advice: str

    def __new__(cls, word: str, meaning: str = "", cause: Any = None, advice: str = "") -> Self:
        member = str.__new__(cls, word)
        member._value_, member.meaning, member.cause, member.advice = word, meaning, cause, advice
        return member


class Cause(Explained):
    """Why a verdict is not `agrees`."""

    BIAS = "bias", "it converges to a wrong value"
    NOT_ERGODIC = "not_ergodic", "chains stay where they started"
    STEP_SIZE = "step_size", "the step size leaves too large an uncertainty"
    SHORT = "short", "the run was too short"
    NO_TRUTH = "no_truth", "there is no value to compare with that can be trusted"
    UNSTABLE = "unstable", "walkers ran away, or samples are not finite"
    DEPENDENT = "dependent", "chains share their random numbers"
    POOR_REFERENCE = "poor_reference", "no couplings where Langevin is safe are near enough to reweight from"
    SIGN_PROBLEM = "sign_problem", "the average phase is lost in the noise"
    TRUNCATION = "truncation", "the terms left out of a series or a fit are too large"
    GIVEN = (
        "given",
        "the judged file allows no more, by its digits, errors, statuses or observables, or by a second reading",
    )
    FAILED = "failed", "the run ended with an error"
    OVER_BUDGET = "over_budget", "in the suite, work that cannot be cut short took longer than the budget"


_SMALLER_STEPS, _SMALLER_PHASE = "choose smaller --steps", "choose a smaller lattice or a smaller mu"
_OWN_NUMBERS = "draw every random number from `random`, or seed each chain differently"
_EACH_ONCE = "give each measurement once, in the order in which it was made"
_ONLY_FLUX = "here only flux can be the truth; exact values need a smaller tau, kappa or lattice"
_NO_REFERENCE = "no reference that it has can reach this point"
_NEARER = "choose couplings nearer the point of expansion, or for a density of states a larger lattice"


class Status(Explained):
    """Whether the error of a value can be trusted, and if not, why not."""

    OK = "ok", "the error covers the true value"
    SHORT = "short", "under 30 independent samples, or chains shorter than 20 `tau_int`", Cause.SHORT
    DRIFTING = "drifting", "the chains have not settled", Cause.SHORT
    SPIKY = "spiky", "one sample holds over half of the variance, or the weights have a heavy tail", Cause.SHORT
    UNMIXED = "unmixed", "the chains disagree; the note says what each start gave", Cause.NOT_ERGODIC
    FROZEN = "frozen", "a chain never changed, though the value can", Cause.NOT_ERGODIC, "check the sampler"
    UNCROSSED = "uncrossed", "a second phase may carry weight, and flux has crossed to it too seldom", Cause.NO_TRUTH
    RARE = "rare", "it rests on rare configurations, and the run has met too few", Cause.SHORT
    NO_PHASE = "no_phase", "in `phases.csv`, this phase is only the tail of the other", Cause.NO_TRUTH
    UNCONVERGED = "unconverged", "the grid is too coarse, or too many digits cancel", Cause.NO_TRUTH, _ONLY_FLUX
    STEP_FIT = "step_fit", "the values do not follow the order of the step's bias", Cause.STEP_SIZE, _SMALLER_STEPS
    RUNAWAY = "runaway", "walkers ran away in over 0.1% of their measurements", Cause.UNSTABLE, _SMALLER_STEPS
    INVALID = "invalid", "some samples are not finite", Cause.UNSTABLE, f"{_SMALLER_STEPS}, or check the sampler"
    SIGN_PROBLEM = "sign_problem", "the average phase is lost in the noise", Cause.SIGN_PROBLEM, _SMALLER_PHASE
    TRUNCATION = "truncation", "a series or a fit fails, or sampled τ lie too far apart", Cause.TRUNCATION, _NEARER
    DEPENDENT = "dependent", "two chains move in step", Cause.DEPENDENT, _OWN_NUMBERS
    POOR_REFERENCE = "poor_reference", "no safe couplings are near enough", Cause.POOR_REFERENCE, _NO_REFERENCE
    OSCILLATING = "oscillating", "the correlator oscillates or turns negative, so it has no real mass", Cause.NO_TRUTH
    NO_ERROR = "no_error", "a judged file gives an error of zero", Cause.GIVEN, "give an error above zero"
    REPEATED = "repeated", "a judged history is a few values, drawn again and again", Cause.GIVEN, _EACH_ONCE


def hidden_failures(starts: Any, verdicts: Any) -> Any:
    """The rows of the table `starts` that disagree, at points whose row in `verdicts` does not.

    There a method is wrong from one start, which the verdict on all starts together would hide.
    """
    undecided = starts.merge(verdicts.loc[verdicts.verdict != DISAGREES, ["method", *POINT_COLUMNS]])
    return undecided[undecided.verdict == DISAGREES]
