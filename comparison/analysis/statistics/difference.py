"""The difference of two estimates, with Student's distribution for errors that are estimates too."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special

from comparison.analysis.statistics.gamma import Estimate

# Differences this small, relative to the value or to 1, can be rounding.
ROUNDING = 1e-6


class Difference(NamedTuple):
    value: float
    error: float
    dof: float

    @classmethod
    def of(cls, a: Estimate, b: Estimate) -> Difference:
        """The degrees of freedom are Welch's."""
        error = math.hypot(a.error, b.error, ROUNDING * max(1, abs(b.value)))
        noise = (a.error / error) ** 4 / a.dof + (b.error / error) ** 4 / b.dof
        return cls(a.value - b.value, error, 1 / max(noise, 1e-9))

    @property
    def pull(self) -> float:
        return self.value / self.error

    def p_value(self, allowance: float = 0) -> float:
        """The two-sided p-value of what is left after `allowance`."""
        return float(2 * special.stdtr(self.dof, -max(0, abs(self.value) - allowance) / self.error))

    @classmethod
    def clearest(cls, a: Estimate, b: Estimate) -> Difference:
        """No value outside the range of `a` is possible, however few of its errors away that is."""
        return min(cls.of(a, b), cls.of(a.nearest(b.value), b), key=lambda own: (own.p_value(), -abs(own.pull)))

    def bound(self, confidence: float) -> float:
        return abs(self.value) + float(special.stdtrit(self.dof, (1 + confidence) / 2)) * self.error


def largest_difference(a: Estimate, b: Estimate, confidence: float) -> float:
    """A bound on |a - b|. The error of `a` gives one, and so do the ends of its range with the statistics on top."""
    at_ends = [Difference.of(a.by(end), b).bound(confidence) for end in a.range]
    return min(Difference.of(a, b).bound(confidence), max(at_ends, default=math.inf))
