"""What all fits across lattices share: least squares with a systematic error, and the sizes of the lattices."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reference import Lattice
from reference.couplings import COUPLINGS, ORDERING

# Two lattices fix two parameters, and a third tests the fit.
FEWEST_LATTICES = 3
# The couplings that make the quarks' field: κ and μ.
FIELD_COUPLINGS = [name for name in COUPLINGS if name != ORDERING]
# The columns that the rows of one transition share, whatever their lattices.
ONE_TRANSITION = ["method", "model", *FIELD_COUPLINGS]


class Fit(NamedTuple):
    """The result of a fit. The last four fields are columns of the tables.

    Attributes:
        parameters: The best values. The first is the one that is wanted, and both errors refer to it.
        statistical: The error from the data, times √(χ²/dof) where that is above 1. It is infinite if the fit failed.
        chi_squared: The sum of the squared residuals.
        dof: The number of values less that of the parameters.
        systematic: The error from the choice of the fit.
    """

    parameters: np.ndarray
    statistical: float
    chi_squared: float
    dof: int
    systematic: float = 0.0

    @property
    def value(self) -> float:
        """The parameter that is wanted."""
        return self.parameters[0]

    @property
    def error(self) -> float:
        """The whole error of that parameter."""
        return math.hypot(self.statistical, self.systematic)

    def compared_with(self, *others: Fit) -> Fit:
        """With the largest change that any of these `others` makes as its systematic error. Failed ones are ignored."""
        changes = (abs(other.value - self.value) for other in others if math.isfinite(other.error))
        return self._replace(systematic=max(changes, default=0))


def linear(terms: Sequence[Any], values: Any, errors: Any) -> Fit:
    """The fit of a sum of terms, each with a free factor.

    Args:
        terms: Each is a number, or has an entry for each value.
        values: What is fitted.
        errors: The errors of the values.
    """
    jacobian = np.array([term / errors for term in terms], float).T
    wanted = np.array(values / errors, float)
    # The terms may differ by many orders of magnitude, so they are scaled alike.
    scales = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    parameters = np.linalg.lstsq(jacobian / scales, wanted)[0] / scales
    return _fit_at(parameters, jacobian, jacobian @ parameters - wanted)


def nonlinear(residuals: Callable[..., np.ndarray], start: Sequence[float]) -> tuple[Fit, bool]:
    """The fit that minimises the squares of the residuals, and whether the search for it converged.

    Args:
        residuals: Takes the parameters, and gives each value's miss in units of its error.
        start: The parameters to search from.
    """
    # This is slow to import, and most studies never need it.
    from scipy.optimize import least_squares

    with np.errstate(all="ignore"):
        best = least_squares(lambda parameters: residuals(*parameters), start, x_scale="jac")
    return _fit_at(best.x, best.jac, best.fun), best.success


def _fit_at(parameters: np.ndarray, jacobian: np.ndarray, residuals: np.ndarray) -> Fit:
    """The fit with these best parameters. It fails if the data cannot fix them all."""
    chi_squared = residuals @ residuals
    dof = len(residuals) - len(parameters)
    scales = np.linalg.norm(jacobian, axis=0)
    if not scales.all() or np.linalg.matrix_rank(jacobian / scales) < len(parameters):
        return Fit(parameters * np.nan, math.inf, chi_squared, dof)
    # The first row of the pseudo-inverse says how each residual moves the first parameter.
    error = np.linalg.norm(np.linalg.pinv(jacobian / scales)[0]) / scales[0]
    return Fit(parameters, error * math.sqrt(max(1, chi_squared / dof) if dof else 1), chi_squared, dof)


def with_sizes(table: pd.DataFrame) -> pd.DataFrame:
    """The `table` by rising volume V, with three more columns that describe each row's lattice.

    They are its `dimension` d, its `extent` V^(1/d), and its `proportions`, which lattices share if they differ only in
    scale. Those are its extents, each divided by the longest, as text.
    """
    lattices = list(map(Lattice.parse, table.lattice))
    # A single site has the dimension 0, and gets the extent 1. The proportions of 4x4x8 are "[0.5, 0.5, 1.0]".
    return table.assign(
        dimension=[lattice.dimension for lattice in lattices],
        extent=[lattice.volume ** (1 / max(1, lattice.dimension)) for lattice in lattices],
        proportions=[str(sorted(extent / lattice.longest for extent in lattice.extents)) for lattice in lattices],
    ).sort_values("extent", kind="stable")
