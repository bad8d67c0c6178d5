"""Where a first-order line ends, from cubic lattices at several κ or at several μ.

There the ratio R = Im z₂ / Im z₁ of the two zeros of Z nearest to real τ takes the value of the 3D Ising class. With f
the strength of the quarks' field, f_E its value at the end point, and L the lattice's extent,

    R = ratio(a (f/f_E - 1) L^(1/ν) + c L^-θ),    where `reference.ising` has the function and the exponents.

The term in c is what is left of the mixing of fields, for which θ = 1.79. The leading irrelevant field adds one with
θ = 0.83. Lattices of the sizes within reach cannot tell the two apart, so the fit takes θ halfway between, and each
extreme is one of the fits that make the systematic error.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, FIELD_COUPLINGS, Fit, linear, nonlinear
from reference import Model, Point, ising
from reference.couplings import ORDERING

# What the column `proportions` of `fits.with_sizes` holds for a cube in three dimensions.
CUBE = str([1.0] * 3)
# The θ of the main fit.
CORRECTION = (ising.MIXING + ising.IRRELEVANT) / 2
# An end point is given only if its statistical error is at most this share of its field.
ROUGHEST = 0.2


def end_points(zeros: pd.DataFrame, models: Mapping[str, Model]) -> Rows:
    """The rows of end_points.csv. An end point must lie within the couplings that were run.

    Args:
        zeros: The `ok` rows of zeros.csv, with the columns that `fits.with_sizes` adds.
        models: The user's own models, by name.
    """
    # `ratio` is R, which is missing unless a second zero was found. At κ = 0 there is no field to fit in.
    rows = zeros[zeros.ratio.notna() & (zeros.kappa > 0) & (zeros.proportions == CUBE)]
    sites = [site_of(row, models) for row in rows.to_dict("records")]
    rows = rows.assign(site=sites, field=[site.field for site in sites]).loc[list(map(below_half_filling, sites))]
    ends = []
    # A scan runs along κ at fixed μ, or along μ at fixed κ.
    for along, fixed in permutations(FIELD_COUPLINGS):
        for (method, model, value), scan in rows.groupby(["method", "model", fixed], sort=False):
            if end := _located(scan, along):
                ends.append(end | {"method": method, "model": model, "along": along, fixed: value, f"{fixed}_error": 0})
    return ends


def site_of(row: Any, models: Mapping[str, Model]) -> Point:
    """A single site with the quarks of this `row`. Its model may be among the user's `models`."""
    return Point.of(row | {"lattice": 1, ORDERING: 0}, models)


def below_half_filling(site: Point) -> bool:
    """Whether κ and |μ| only strengthen the field at this `site`. A determinant's field falls past h = 1."""
    return all(species.h < 1 for species in site.species)


def _located(scan: pd.DataFrame, along: str) -> dict[str, object]:
    """The cells of the end point on a scan along one coupling. There are none unless it can be trusted."""
    if scan.field.nunique() < 2:
        return {}
    # A first fit to all rows shows which of them are near enough for the shape of `ising.ratio` to hold.
    rough = _ratios(scan, CORRECTION)
    if not math.isfinite(rough.error):
        return {}
    critical, slope, correction = rough.parameters
    distance = slope * ising.scaling_field(scan.field, critical, scan.extent) + correction * scan.extent**-CORRECTION
    near = scan[distance.abs() < ising.NEAR]
    if near.extent.nunique() < FEWEST_LATTICES:
        return {}
    fit = _ratios(near, CORRECTION)
    # The fit must have a value to spare, lie within the fields that were run, and be precise enough.
    if not (fit.dof > 0 and near.field.min() <= fit.value <= near.field.max() and fit.error < ROUGHEST * fit.value):
        return {}

    larger = near[near.extent > near.extent.min()]
    fit = fit.compared_with(
        _ratios(near, ising.MIXING),
        _ratios(near, ising.IRRELEVANT),
        _ratios(larger, CORRECTION),
        _ratios(near, CORRECTION, curved=True),
    )
    # The main fit lets τ approach its limit as 1/V = L⁻³. The Ising class's magnetic exponent is the alternative.
    tau = _tau(near, fit.value, 3)
    tau = tau.compared_with(_tau(larger, fit.value, 3), _tau(near, fit.value, ising.MAGNETIC))
    # The fit is in the field, and the table gives the coupling. The field grows as cosh μ, so an error in it is a wider
    # one in μ on the side towards μ = 0, and that side is taken. `per_field` converts errors in the same way.
    position, lower = _couplings(near, along, [fit.value, fit.value - fit.error])
    per_field = (position - lower) / fit.error
    return fit._asdict() | {
        along: position,
        f"{along}_error": position - lower,
        "statistical": per_field * fit.statistical,
        "systematic": per_field * fit.systematic,
        ORDERING: tau.value,
        # The error of f_E moves τ_E along the line, whose slope is the second parameter of `_tau`.
        f"{ORDERING}_error": math.hypot(tau.error, tau.parameters[1] * fit.error),
        "slope": fit.parameters[1],
        "correction": fit.parameters[2],
        "power": CORRECTION,
        "lattices": " ".join(near.lattice.unique()),
    }


def _ratios(rows: pd.DataFrame, power: float, curved: bool = False) -> Fit:
    """The fit of R with θ = `power`. Its parameters are f_E, a, c, and with `curved` the factor of a square term."""
    field, extent, ratio, error = rows[["field", "extent", "ratio", "ratio_error"]].to_numpy(float).T

    def residuals(critical: float, slope: float, correction: float, square: float = 0) -> np.ndarray:
        distance = slope * ising.scaling_field(field, critical, extent)
        return (ising.ratio(distance + square * distance**2 + correction * extent**-power) - ratio) / error

    # The search starts from the field whose R, scaled to its lattice, puts it nearest to the end point.
    nearest = np.argmin(np.abs(ratio - ising.CRITICAL_RATIO) * extent**-ising.THERMAL)
    # The first guess at a makes a·L^(1/ν) equal to 1 on the largest lattice.
    start = [field[nearest], extent.max() ** -ising.THERMAL, 0]
    fit, converged = nonlinear(residuals, [*start, 0] if curved else start)
    # f_E and a must be positive: a field smooths a transition, and never sharpens it.
    return fit if converged and all(fit.parameters[:2] > 0) else fit._replace(statistical=math.inf)


def _tau(rows: pd.DataFrame, critical: float, power: float) -> Fit:
    """The fit of τ_E + a (f - f_E) + b L^-power to the `position` in τ of the nearest zeros. f_E is `critical`."""
    return linear([1, rows.field - critical, rows.extent**-power], rows.position, rows.position_error)


def _couplings(rows: pd.DataFrame, along: str, fields: list[float]) -> np.ndarray:
    """The κ or |μ| that gives each of these fields, by interpolation. It is 0 where even 0 gives a stronger field."""
    strongest = rows.iloc[rows.field.argmax()]
    couplings = np.linspace(0, abs(strongest[along]), 1000)
    return np.interp(fields, [replace(strongest.site, **{along: value}).field for value in couplings], couplings)
