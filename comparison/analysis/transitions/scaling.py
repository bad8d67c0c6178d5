"""Finite-size scaling at one κ and μ: the order of the transition, and its τ at infinite volume.

As the lattice's extent L grows, the nearest zero z of Z in complex τ closes in on the real axis as Im z ∝ L^-y. At a
first-order transition y is the dimension d, and it is less at a continuous one. In a crossover the zero stops short of
the axis, and y falls to 0. The zero's real part gives

    τ(L) = τ_c + a L^-power,    with the power d, or y where the transition may be continuous.

In zeros.csv, z is a value of ln τ. The column `position` is τ(L) = exp Re z, and `imaginary` is Im z.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.fits import FEWEST_LATTICES, ONE_TRANSITION, Fit, linear
from reference.couplings import ORDERING

# Limits on y/d. At an end point it is 0.83 in the Ising class and 0.75 in mean-field theory, and small lattices show
# something between those. So the order is named only where y is CLEAR errors outside this wider range.
FIRST_ABOVE = 0.87
NOT_FIRST_BELOW = 0.7
CLEAR = 2
# A fit whose p-value is below this loses its smallest lattice, as long as enough are left.
POOR_FIT = 0.01


def infinite_volume(zeros: pd.DataFrame, heat: pd.DataFrame) -> Rows:
    """The rows of scaling.csv, one for each series of lattices of one shape. Rings and single sites have none.

    Args:
        zeros: The `ok` rows of zeros.csv, with the columns that `fits.with_sizes` adds.
        heat: The peaks of the heat capacity, likewise. They give one of the fits that make the systematic error.
    """
    return [
        _limit(alike, heat.merge(alike[[*ONE_TRANSITION, "lattice"]]))
        for _, alike in zeros[zeros.dimension > 1].groupby([*ONE_TRANSITION, "proportions"], sort=False)
        if len(alike) >= FEWEST_LATTICES
    ]


def _limit(zeros: pd.DataFrame, heat: pd.DataFrame) -> dict[str, object]:
    """The row for one series of lattices, from the smallest up."""
    smallest = zeros.iloc[0]
    dimension = smallest.dimension
    # Here and below, `zeros[1:]` leaves out the smallest lattice.
    exponent = _exponent(zeros).compared_with(_exponent(zeros[1:]))
    transition = "undecided"
    if exponent.value - CLEAR * exponent.error > FIRST_ABOVE * dimension:
        transition = "first_order"
    elif exponent.value + CLEAR * exponent.error < NOT_FIRST_BELOW * dimension:
        # Without a field the two phases differ in their symmetry, so no crossover can join them.
        transition = "crossover" if smallest.kappa else "continuous"
    # No y is above d, and as a rule of thumb a fitted one below 1 is not believed.
    power = dimension if transition in ("first_order", "crossover") else np.clip(exponent.value, 1, dimension)

    # The fit has two parameters, and `chdtrc` gives the p-value of its χ².
    while len(zeros) > FEWEST_LATTICES and chdtrc(len(zeros) - 2, _position(zeros, power).chi_squared) < POOR_FIT:
        zeros = zeros[1:]
    # One of the other fits takes y as its power. In a crossover y falls to 0, although τ(L) settles exponentially in
    # the end, so there that power has a floor.
    slowest = max(exponent.value, NOT_FIRST_BELOW * dimension if transition == "crossover" else 0)
    # The other fits drop the smallest lattice, add the next term, change the power, and use peaks in place of zeros.
    fit = _position(zeros, power).compared_with(
        _position(zeros[1:], power),
        _position(zeros, power, 2 * power),
        _position(zeros, slowest),
        _position(heat[heat.extent >= zeros.extent.min()], power),
    )
    return {
        **smallest[ONE_TRANSITION],
        **fit._asdict(),
        "lattices": " ".join(zeros.lattice),
        "transition": transition,
        "exponent": exponent.value,
        "exponent_error": exponent.error,
        ORDERING: fit.value,
        f"{ORDERING}_error": fit.error,
        "slope": fit.parameters[1],
        "power": power,
    }


def _exponent(zeros: pd.DataFrame) -> Fit:
    """The fit of ln Im z = -y ln L + constant."""
    return linear([-np.log(zeros.extent), 1], np.log(zeros.imaginary), zeros.imaginary_error / zeros.imaginary)


def _position(rows: pd.DataFrame, *powers: float) -> Fit:
    """The fit of τ_c + a L^-power, with one such term for each power."""
    return linear([1, *(rows.extent**-power for power in powers)], rows.position, rows.position_error)
