"""Finite-size scaling at one κ and μ: the order of the transition, and its coupling at infinite volume.

The nearest zero of Z closes in on the real axis as Im z ∝ L^-y. At a first-order transition y is the dimension d, and
less at a continuous one. In a crossover the zero stops short of the axis, and y falls to 0. Its real part gives

    τ(L) = τ_c + a L^-power,    with the power d, or y where the transition may be continuous.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, Fit, linear, with_sizes

# Limits on y/d. At an end point it is 0.83 in the Ising class and 0.75 in mean-field theory, and small lattices show
# something between those. So the order is named only where y is CLEAR errors outside this wider range.
FIRST_ABOVE, NOT_FIRST_BELOW, CLEAR = 0.87, 0.7, 2
# A fit that is less likely than this loses its smallest lattice, as long as enough are left.
POOR_FIT = 0.01
SAME = ["method", "model", "kappa", "mu"]


def infinite_volume(zeros: pd.DataFrame, peaks: pd.DataFrame) -> Rows:
    """For scaling.csv. Chains and single sites have no transition."""
    rows = []
    for values, own in with_sizes(zeros).groupby([*SAME, "proportions"], sort=False):
        if len(own) >= FEWEST_LATTICES and own.dimension.iloc[0] > 1:
            heat = peaks[peaks.observable == "heat_capacity"].merge(own[[*SAME, "lattice", "extent"]])
            rows.append(dict(zip(SAME, values, strict=False)) | _limit(own, heat))
    return rows


def _limit(zeros: pd.DataFrame, heat: pd.DataFrame) -> dict[str, object]:
    exponent = _exponent(zeros)
    exponent_error = math.hypot(exponent.error, exponent.systematic([_exponent(zeros[1:])]))
    dimension = zeros.dimension.iloc[0]
    transition, power = "undecided", float(np.clip(exponent.value, 1, dimension))
    if exponent.value - CLEAR * exponent_error > FIRST_ABOVE * dimension:
        transition, power = "first_order", dimension
    elif exponent.value + CLEAR * exponent_error < NOT_FIRST_BELOW * dimension:
        # Without a field the two phases differ in their symmetry, so no crossover can join them.
        transition, power = ("crossover", dimension) if zeros.kappa.iloc[0] else ("continuous", power)
    while len(zeros) > FEWEST_LATTICES and chdtrc(len(zeros) - 2, _position(zeros, power).chi_squared) < POOR_FIT:
        zeros = zeros[1:]
    fit, heat = _position(zeros, power), heat[heat.extent >= zeros.extent.iloc[0]]
    # A crossover settles exponentially in the end, however slowly its zero moves.
    slower = max(exponent.value, NOT_FIRST_BELOW * dimension * (transition == "crossover"))
    others = [_position(zeros[1:], power), _position(zeros, power, 2 * power), _position(zeros, slower)]
    systematic = fit.systematic(others + [_position(heat, power)] if len(heat) > 1 else others)
    return fit.columns(systematic) | {
        "lattices": " ".join(zeros.lattice),
        "transition": transition,
        "exponent": exponent.value,
        "exponent_error": exponent_error,
        "tau": fit.value,
        "tau_error": math.hypot(fit.error, systematic),
        "slope": fit.parameters[1],
        "power": power,
    }


def _exponent(zeros: pd.DataFrame) -> Fit:
    return linear([-np.log(zeros.extent), 1], np.log(zeros.imaginary), zeros.imaginary_error / zeros.imaginary)


def _position(rows: pd.DataFrame, *powers: float) -> Fit:
    return linear([1, *(rows.extent**-power for power in powers)], rows.position, rows.position_error)
