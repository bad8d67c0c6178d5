"""The boundary-term correction of Scherzer, Seiler, Sexty and Stamatescu (arXiv:1910.09427).

Let F(t) be the mean of e^{tℒ}O over the run. F(0) is Langevin's value, and F(∞) the true one. If one exponential
joins them, their difference is F′²/F″ at t = 0, which is B₁²/B₂ with B_n = ⟨ℒⁿO⟩ inside a cut-off.
"""

from __future__ import annotations

import itertools
import math

from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.outcome import Rows
from reference.probes import CORRECTION_CUTS

# Nearer to zero than this many errors, B₂ leaves the ratio without any bound.
RESOLVED = 3


def corrections(run: Probed) -> Rows:
    """Both terms at zero step, and the bias that they predict. Its error treats them as independent."""
    if not run.has("boundary_second"):
        return []
    firsts, seconds = run.limits(lambda part: part["boundary_first"]), run.limits(lambda part: part["boundary_second"])
    places = itertools.product(CORRECTION_CUTS, ("polyakov", "polyakov_conj"))
    rows = []
    for (cut, name), first, second in zip(places, firsts, seconds, strict=True):
        row = {"observable": name, "cut": cut, "first": first.value, "first_error": first.error}
        row |= {"second": second.value, "second_error": second.error}
        if abs(second.value) > RESOLVED * second.error:
            rate = first.value / second.value
            # The last term keeps the error from vanishing with B₁.
            error = math.hypot(2 * rate * first.error, rate**2 * second.error, first.error**2 / second.value)
            row |= {"predicted": rate * first.value, "predicted_error": error}
        rows.append(row)
    return rows
