"""Polynomials in u = X/range, from the windows. Conjugating all loops turns X into -X, so with n terms

    ln ρ = a₁u² + … + aₙu²ⁿ,        Re O = b₀ + b₂u² + … + b₂ₙu²ⁿ,        Im O = b₁u + … + b₂ₙ₋₁u²ⁿ⁻¹.

A window's mean of each is that of the polynomial, with the powers of u that it measured. So every fit is linear, and
the windows' width causes no bias.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import estimate_all
from comparison.analysis.statistics.linear import Linear
from comparison.methods.density_of_states.integral import Polynomial, Polynomials, nodes, spacing
from reference import Point
from reference.observables import moments_of

MEASURED = "polyakov", "polyakov_conj", "density", "energy"
MOST_TERMS = 5
# A fit passes if each of its ten or so tests has a p-value above this.
SMALLEST_P_VALUE = 1e-3
# Relative to what is fitted. Some relations hold on every configuration, and their residuals are mere rounding.
ROUNDING = 1e-9


class Regression(NamedTuple):
    coefficients: Polynomial
    p_value: float


def last_two(point: Point, warm: History) -> tuple[Polynomials, Polynomials] | None:
    """The fit with the fewest terms that passes, and that with one more."""
    for terms in range(1, MOST_TERMS):
        fit, p_value = fitted(point, warm, terms)
        if p_value > SMALLEST_P_VALUE:
            return fit, fitted(point, warm, terms + 1)[0]
    return None


def fitted(point: Point, warm: History, terms: int) -> tuple[Polynomials, float]:
    """With the smallest p-value of its tests."""
    powers = [np.ones_like(warm["slope"]), *(warm[f"power_{power}"] for power in range(1, 2 * terms + 1))]
    even, odd = (dict(list(enumerate(powers))[first::2]) for first in (0, 1))
    density = regression(warm["slope"], {power + 1: (power + 1) * own for power, own in odd.items()})
    parts = {
        name: (regression(warm[f"{name}_re"], even), regression(warm[f"{name}_im"], odd))
        for name in MEASURED
        if name in moments_of(point.model)
    }
    observables = {name: real.coefficients | imaginary.coefficients for name, (real, imaginary) in parts.items()}
    fit = Polynomials(density.coefficients, observables, warm["range"][0, 0], spacing(point) or 0)
    p_values = [own.p_value for pair in parts.values() for own in pair]
    return fit, min(density.p_value, *p_values, *_of_oscillations(fit, warm))


def regression(target: np.ndarray, terms: Mapping[int, np.ndarray]) -> Regression:
    """Least squares over the windows. Each array is shaped (chains, samples, windows)."""
    design, errors = np.stack(list(terms.values()), axis=-1), np.ones(target.shape[-1])
    mean_design, mean_target = design.mean(axis=(0, 1)), target.mean(axis=(0, 1))
    # The noise is that of the residuals, which need a first fit.
    for is_first in (True, False):
        solver = np.linalg.pinv(mean_design / errors[:, None]) / errors
        residuals = target - design @ (values := solver @ mean_target)
        if is_first:
            errors = _errors(residuals, np.abs(mean_target).max())
    misses = residuals.mean(axis=(0, 1))
    deltas = np.moveaxis((residuals - misses) @ solver.T, -1, 0)
    coefficients = dict(zip(terms, map(Linear, values, deltas), strict=True))
    return Regression(coefficients, stats.chi2.sf(((misses / errors) ** 2).sum(), len(errors) - len(terms)))


def _errors(series: np.ndarray, scale: float) -> np.ndarray:
    found = estimate_all([chain.T for chain in series], constant_is_exact=True, checked=False)
    return np.hypot([own.error for own in found], ROUNDING * scale + 1e-100)


def _of_oscillations(fit: Polynomials, warm: History) -> list[float]:
    """The p-values of ⟨cos X⟩ and ⟨sin X⟩ in the inner windows.

    A ripple in ρ with the period 2π would decide the integral, and the slopes average it out.
    """
    inner = slice(warm["slope"].shape[-1] // 2)
    tilt, centre, stiffness = warm["windows"][0, 0].reshape(3, -1, 1)[:, inner]
    x = nodes(fit, 1.2)
    x = np.concatenate([-x[:0:-1], x])
    logs = sum(own.value * (x / fit.range) ** power for power, own in fit.log_density.items())
    logs = logs + tilt * x - stiffness * (x - centre) ** 2 / 2
    weights, p_values = np.exp(logs - logs.max(axis=1, keepdims=True)), []
    for name, function in (("cosine", np.cos), ("sine", np.sin)):
        series = warm[name][..., inner] - weights @ function(x) / weights.sum(axis=1)
        pulls = series.mean(axis=(0, 1)) / _errors(series, 1)
        p_values.append(stats.chi2.sf((pulls**2).sum(), len(pulls)))
    return p_values


def is_smooth(point: Point, warm: History) -> bool:
    """Integrating by parts needs windows that are wider than the steps of X."""
    variances = (warm["power_2"].mean(axis=(0, 1)) - warm["power_1"].mean(axis=(0, 1)) ** 2) * warm["range"][0, 0] ** 2
    return bool(variances.min() > (spacing(point) or 0) ** 2)
