"""The boundary-term correction of Scherzer, Seiler, Sexty and Stamatescu (arXiv:1910.09427).

Let ℒ be the Langevin generator, and F(t) the mean of e^{tℒ}O over the run. F(0) is Langevin's value of the observable
O, and F(∞) the true one. Suppose that one exponential joins them, F(t) = F(∞) + A e^{-ωt}. At t = 0 then F′ = -ωA and
F″ = ω²A, so the bias is A = F′²/F″. That is B₁²/B₂, with B_n = ⟨ℒⁿO⟩ inside a cut-off.
"""

from __future__ import annotations

import itertools
import math
from operator import itemgetter

from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.outcome import Rows
from reference.probes import CORRECTION_CUTS

# If B₂ is nearer to zero than this many errors, the ratio has no bound, and no bias is predicted.
RESOLVED = 3


def corrections(run: Probed) -> Rows:
    """The `run`'s B₁ and B₂ at zero step, and the bias that they predict. Its error treats them as independent."""
    # At complex couplings the rate ω is complex too, and the correction has not been tried there.
    if run.point.is_complex or not run.has("boundary_second"):
        return []
    firsts = run.limits(itemgetter("boundary_first"))
    seconds = run.limits(itemgetter("boundary_second"))
    # This is the order in which `langevin.probes` records the components of both probes.
    components = itertools.product(CORRECTION_CUTS, ("polyakov", "polyakov_conj"))
    rows = []
    for (cut, name), first, second in zip(components, firsts, seconds, strict=True):
        row = {
            "observable": name,
            "cut": cut,
            "first": first.value,
            "first_error": first.error,
            "second": second.value,
            "second_error": second.error,
        }
        if abs(second.value) > RESOLVED * second.error:
            ratio = first.value / second.value
            # The first two terms are the usual propagation of the two errors. Both vanish where B₁ does, so the third
            # adds the second order in the error of B₁.
            error = math.hypot(2 * ratio * first.error, ratio**2 * second.error, first.error**2 / second.value)
            row |= {"predicted": ratio * first.value, "predicted_error": error}
        rows.append(row)
    return rows
