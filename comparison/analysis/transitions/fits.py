"""A fit's result with both of its errors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reference import Lattice

# Two parameters and a test of the fit.
FEWEST_LATTICES = 3


class Fit(NamedTuple):
    """The first of the `parameters` is the one that is wanted. Where χ² exceeds `dof`, its error has grown to match."""

    parameters: np.ndarray
    error: float
    chi_squared: float
    dof: int

    @classmethod
    def of(cls, parameters: np.ndarray, jacobian: np.ndarray, residuals: np.ndarray) -> Fit:
        """The last two are in units of the data's errors."""
        chi_squared, dof = float(residuals @ residuals), len(residuals) - len(parameters)
        scales = np.linalg.norm(jacobian, axis=0)
        if dof < 0 or not scales.all() or np.linalg.matrix_rank(jacobian / scales) < len(parameters):
            return cls(parameters * np.nan, math.inf, chi_squared, dof)
        error = np.linalg.norm(np.linalg.pinv(jacobian / scales)[0]) / scales[0]
        return cls(parameters, error * math.sqrt(max(1, chi_squared / dof) if dof else 1), chi_squared, dof)

    @property
    def value(self) -> float:
        return float(self.parameters[0])

    def systematic(self, others: Iterable[Fit]) -> float:
        """The largest change that another reasonable fit makes. One that the data cannot fix is passed over."""
        return max((abs(other.value - self.value) for other in others if math.isfinite(other.error)), default=0.0)

    def columns(self, systematic: float, scale: float = 1) -> dict[str, float]:
        errors = {"statistical": scale * self.error, "systematic": scale * systematic}
        return errors | {"chi_squared": self.chi_squared, "dof": self.dof}


def linear(terms: Sequence[Any], values: Any, errors: Any) -> Fit:
    """Of the values by a sum of these terms. A term may be a number."""
    errors = np.asarray(errors, float)
    jacobian, wanted = np.transpose([np.asarray(term) / errors for term in terms]), np.asarray(values) / errors
    scales = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    parameters = np.linalg.lstsq(jacobian / scales, wanted)[0] / scales
    return Fit.of(parameters, jacobian, jacobian @ parameters - wanted)


def with_sizes(table: pd.DataFrame) -> pd.DataFrame:
    """By rising volume, with `extent` = V^(1/d). Lattices that differ only in scale have the same `proportions`."""
    lattices = list(map(Lattice.parse, table.lattice))
    return table.assign(
        dimension=[lattice.dimension for lattice in lattices],
        extent=[lattice.volume ** (1 / max(1, lattice.dimension)) for lattice in lattices],
        proportions=[str(sorted(extent / lattice.longest for extent in lattice.extents)) for lattice in lattices],
    ).sort_values("extent", kind="stable")
