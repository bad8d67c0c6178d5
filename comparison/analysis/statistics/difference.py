"""The difference of two independent estimates, and how significant it is. The verdicts and diagnostics rest on it.

The errors are estimates themselves, so a difference over its error follows Student's distribution, and not Gauss's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy import special

from comparison.analysis.statistics.gamma import Estimate

# Differences this small, relative to the value or to 1, can be rounding.
ROUNDING = 1e-6


def in_quadrature(errors: Sequence[float], dofs: Sequence[float], fixed: float = 0) -> tuple[float, float]:
    """The error e of a sum of independent parts, and its degrees of freedom by Welch's formula, e⁴ / Σ (e_i⁴ / dof_i).

    Args:
        errors: The errors e_i that were estimated from samples.
        dofs: The degrees of freedom of each.
        fixed: One more error, which is known exactly and not estimated from samples.
    """
    error = math.hypot(*errors, fixed)
    noise = sum((part / error) ** 4 / dof for part, dof in zip(errors, dofs, strict=True))
    # If every error is known exactly, 10⁹ degrees of freedom stand in for infinitely many.
    return error, 1 / max(noise, 1e-9)


class Difference(NamedTuple):
    """a - b, its error, and the degrees of freedom of that error."""

    value: float
    error: float
    dof: float

    @classmethod
    def of(cls, a: Estimate, b: Estimate) -> Difference:
        """The difference `a` - `b`. Its error is at least that of rounding."""
        rounding = ROUNDING * max(1, abs(b.value))
        return cls(a.value - b.value, *in_quadrature([a.error, b.error], [a.dof, b.dof], rounding))

    @property
    def pull(self) -> float:
        """The difference in units of its error."""
        return self.value / self.error

    def p_value(self, allowance: float = 0) -> float:
        """The two-sided p-value of what is left of the difference after taking up to `allowance` off its modulus."""
        return float(2 * special.stdtr(self.dof, -max(0, abs(self.value) - allowance) / self.error))

    def bound(self, confidence: float) -> float:
        """A bound on the modulus of the true difference, which holds with the probability `confidence`."""
        return abs(self.value) + float(special.stdtrit(self.dof, (1 + confidence) / 2)) * self.error
