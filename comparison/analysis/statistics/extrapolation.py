"""The limit of zero step size, from a fit of a + b·step^power to the estimates at several steps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from comparison.analysis.statistics.difference import in_quadrature
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.lines import BAD_FIT, Measured
from reference.statuses import Status


class Order(NamedTuple):
    """The bias goes as step^power, with the power known to ± uncertainty."""

    power: float
    uncertainty: float

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest power."""
        return self.power - self.uncertainty, self.power + self.uncertainty


# The order of a scheme that we know nothing of. Each observable then gets the powers that fit it.
UNKNOWN = Order(math.nan, math.nan)
# Unknown powers are sought between that of Euler's scheme and that of a second-order one.
POSSIBLE_POWERS = (1, 2)


def extrapolate(by_step: Mapping[float, Estimate], order: Order) -> Estimate:
    """The limit at zero step. Its error includes how far it moves with the power, and it has any fault of the steps.

    Args:
        by_step: The estimate at each step size.
        order: The order of the bias, or UNKNOWN.
    """
    steps = Measured(by_step)
    # The finest step's own status is cleared first, so that a worse fault at another step can take its place.
    finest = steps.with_worst_fault(replace(steps.parts[0], status=Status.OK), "step")
    if len(by_step) == 1:
        # Nothing is known of the bias, so it could explain any difference.
        return replace(finest, shift=math.inf)
    if not steps.can_be_fitted:
        return finest

    # The systematic error comes from fits at the two bounds on the power, and the `range` from fits at the two
    # outermost powers. For a known order those are the same two. For an unknown one, the bounds enclose the powers that
    # fit the values, say 1.3 and 1.6, and the outermost powers also take in all POSSIBLE_POWERS, from 1 to 2.
    also_possible = POSSIBLE_POWERS if math.isnan(order.power) else ()
    order = settled(order, by_step)
    outermost = np.sort([*order.bounds, *also_possible])[[0, -1]]
    # An error may include a bound on what the run has missed (see `analysis.unseen`). That is no variance, so the
    # values are weighed by the errors that their samples showed.
    noise = np.array([part.measured or part.error for part in steps.parts])
    fits = steps.fit(steps.powers([order.power, *order.bounds, *outermost]), noise)
    limit = fits.limit[0]
    # These are the fits with the five powers above, in order. Such fits compare by their offsets from the limit.
    central, low, high, *ends = (steps.alternative(shares, limit) for shares in fits.shares)
    systematic = abs(high.offset - low.offset) / 2
    error, dof = in_quadrature([central.error], [central.dof], systematic)
    result = replace(
        finest,
        value=limit,
        error=error,
        r_hat=np.max([part.r_hat for part in steps.parts]),
        dof=dof,
        shift=limit - finest.value,
        systematic=systematic,
        rounding=np.abs(fits.shares[0]) @ [part.rounding for part in steps.parts],
        range=(min(central, *ends), max(central, *ends)),
    )
    # Two steps fix a and b, and leave nothing to test the fit with.
    if len(by_step) == 2:
        return result

    # Fit a + b·step^p + c·step^q with the two outermost powers. Then a = Σ share · value, as `lines` explains.
    shares = np.linalg.pinv(steps.powers([0, *outermost]) / steps.errors)[:, 0] / steps.errors
    result = replace(result, both_orders=steps.alternative(shares, limit))
    # The fit is accepted if any power on a fine grid between the bounds fits. χ² over its degrees of freedom follows
    # Fisher's distribution, since the errors are estimates. 10⁶ stands in for infinitely many degrees of freedom.
    spare = len(by_step) - 2
    chi_squared = steps.fit(steps.powers(np.linspace(*order.bounds, 41))).chi_squared
    if any(special.fdtrc(spare, min(1e6, steps.dofs.sum()), chi_squared / spare) >= BAD_FIT):
        return result
    note = f"the values do not follow step^{order.power:g} (chi² = {fits.chi_squared[0]:.0f})"
    return result.flagged(Status.STEP_FIT, note)


def slope(by_step: Mapping[float, Estimate], order: Order) -> float:
    """The b of a + b·step^power, for the estimates `by_step` and a known `order`. It is NaN if they allow no fit."""
    steps = Measured(by_step)
    return steps.fit(steps.x[None] ** order.power).slope[0] if steps.can_be_fitted else math.nan


def settled(order: Order, by_step: Mapping[float, Estimate]) -> Order:
    """The `order` if it is known. Otherwise the possible powers that fit the estimates `by_step` within Δχ² = 1.

    Two step sizes fit any power. They are taken to be linear, with an uncertainty of 0.1 as a rule of thumb.
    """
    if not math.isnan(order.power):
        return order
    steps = Measured(by_step)
    if len(by_step) < 3 or not steps.can_be_fitted:
        return Order(1, 0.1)
    powers = np.linspace(*POSSIBLE_POWERS, 21)
    chi_squared = steps.fit(steps.powers(powers)).chi_squared
    low, high = powers[chi_squared <= chi_squared.min() + 1][[0, -1]]
    # The uncertainty is at least the spacing of the powers that were tried.
    return Order((low + high) / 2, max(0.05, (high - low) / 2))
