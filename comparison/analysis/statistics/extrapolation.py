"""The limit of zero step size, and that of zero stabilisation."""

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
# Stabilisation is a wall at a distance of α^(-1/7) from SU(3). The bias is linear in α if the wall is never reached,
# and goes as the lowest of these powers if it follows the wall's distance.
STRENGTH_POWERS = np.linspace(1 / 7, 1, 25)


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
    _, values, errors = _columns(by_step)
    if len(steps) == 1:
        # Nothing is known of the bias, so it could explain any difference.
        return replace(finest, shift=math.inf)
    if not _can_fit(values, errors):
        return finest

    x = np.array(steps) / steps[-1]
    # What a run may have missed is a bound, and no variance to weigh it by.
    noise = np.array([part.measured or part.error for part in parts])
    low, fit, high = (_fit(x ** (order.power + sign * order.uncertainty), values, noise) for sign in (-1, 0, 1))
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
        range=_range([fit, *(_fit(x**power, values, noise) for power in powers)], parts, fit.limit),
        both_orders=_alternative(_two_terms(x, powers, errors), parts, fit.limit) if len(steps) > 2 else None,
    )
    spare, dof = len(steps) - 2, min(1e6, sum(part.dof for part in parts))
    # The likeliest power first, since it nearly always fits.
    trials = (order.power, *np.linspace(order.power - order.uncertainty, order.power + order.uncertainty, 41))
    misfits = (_fit(x**power, values, errors).chi_squared for power in trials)
    if not spare or any(special.fdtrc(spare, dof, chi_squared / spare) >= BAD_FIT for chi_squared in misfits):
        return result
    return result.flagged(
        Status.STEP_FIT, f"the values do not follow step^{order.power:g} (chi² = {fit.chi_squared:.0f})"
    )


def at_zero_strength(by_strength: Mapping[float, Estimate]) -> Estimate:
    """Fit a + b·α^power. The error spans the limits of all powers that fit. One strength is taken as it is."""
    weakest = by_strength[min(by_strength)]
    for strength, part in sorted(
        by_strength.items(), key=lambda pair: (pair[1].status == Status.SPIKY, -pair[1].shortfall)
    ):
        weakest = weakest.resting_on(part, f"at strength {strength:g}")
    strengths, values, errors = _columns(by_strength)
    if not _can_fit(values, errors):
        return weakest
    fits = [_fit((strengths / strengths[-1]) ** power, values, errors) for power in STRENGTH_POWERS]
    best = min(fits, key=lambda fit: fit.chi_squared)

    def interval(sigmas: float) -> float:
        """How far from the best limit the profile likelihood allows one, at this many σ."""
        spare = [(fit, best.chi_squared + sigmas**2 - fit.chi_squared) for fit in fits]
        return max(
            abs(fit.limit - best.limit) + float(np.linalg.norm(fit.shares * errors)) * math.sqrt(left)
            for fit, left in spare
            if left >= 0
        )

    # The profile is far from a parabola, and verdicts rest on its tails.
    error = max(interval(sigmas) / sigmas for sigmas in (1, 2, 3, 4))
    shift = abs(weakest.shift) + abs(best.limit - weakest.value)
    # Each strength's error holds its own range, so that one is not carried over.
    ends = _range(fits, [part for _, part in sorted(by_strength.items())], best.limit)
    result = replace(weakest, value=best.limit, error=error, shift=shift, range=ends, both_orders=None)
    if special.chdtrc(max(1, len(values) - 3), best.chi_squared) < BAD_FIT:
        return result.flagged(
            Status.STEP_FIT, f"the values follow no power of the strength (chi² = {best.chi_squared:.0f})"
        )
    return result


def slope(by_step: Mapping[float, Estimate], order: Order) -> float:
    """b in the same fit."""
    steps, values, errors = _columns(by_step)
    return _fit(steps**order.power, values, errors).slope if _can_fit(values, errors) else math.nan


def settled(order: Order, by_step: Mapping[float, Estimate]) -> Order:
    """If it is UNKNOWN, the powers from 1 to 2 that fit. Two step sizes are taken to be linear."""
    if not math.isnan(order.power):
        return order
    steps, values, errors = _columns(by_step)
    if len(steps) < 3 or not _can_fit(values, errors):
        return Order(1, 0.1)
    powers = np.linspace(*POSSIBLE_POWERS, 21)
    chi_squared = np.array([_fit(steps**power, values, errors).chi_squared for power in powers])
    low, high = powers[chi_squared <= chi_squared.min() + 1][[0, -1]]
    return Order((low + high) / 2, max(0.05, (high - low) / 2))


def _range(fits: Iterable[Intercept], parts: Sequence[Estimate], centre: float) -> tuple[Alternative, ...]:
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


def _columns(by_step: Mapping[float, Estimate]) -> np.ndarray:
    return np.array([[step, part.value, part.error] for step, part in sorted(by_step.items())]).T


def _can_fit(values: np.ndarray, errors: np.ndarray) -> bool:
    return len(values) > 1 and bool(np.isfinite(values + errors).all() and (errors > 0).all())


def _fit(x: np.ndarray, values: np.ndarray, errors: np.ndarray) -> Intercept:
    """`shares` are the weights of the values in the limit."""
    weights = (errors.min() / errors) ** 2
    weights /= weights.sum()
    centred = x - weights @ x
    slope_shares = weights * centred / (weights @ centred**2)
    shares = weights - (weights @ x) * slope_shares
    limit, gradient = float(shares @ values), float(slope_shares @ values)
    return Intercept(limit, gradient, shares, float((((values - limit - gradient * x) / errors) ** 2).sum()))
