"""The limit of zero strength α of dynamical stabilisation.

A strong force quenches the phase, so the bias levels off. Hansen and Sexty (arXiv:2405.20709) therefore fit a sigmoid:

    O(α) = a + b / (1 + (α₀/α)^γ).

Far below its middle α₀ that is a power law, which is all that fewer than five strengths can fix. Both are linear in a
and b, so we try γ and α₀ on a grid, and take the error of a from its profile likelihood. That error is the
widest of the intervals at 1 to 4σ, each divided by its number of σ, so it errs on the large side.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from comparison.analysis.statistics.extrapolation import BAD_FIT, can_fit, columns_of, fit_line, range_of
from comparison.analysis.statistics.gamma import Estimate
from reference.statuses import Status

# Stabilisation is a wall at a distance of α^(-1/7) from SU(3). The bias is linear in α if the wall is never reached,
# and goes as the lower of these powers if it follows the wall's distance.
POWERS = (1 / 7, 1)
# A sigmoid has four parameters, and one more strength tests it.
FEWEST_FOR_SIGMOID = 5
# With ln α₀ this far above the strongest, even the flattest sigmoid is a power law to a percent.
FAR_ABOVE = 32
# The grid has this many values of each parameter, and closes in on the fits within 4σ this many times.
GRID, ZOOMS, SIGMAS = 25, 4, (1, 2, 3, 4)


def at_zero_strength(by_strength: Mapping[float, Estimate]) -> Estimate:
    """One strength is taken as it is."""
    weakest = by_strength[min(by_strength)]
    for strength, part in sorted(
        by_strength.items(), key=lambda pair: (pair[1].status == Status.SPIKY, -pair[1].shortfall)
    ):
        weakest = weakest.resting_on(part, f"at strength {strength:g}")
    strengths, values, errors = columns_of(by_strength)
    if not can_fit(values, errors):
        return weakest
    kind, parameters = "power", 3
    shapes = (strengths / strengths[-1]) ** np.linspace(*POWERS, GRID)[:, None]
    if len(strengths) >= FEWEST_FOR_SIGMOID:
        kind, parameters, shapes = "sigmoid", 4, _sigmoids(strengths, values, errors)
    limits, limit_errors, chi_squared = _fits(shapes, values, errors)
    best, least = limits[chi_squared.argmin()], chi_squared.min()

    def interval(sigmas: float) -> float:
        """How far from the best limit the profile likelihood allows one, at this many σ."""
        spare = least + sigmas**2 - chi_squared
        return float((np.abs(limits - best) + limit_errors * np.sqrt(np.abs(spare)))[spare >= 0].max())

    # The profile is far from a parabola, and verdicts rest on its tails.
    error = max(interval(sigmas) / sigmas for sigmas in SIGMAS)
    shift = abs(weakest.shift) + abs(best - weakest.value)
    # Each strength's error holds its own range, so that one is not carried over.
    outermost = [fit_line(shapes[index], values, errors) for index in (limits.argmin(), limits.argmax())]
    ends = range_of(outermost, [part for _, part in sorted(by_strength.items())], best)
    result = replace(weakest, value=best, error=error, shift=shift, range=ends, both_orders=None)
    if special.chdtrc(max(1, len(values) - parameters), least) < BAD_FIT:
        return result.flagged(Status.STEP_FIT, f"the values follow no {kind} of the strength (chi² = {least:.0f})")
    return result


def _sigmoids(strengths: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Those that fit. Unless two strengths lie up to the middle, the values say nothing of the limit."""
    logarithms = np.log(strengths)
    bounds = np.array([POWERS, (logarithms[1], logarithms[-1] + FAR_ABOVE)])
    for _ in range(ZOOMS):
        grid = np.reshape(np.meshgrid(*(np.linspace(low, high, GRID) for low, high in bounds)), (2, -1, 1))
        shapes = special.expit(grid[0] * (logarithms - grid[1]))
        shapes /= shapes[:, -1:]
        chi_squared = _fits(shapes, values, errors)[2]
        # On a grid that is still too coarse, the best fit lies beside the best few.
        is_near = chi_squared <= max(chi_squared.min() + SIGMAS[-1] ** 2, np.sort(chi_squared)[GRID])
        spacing = np.ptp(bounds, axis=1) / (GRID - 1)
        near = grid[:, is_near, 0]
        wanted = np.transpose([near.min(axis=1) - spacing, near.max(axis=1) + spacing])
        bounds = np.clip(wanted, bounds[:, :1], bounds[:, 1:])
    return shapes[is_near]


def _fits(shapes: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a, its error and χ², for each of the shapes."""
    fit = fit_line(shapes, values, errors)
    return np.asarray(fit.limit), np.linalg.norm(fit.shares * errors, axis=-1), np.asarray(fit.chi_squared)
