"""Fits of the density ρ(X) of X = -Im S, and of an observable's mean O at fixed X, from the windows of `sampler`.

That module defines the stored names, such as `slope` and `power_2`. The fits are polynomials in u = X/range, where the
range is the largest X that the windows cover. Conjugating all loops turns X into -X, so with n terms

    ln ρ = a₁u² + … + aₙu²ⁿ,        Re O = b₀ + b₂u² + … + b₂ₙu²ⁿ,        Im O = b₁u + … + b₂ₙ₋₁u²ⁿ⁻¹.

A window's mean of each is that of the polynomial, with the powers of u that it measured. So every fit is linear, and
the windows' width causes no bias.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import estimate_all
from comparison.analysis.statistics.linear import Linear
from comparison.methods.density_of_states.integral import Polynomial, Polynomials
from comparison.methods.density_of_states.schedule import MOST_TERMS, WINDOWS
from comparison.methods.metropolis.method import FIRST_MOMENTS
from reference import Point
from reference.observables import Key, moments_of

# A fit passes if each of its ten or so tests has a p-value above this.
SMALLEST_P_VALUE = 1e-3
# No error is below this share of what is fitted. Some relations hold on every configuration, up to rounding.
ROUNDING = 1e-9
# Limits on the grid in X for the integrals. The trapezoid rule cannot tell exp(iX) from a wave of the frequency
# 2π/step - 1. On a grid this fine, the Fourier transform of a Gaussian ρ is negligible at that frequency.
LARGEST_STEP, FEWEST_NODES = 1, 40


def spacing(point: Point) -> float:
    """The step between the values of X at this `point`: 0 if they are continuous, and NaN if it is uneven."""
    model = point.model
    if model.group.continuous:
        return 0
    # With a linear factor, and no μ on the links, X = (h - h̄) Σ Im L. Its values are evenly spaced if every Im L is a
    # whole multiple of the smallest one that is not zero.
    heights = np.abs(model.group.centre.imag)
    unit = heights[heights > 1e-9].min()
    if model.link_charge or not model.has_linear_factor or not np.allclose(heights / unit, np.round(heights / unit)):
        return math.nan
    return unit * abs(point.h - point.h_bar)


def is_smooth(point: Point, warm: History) -> bool:
    """Whether all windows of the `warm` history are wider than the steps of X at this `point`, as their slopes need."""
    variances = _mean(warm["power_2"]) - _mean(warm["power_1"]) ** 2
    return variances.min() > (spacing(point) / warm["range"][0, 0]) ** 2


def first_that_passes(point: Point, warm: History) -> list[Polynomials]:
    """The fit with the fewest terms that passes its tests, and the fit with one term more. It is empty if none passes.

    Args:
        point: Where the windows were sampled.
        warm: Their measurements, after the warm-up.
    """
    for terms in range(1, MOST_TERMS):
        fit, p_values = _fitted(point, warm, terms)
        if min(p_values) > SMALLEST_P_VALUE:
            return [fit, _fitted(point, warm, terms + 1)[0]]
    return []


def _fitted(point: Point, warm: History, terms: int) -> tuple[Polynomials, list[float]]:
    """The fit with so many terms, and the p-values of its tests."""
    p_values = []

    def regression(name: str, basis: Mapping[int, np.ndarray]) -> Polynomial:
        coefficients, p_value = _least_squares(warm[name], np.stack(list(basis.values()), axis=-1))
        p_values.append(p_value)
        return dict(zip(basis, coefficients, strict=True))

    # These are the measured means of uⁿ, by n.
    odd = {n: warm[f"power_{n}"] for n in range(1, 2 * terms, 2)}
    even = {0: np.ones_like(odd[1])} | {n + 1: warm[f"power_{n + 1}"] for n in odd}
    # `slope` is d ln ρ/du, to which the term uⁿ⁺¹ of ln ρ gives (n + 1) uⁿ.
    log_density = regression("slope", {n + 1: (n + 1) * odd[n] for n in odd})
    observables = {
        Key(name): regression(f"{name}_re", even) | regression(f"{name}_im", odd)
        for name in FIRST_MOMENTS
        if name in moments_of(point.model)
    }
    x_range = warm["range"][0, 0]
    # If X takes discrete values, the integrals are sums over exactly those.
    fit = Polynomials(log_density, observables, x_range, spacing(point) or min(LARGEST_STEP, x_range / FEWEST_NODES))
    return fit, p_values + _tests_for_ripples(fit, warm)


def _least_squares(target: np.ndarray, design: np.ndarray) -> tuple[list[Linear], float]:
    """The coefficients that fit the windows' means, and the p-value of χ².

    The target is shaped (chains, samples, windows), and the design has a further axis for the terms.
    """
    # The noise that counts is that of the residuals, which need a first fit without weights.
    unweighted = np.linalg.pinv(_mean(design)) @ _mean(target)
    errors = _errors(target - design @ unweighted, np.abs(_mean(target)).max())
    solver = np.linalg.pinv(_mean(design) / errors[:, None]) / errors
    values = solver @ _mean(target)
    residuals = target - design @ values
    # These are the fluctuations of each coefficient from sample to sample, from which `Linear` gets its error.
    deltas = np.inner(solver, residuals - _mean(residuals))
    return list(map(Linear, values, deltas)), _p_value(residuals, errors, len(values))


def _tests_for_ripples(fit: Polynomials, warm: History) -> list[float]:
    """The p-values of ⟨cos X⟩ and ⟨sin X⟩ in the inner half of the windows, against what the fit predicts.

    A ripple in ρ with the period 2π would decide the integral. Each window's mean slope averages it out.
    """
    inner = slice(WINDOWS // 2)
    # The windows are the same in every chain and sample. The last axis is for the grid in X.
    tilt, centre, stiffness = warm["windows"][0, 0].reshape(3, -1, 1)[:, inner]
    # The grid has both signs of X, and runs a fifth past the range so that it cuts off no window's tail.
    x = np.union1d(-fit.nodes(1.2), fit.nodes(1.2))
    probabilities = special.softmax(fit.log_density_at(x) + tilt * x - stiffness * (x - centre) ** 2 / 2, axis=1)
    waves = {"cosine": np.cos(x), "sine": np.sin(x)}
    misses = [warm[name][..., inner] - probabilities @ waves[name] for name in waves]
    return [_p_value(series, _errors(series, 1)) for series in misses]


def _mean(series: np.ndarray) -> np.ndarray:
    """Over the chains and the samples."""
    return series.mean(axis=(0, 1))


def _errors(series: np.ndarray, scale: float) -> np.ndarray:
    """The error of each window's mean, which is at least the rounding of numbers of this scale."""
    estimates = estimate_all(list(series.mT), constant_is_exact=True, checked=False)
    # The tiny term keeps the error above 0 for a series that is 0 throughout, since the fits divide by it.
    return np.hypot([estimate.error for estimate in estimates], ROUNDING * scale + 1e-100)


def _p_value(residuals: np.ndarray, errors: np.ndarray, parameters: int = 0) -> float:
    """The p-value of χ², for residuals that should have the mean 0 in each window after a fit of so many parameters."""
    return stats.chi2.sf(sum((_mean(residuals) / errors) ** 2), len(errors) - parameters)
