"""The limit of zero step size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from comparison.analysis.statistics.gamma import Alternative, Estimate
from reference.statuses import Status

# The p-value of a fit's χ² below which the order is rejected. A point has dozens of fits, so it must be small.
BAD_FIT = 1e-4


class Order(NamedTuple):
    """The bias goes as step^power, with the power known to ± uncertainty."""

    power: float
    uncertainty: float


# For a scheme that we know nothing of. Each observable then gets the powers that fit it.
UNKNOWN = Order(math.nan, math.nan)
# Its power lies between those of Euler's scheme and of a second-order one.
POSSIBLE_POWERS = (1, 2)


class Intercept(NamedTuple):
    limit: float
    slope: float
    shares: np.ndarray
    chi_squared: float


def extrapolate(by_step: Mapping[float, Estimate], order: Order) -> Estimate:
    """Fit a + b·step^power. The error of a includes how far it moves with the power."""
    steps, is_known, order = sorted(by_step), not math.isnan(order.power), settled(order, by_step)
    parts = [by_step[step] for step in steps]
    finest = replace(parts[0], status=Status.OK, note=parts[0].note if parts[0].is_ok else "")
    # The fault that is hardest to mend comes first. A spike is the mildest, and must not hide another.
    for step in sorted(steps, key=lambda step: (by_step[step].status == Status.SPIKY, -by_step[step].shortfall)):
        finest = finest.resting_on(by_step[step], f"at step {step:.3g}")
    _, values, errors = columns_of(by_step)
    if len(steps) == 1:
        # Nothing is known of the bias, so it could explain any difference.
        return replace(finest, shift=math.inf)
    if not can_fit(values, errors):
        return finest

    x = np.array(steps) / steps[-1]
    # What a run may have missed is a bound, and no variance to weigh it by.
    noise = np.array([part.measured or part.error for part in parts])
    low, fit, high = (fit_line(x ** (order.power + sign * order.uncertainty), values, noise) for sign in (-1, 0, 1))
    central, uncertainty = _alternative(fit.shares, parts, fit.limit), abs(high.limit - low.limit) / 2
    error = math.hypot(central.error, uncertainty)
    powers = np.array([order.power - order.uncertainty, order.power + order.uncertainty])
    if not is_known:
        powers = np.array([min(powers[0], POSSIBLE_POWERS[0]), max(powers[1], POSSIBLE_POWERS[1])])
    result = replace(
        finest,
        value=fit.limit,
        error=error,
        r_hat=float(np.max([part.r_hat for part in parts])),
        dof=central.dof / max((central.error / error) ** 4, 1e-12),
        shift=fit.limit - parts[0].value,
        systematic=uncertainty,
        rounding=float(np.abs(fit.shares) @ [part.rounding for part in parts]),
        range=range_of([fit, *(fit_line(x**power, values, noise) for power in powers)], parts, fit.limit),
        both_orders=_alternative(_two_terms(x, powers, errors), parts, fit.limit) if len(steps) > 2 else None,
    )
    spare, dof = len(steps) - 2, min(1e6, sum(part.dof for part in parts))
    # The likeliest power first, since it nearly always fits.
    trials = (order.power, *np.linspace(order.power - order.uncertainty, order.power + order.uncertainty, 41))
    misfits = (fit_line(x**power, values, errors).chi_squared for power in trials)
    if not spare or any(special.fdtrc(spare, dof, chi_squared / spare) >= BAD_FIT for chi_squared in misfits):
        return result
    return result.flagged(
        Status.STEP_FIT, f"the values do not follow step^{order.power:g} (chi² = {fit.chi_squared:.0f})"
    )


def slope(by_step: Mapping[float, Estimate], order: Order) -> float:
    """b in the same fit."""
    steps, values, errors = columns_of(by_step)
    return fit_line(steps**order.power, values, errors).slope if can_fit(values, errors) else math.nan


def settled(order: Order, by_step: Mapping[float, Estimate]) -> Order:
    """If it is UNKNOWN, the powers from 1 to 2 that fit. Two step sizes are taken to be linear."""
    if not math.isnan(order.power):
        return order
    steps, values, errors = columns_of(by_step)
    if len(steps) < 3 or not can_fit(values, errors):
        return Order(1, 0.1)
    powers = np.linspace(*POSSIBLE_POWERS, 21)
    chi_squared = np.array([fit_line(steps**power, values, errors).chi_squared for power in powers])
    low, high = powers[chi_squared <= chi_squared.min() + 1][[0, -1]]
    return Order((low + high) / 2, max(0.05, (high - low) / 2))


def range_of(fits: Iterable[Intercept], parts: Sequence[Estimate], centre: float) -> tuple[Alternative, ...]:
    ranked = sorted(_alternative(fit.shares, parts, centre) for fit in fits)
    return ranked[0], ranked[-1]


def _alternative(shares: np.ndarray, parts: Sequence[Estimate], centre: float) -> Alternative:
    """The limit that has these shares of the values. The degrees of freedom are Welch's."""
    values, errors, dofs = np.array([(part.value, part.error, part.dof) for part in parts]).T
    error = math.hypot(*(shares * errors))
    noise = ((shares * errors / error) ** 4 / dofs).sum()
    return Alternative(float(shares @ values - centre), error, 1 / noise if noise else math.inf)


def _two_terms(x: np.ndarray, powers: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The shares of the values in a, in the fit of a + b·x^powers[0] + c·x^powers[1]."""
    weights = errors.min() / errors
    return np.linalg.pinv(weights[:, None] * x[:, None] ** np.array([0, *powers]))[0] * weights


def columns_of(by_step: Mapping[float, Estimate]) -> np.ndarray:
    return np.array([[step, part.value, part.error] for step, part in sorted(by_step.items())]).T


def can_fit(values: np.ndarray, errors: np.ndarray) -> bool:
    return len(values) > 1 and bool(np.isfinite(values + errors).all() and (errors > 0).all())


def fit_line(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Intercept:
    """a + b·x, for one x or for each row of x. `shares` are the weights of the values in a."""
    weights = (errors.min() / errors) ** 2
    weights /= weights.sum()
    centred = x - (mean := (x @ weights)[..., None])
    slope_shares = weights * centred / (centred**2 @ weights)[..., None]
    shares = weights - mean * slope_shares
    limit, gradient = shares @ values, slope_shares @ values
    residuals = (values - limit[..., None] - gradient[..., None] * x) / errors
    return Intercept(limit, gradient, shares, (residuals**2).sum(axis=-1))
