"""A guess never convicts: a judged file disagrees only if it does under each of its plain readings."""

from __future__ import annotations

import math
from dataclasses import replace

from comparison.analysis.outcome import Outcome
from comparison.judging.verdicts import Verdict, judge
from reference import Point


def unless_guessed(verdict: Verdict, point: Point, outcome: Outcome, truth: Outcome, tolerance: float) -> Verdict:
    for text, widening in outcome.guesses if verdict.verdict == "disagrees" else ():
        if math.isfinite(widening):
            wider = {key: replace(own, error=widening * own.error, range=()) for key, own in outcome.estimates.items()}
            if judge(point, wider, truth.estimates, "", tolerance).verdict == "disagrees":
                continue
        reason = f"{verdict.reason}. But that rests on a guess: {text}"
        return verdict._replace(verdict="inconclusive", reason=reason, cause="given")
    return verdict
