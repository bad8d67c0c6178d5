"""Where a first-order line ends, from cubic lattices at several κ or at several μ.

There the ratio R of the two nearest zeros of Z takes the value of the 3D Ising class. With f the strength of the field,

    R = ratio(a (f/f_E - 1) L^(1/ν) + c L^-θ),    where `reference.ising` has the function and the exponents.

The term in c is what is left of the mixing of fields, for which θ = 1.79. The leading irrelevant field adds one with
θ = 0.83. Lattices of the sizes within reach cannot tell the two apart, so the fit takes θ halfway between, and each
extreme is one of the fits that make the systematic error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, Fit, linear, with_sizes
from reference import Model, Point, ising
from reference.models import named

CUBE = str([1.0] * 3)
CORRECTION = (ising.MIXING + ising.IRRELEVANT) / 2
# An end point is given only if its statistical error is at most this share of its field.
ROUGHEST = 0.2


def end_points(zeros: pd.DataFrame, models: Mapping[str, Model]) -> Rows:
    """For end_points.csv. The end point must lie within the couplings that were run."""
    rows = with_sizes(zeros[zeros.ratio.notna() & (zeros.kappa > 0)]).query("proportions == @CUBE")
    rows = rows.assign(point=[point_of(row, models) for row in rows.to_dict("records")])
    rows = rows.assign(field=[point.field for point in rows.point]).loc[list(map(below_half_filling, rows.point))]
    found = []
    for along, fixed in (("kappa", "mu"), ("mu", "kappa")):
        for (method, model, value), own in rows.groupby(["method", "model", fixed], sort=False):
            if own.field.nunique() > 1 and (end := _located(own, along)):
                line = {"method": method, "model": model, "along": along, fixed: value, f"{fixed}_error": 0}
                found.append(line | end)
    return found


def point_of(row: Any, models: Mapping[str, Model]) -> Point:
    """A single site with the row's quarks."""
    return Point(1, 0, row["kappa"], row["mu"], named(row["model"], models))


def below_half_filling(point: Point) -> bool:
    """Up to there, κ and |μ| only strengthen the field. Beyond it that of a determinant falls again."""
    return all(own.h < 1 for own in point.species)


def _located(rows: pd.DataFrame, along: str) -> dict[str, object]:
    if not math.isfinite((rough := _fit(rows, CORRECTION)).error):
        return {}
    critical, slope, correction = rough.parameters
    distance = slope * ising.scaling_field(rows.field, critical, rows.extent) + correction * rows.extent**-CORRECTION
    rows = rows[distance.abs() < ising.NEAR]
    if rows.extent.nunique() < FEWEST_LATTICES or (fit := _fit(rows, CORRECTION)).dof < 1:
        return {}
    if not (rows.field.min() <= fit.value <= rows.field.max() and fit.error < ROUGHEST * fit.value):
        return {}
    larger = rows[rows.extent > rows.extent.min()]
    others = [_fit(rows, ising.MIXING), _fit(rows, ising.IRRELEVANT), _fit(larger, CORRECTION)]
    systematic = fit.systematic([*others, _fit(rows, CORRECTION, curved=True)])
    error = math.hypot(fit.error, systematic)
    # The field grows as cosh μ, so the side towards μ = 0 is the wider one.
    position, lower = (_coupling(rows, along, field) for field in (fit.value, fit.value - error))
    columns = fit.columns(systematic, (position - lower) / error) | _tau(rows, larger, fit.value, error)
    columns |= {"slope": fit.parameters[1], "correction": fit.parameters[2], "power": CORRECTION}
    return columns | {along: position, f"{along}_error": position - lower, "lattices": " ".join(rows.lattice.unique())}


def _fit(rows: pd.DataFrame, power: float, curved: bool = False) -> Fit:
    """The parameters are f_E, a, c, and with `curved` the factor of a square term."""
    # Slow to import, and most studies never need it.
    from scipy.optimize import least_squares

    field, extent, ratio, error = rows[["field", "extent", "ratio", "ratio_error"]].to_numpy(float).T

    def residuals(parameters: np.ndarray) -> np.ndarray:
        critical, slope, correction, *square = parameters
        distance = slope * ising.scaling_field(field, critical, extent)
        return (ising.ratio(distance + sum(square) * distance**2 + correction * extent**-power) - ratio) / error

    nearest = np.argmin(np.abs(ratio - ising.CRITICAL_RATIO) * extent**-ising.THERMAL)
    start = [field[nearest], extent.max() ** -ising.THERMAL, 0, 0][: 4 if curved else 3]
    with np.errstate(all="ignore"):
        best = least_squares(residuals, start, x_scale="jac")
    fit = Fit.of(best.x, best.jac, best.fun)
    # A field smooths a transition, and never sharpens it.
    return fit if best.success and best.x[0] > 0 and best.x[1] > 0 else fit._replace(error=math.inf)


def _tau(rows: pd.DataFrame, larger: pd.DataFrame, critical: float, field_error: float) -> dict[str, float]:
    """The real part of the nearest zero, at infinite volume and at the end point's field."""

    def fit(own: pd.DataFrame, power: float) -> Fit:
        return linear([1, own.field - critical, own.extent**-power], own.position, own.position_error)

    main = fit(rows, 3)
    systematic = main.systematic([fit(larger, 3), fit(rows, ising.MAGNETIC)])
    return {"tau": main.value, "tau_error": math.hypot(main.error, systematic, main.parameters[1] * field_error)}


def _coupling(rows: pd.DataFrame, along: str, field: float) -> float:
    """The κ or |μ| that gives this field, or 0 if even that gives more."""
    largest = rows.point.iloc[rows.field.argmax()]
    couplings = np.linspace(0, abs(getattr(largest, along)), 1000)
    return float(np.interp(field, [replace(largest, **{along: value}).field for value in couplings], couplings))
