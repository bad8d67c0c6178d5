"""Weighted fits of a + b·f(x) to estimates at several x, for many shapes f at once.

`extrapolation` and `strength` take a as the limit at x = 0. It is a weighted sum Σ s_i y_i of the values, and we call
the s_i their shares. Errors, degrees of freedom and rounding are all carried to the limit by those shares.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from comparison.analysis.statistics.difference import in_quadrature
from comparison.analysis.statistics.gamma import Alternative, Estimate
from reference.statuses import Status

# The p-value of χ² below which a fit is rejected. A point has dozens of fits, so it must be small.
BAD_FIT = 1e-4


class Lines(NamedTuple):
    """The fits of a + b·f(x), with one entry for each shape f. The `limit` is a, and the `slope` is b."""

    limit: np.ndarray
    slope: np.ndarray
    shares: np.ndarray
    chi_squared: np.ndarray


class Measured:
    """Estimates of one quantity, by rising x.

    Args:
        by_x: The estimate at each step size or strength.
    """

    def __init__(self, by_x: Mapping[float, Estimate]) -> None:
        self.parts = [by_x[x] for x in sorted(by_x)]
        rows = [(x, part.value, part.error, part.dof) for x, part in sorted(by_x.items())]
        self.x, self.values, self.errors, self.dofs = np.transpose(rows)
        self.can_be_fitted = len(rows) > 1 and np.isfinite(self.values + self.errors).all() and self.errors.min() > 0

    def with_worst_fault(self, result: Estimate, name: str) -> Estimate:
        """The `result`, with the fault that is hardest to mend among those at each x. The note calls x by this `name`.

        A spike is the mildest fault, and must not hide another.
        """
        # False sorts first. So faults come before `ok`, other faults before spikes, and then the largest shortfall.
        worst = min(self.parts, key=lambda part: (part.is_ok, part.status == Status.SPIKY, -part.shortfall))
        return result.resting_on(worst, f"at {name} {self.x[self.parts.index(worst)]:.3g}")

    def powers(self, powers: Any) -> np.ndarray:
        """The shapes x^p for each p in `powers`, shaped (powers, x). Each is scaled to be 1 at the largest x."""
        return (self.x / self.x[-1]) ** np.reshape(powers, (-1, 1))

    def fit(self, shapes: np.ndarray, errors: np.ndarray | None = None) -> Lines:
        """The best a + b·f for each f.

        Args:
            shapes: The values of each f, shaped (shapes, x).
            errors: The errors to weigh the values by. By default their own are taken.
        """
        errors = self.errors if errors is None else errors
        weights = (errors.min() / errors) ** 2
        weights /= weights.sum()
        mean = shapes @ weights[:, None]
        centred = shapes - mean
        shares_in_slope = weights * centred / (centred**2 @ weights[:, None])
        shares = weights - mean * shares_in_slope
        limit = shares @ self.values
        slope = shares_in_slope @ self.values
        residuals = (self.values - limit[:, None] - slope[:, None] * shapes) / errors
        return Lines(limit, slope, shares, (residuals**2).sum(axis=1))

    def alternative(self, shares: np.ndarray, centre: float) -> Alternative:
        """The limit in which the values have these `shares`, as an offset from the limit `centre`."""
        return Alternative(float(shares @ self.values - centre), *in_quadrature(shares * self.errors, self.dofs))
