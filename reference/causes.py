"""Why a verdict is not `agrees`, as both the terminal and the report tell it."""

from __future__ import annotations

from typing import Any

from reference.point import POINT_COLUMNS

# The values of `cause` in the tables.
CAUSES = {
    "bias": "it converges to a wrong value",
    "not_ergodic": "chains stay where they started",
    "step_size": "the step size leaves too much doubt",
    "short": "the run was too short",
    "no_truth": "there is no value to compare with that can be trusted",
    "unstable": "walkers ran away, or samples are not finite",
    "dependent": "chains share their random numbers",
    "poor_reference": "no couplings where Langevin is safe are near enough to reweight from",
    "sign_problem": "the average phase is lost in the noise",
    "truncation": "the terms left out of a series are too large",
    "given": "the judged file allows no more, by its digits, errors or statuses, or by a second reading",
    "failed": "the run ended with an error",
}


def hidden_failures(starts: Any, verdicts: Any) -> Any:
    """The rows of `starts` that disagree where the verdict on all starts together does not."""
    undecided = starts.merge(verdicts.loc[verdicts.verdict != "disagrees", ["method", *POINT_COLUMNS]])
    return undecided[undecided.verdict == "disagrees"]
