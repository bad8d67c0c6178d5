"""One warning from all the criteria. It needs no truth.

The rule was fixed on 149 points of the `atlas` study and the single sites of `determinant`. Its score comes from other
points, which it was not fitted to. To keep that so, any change here needs a new seed for the benchmark that scores it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from comparison.analysis.diagnostics.criteria import CRITERIA, FAILING_PULL, WARNING_PULL, Rule

COMBINED = Rule("the largest of the signs of failure, each over its limit", WARNING_PULL / FAILING_PULL, 1)
# These criteria raised no false alarm, so each counts at its own limit.
SUFFICIENT = ("boundary_term", "schwinger_dyson", "temperature", "bounds", "starts", "unvisited")
# A power law in the drift shows a bias only if this share of sites has wide angles, as `imaginary_spread` counts them.
# At the failures the share was at least 3.6·10⁻⁴.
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

    # This share of wide angles is harmless. The norm is capped, so that a large one cannot excuse any share at all.
    bulk = WIDE_OVER_NORM * min(CRITERIA["unitarity_norm"].rule.fail, numbers["unitarity_norm"])
    # A heavy tail of the drift counts only together with wide angles.
    excursions = min(over("drift_tail"), over("imaginary_spread", max(LEAST_WIDE, bulk)))
    sufficient = [over(name) for name in SUFFICIENT if name in numbers]
    return max(excursions, over("zero_distance", MOST_NEAR_ZEROS), *sufficient)
