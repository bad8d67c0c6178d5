"""The diagnostic `combined`: one warning that is made of several of the criteria. It needs no truth.

It fails if the drift has a heavy tail while too many sites have large |Im φ|, if too many sites are near a zero of the
determinant, or if one of the SUFFICIENT criteria fails.

The limits were tuned on 149 points of the study `atlas` and the single sites of the study `determinant`. The comments
below speak of those points, and a "failure" is one where Langevin was wrong. `benchmarks.manual.diagnostics` scores the
warning at other, random points. After any change here it needs a new seed, so that its points are again unseen.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from comparison.analysis.diagnostics.criteria import CRITERIA, FAILING_PULL, WARNING_PULL, Rule

# It fails above 1. It warns above 0.7, so that a criterion that counts in errors warns here just where it does alone.
COMBINED = Rule("the largest of the signs of failure, each over its limit", WARNING_PULL / FAILING_PULL, 1)
# These criteria never failed where Langevin was right, so one of them failing is enough.
SUFFICIENT = ("boundary_term", "schwinger_dyson", "temperature", "bounds", "starts", "unvisited")
# A heavy tail of the drift counts only if this share of sites has "wide angles", |Im φ| > 1, which is the number of
# `imaginary_spread`. At the failures the share was at least 3.6·10⁻⁴.
LEAST_WIDE = 3e-4
# In a strong field the bulk of the sites reaches wide angles, which is harmless. So the share must also pass this
# multiple of the unitarity norm. At the failures it was at least 0.04 times the norm.
WIDE_OVER_NORM = 0.03
# This lies between the largest share of sites near the zeros where Langevin agreed, and the smallest where it did not.
MOST_NEAR_ZEROS = 2.5e-5


def combined(numbers: Mapping[str, float]) -> float:
    """The warning's number, from the `numbers` of the criteria by name. Above 1 it fails."""

    def over(name: str, limit: float | None = None) -> float:
        """A criterion's number over the `limit`, or else over the limit at which that criterion fails.

        NaN counts as being at the limit, so that it can warn but not fail.
        """
        return 1.0 if math.isnan(numbers[name]) else numbers[name] / (limit or CRITERIA[name].rule.fail)

    # `bulk` is the share of wide angles that WIDE_OVER_NORM excuses. The norm counts only up to 0.1, where its own
    # criterion fails, so at most 0.3% of the sites are excused.
    bulk = WIDE_OVER_NORM * min(CRITERIA["unitarity_norm"].rule.fail, numbers["unitarity_norm"])
    # The smaller of the two is above 1 only if the tail is heavy and there are too many wide angles as well.
    excursions = min(over("drift_tail"), over("imaginary_spread", max(LEAST_WIDE, bulk)))
    sufficient = [over(name) for name in SUFFICIENT if name in numbers]
    return max(excursions, over("zero_distance", MOST_NEAR_ZEROS), *sufficient)
