"""One warning from all the criteria. It needs no truth.

The rule was fixed on 149 points of the `atlas` study and the single sites of `determinant`. Its score comes from other
points, so any change here needs a new seed for `benchmarks.warning`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from comparison.analysis.diagnostics.criteria import CRITERIA, FAILING_PULL, WARNING_PULL, Rule

COMBINED = Rule("the largest of the signs of failure, each over its limit", WARNING_PULL / FAILING_PULL, 1)
# These raised no false alarm, and count at their own limits.
SUFFICIENT = ("boundary_term", "schwinger_dyson", "temperature", "bounds", "starts", "unvisited")
# A power law in the drift shows a bias only if enough sites take part. At the failures, 3.6·10⁻⁴ or more did.
LEAST_WIDE = 3e-4
# In a strong field the bulk of the sites reaches wide angles, which is harmless. The failures' share was at least
# 0.04 times their unitarity norm.
WIDE_OVER_NORM = 0.03
# Between the largest share near the zeros where Langevin agreed, and the smallest where it did not.
MOST_NEAR_ZEROS = 2.5e-5


def combined(numbers: Mapping[str, float]) -> float:
    """A criterion that has no number counts as being at its limit, so that it can warn but not fail."""

    def over(name: str, limit: float | None = None) -> float:
        return 1.0 if math.isnan(numbers[name]) else numbers[name] / (limit or CRITERIA[name].rule.fail)

    bulk = WIDE_OVER_NORM * min(CRITERIA["unitarity_norm"].rule.fail, numbers["unitarity_norm"])
    excursions = min(over("drift_tail"), over("imaginary_spread", max(LEAST_WIDE, bulk)))
    return max(excursions, over("zero_distance", MOST_NEAR_ZEROS), *map(over, filter(numbers.__contains__, SUFFICIENT)))
