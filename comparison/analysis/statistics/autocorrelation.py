"""Statistics of many time series at once, since a point has hundreds and each is short.

`Batch` has an array for each chain, shaped (series, samples). Chains may differ in length. Every result has one entry
for each series.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

Batch = Sequence[np.ndarray]


class Spread(NamedTuple):
    """The variance of the mean, tau_int, and the degrees of freedom of that variance."""

    variance: np.ndarray
    tau_int: np.ndarray
    dof: np.ndarray


def about_own_means(chains: Batch) -> list[np.ndarray]:
    return [chain - chain.mean(axis=1, keepdims=True) for chain in chains]


def spread(fluctuations: Batch) -> Spread:
    """By the Gamma method (Wolff, hep-lat/0306017)."""
    lengths = _lengths(fluctuations)
    total, longest = lengths.sum(), lengths.max()
    size = fft.next_fast_len(2 * longest, real=True)
    padded = np.zeros((len(lengths), len(fluctuations[0]), size))
    for rows, chain in zip(padded, fluctuations, strict=True):
        rows[:, : chain.shape[1]] = chain
    modes = fft.rfft(padded)
    # Sums of products at each lag, not divided by their number: that keeps short chains' errors right.
    products = fft.irfft((modes.real**2 + modes.imag**2).sum(axis=0), size)[:, :longest]
    varies = products[:, 0] > 0
    products[~varies, 0] = 1
    window = _window(products / products[:, :1], total)
    if len(lengths) == 1:
        window = np.minimum(window, longest // 4)
    lags = np.minimum(window[:, None], lengths - 1)
    # The share of all pairs of samples inside the window, which the estimated mean removes (Wolff, eq. 49).
    share = (lengths * (2 * lags + 1) - lags * (lags + 1)).sum(axis=1) / total**2
    inside = products[:, : window.max() + 1].cumsum(axis=1)[np.arange(len(window)), window]
    naive = products[:, 0] / total**2
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.maximum((2 * inside - products[:, 0]) / total**2 / (1 - share), least_variance(naive, total))
        found = variance, variance / (naive + variance / total) / 2, np.maximum(1.0, 1 / share - 1)
    return Spread._make(np.where(varies, *pair) for pair in zip(found, (0, 0.5, total), strict=True))


def least_variance(naive: np.ndarray, total: int) -> np.ndarray:
    """Strong anticorrelation would leave nothing. The floor is that of Vehtari et al., arXiv:1903.08008."""
    return naive / math.log10(max(total, 10))


def _window(rho: np.ndarray, total: int) -> np.ndarray:
    """Wolff's window (eq. 52, S = 2), or Geyer's if a weak slow mode keeps the correlation positive longer."""
    last = rho.shape[1] - 1
    lags = np.arange(1, last + 1)
    tau_int = np.maximum(0.5 + np.cumsum(rho[:, 1:], axis=1), 0.5 + 1e-9)
    tau = 2 / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
    closed = np.exp(-lags / tau) < tau / np.sqrt(lags * total)
    negative = rho[:, :-1:2] + rho[:, 1::2] <= 0
    return np.minimum(last, np.maximum(1 + _first(closed, last), 2 * _first(negative, last) - 1))


def _first(flags: np.ndarray, otherwise: int) -> np.ndarray:
    """The place of each row's first flag."""
    return np.where(flags, np.arange(flags.shape[1]), otherwise).min(axis=1, initial=otherwise)


def scatter_of_chains(chains: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the mean from the chains' means alone, and the p-value of their scatter."""
    if len(chains) < 2:
        return np.zeros(len(chains[0])), np.ones(len(chains[0]))
    means, weights = np.array([chain.mean(axis=1) for chain in chains]), _lengths(chains) / _lengths(chains).sum()
    scatter = weights @ (means - weights @ means) ** 2 / (len(chains) - 1)
    within, _, dof = spread(about_own_means(chains))
    # Each chain's own mean takes its share of the variance, not just the common one.
    removed = np.minimum(0.9, len(chains) / (dof + 1))
    expected = within * (1 - 1 / (dof + 1)) / (1 - removed)
    return scatter, special.fdtrc(len(chains) - 1, np.maximum(1, dof + 1 - len(chains)), _ratio(scatter, expected))


def r_hat(chains: Batch) -> np.ndarray:
    """Split R-hat (Gelman et al., Bayesian Data Analysis, 3rd ed., section 11.4)."""
    halves = [half for chain in chains for half in np.array_split(chain, 2, axis=1)]
    lengths = _lengths(halves)
    weights, means = lengths / lengths.sum(), np.array([half.mean(axis=1) for half in halves])
    within = weights @ [half.var(axis=1, ddof=1) for half in halves]
    between = weights @ (means - weights @ means) ** 2 * len(halves) / (len(halves) - 1)
    return np.sqrt(1 - 1 / lengths.mean() + _ratio(between, within))


def p_value_if_settled(chains: Batch) -> np.ndarray:
    """The p-value of the difference between the first third of the chains and the rest."""
    parts = list(zip(*(np.split(chain, [chain.shape[1] // 3], axis=1) for chain in chains), strict=True))
    if not _lengths(parts[0]).all():
        return np.ones(len(chains[0]))
    early, late = (spread(about_own_means(part)) for part in parts)
    gap, variance = np.hstack(parts[0]).mean(axis=1) - np.hstack(parts[1]).mean(axis=1), early.variance + late.variance
    return np.where(variance > 0, 2 * special.stdtr(early.dof, -np.sqrt(_ratio(gap**2, variance))), 1.0)


def trends(chains: Batch, fewest_independent: int) -> np.ndarray:
    """Whether the average chain is a straight line with quick, smaller fluctuations about it."""
    time = np.arange(_lengths(chains).min())
    (average,) = about_own_means([np.mean([chain[:, time * chain.shape[1] // len(time)] for chain in chains], axis=0)])
    centred = time - time.mean()
    residual = average - np.outer(average @ centred / (centred @ centred), centred)
    straight = residual.var(axis=1) < average.var(axis=1) / 2
    if not straight.any():
        return straight
    return straight & (len(time) / np.maximum(1, 2 * spread([residual]).tau_int) > fewest_independent)


def is_constant(samples: np.ndarray) -> np.ndarray:
    return np.ptp(samples, axis=1) <= 1e-12 * np.abs(samples).max(axis=1)


def _lengths(chains: Batch) -> np.ndarray:
    return np.array([chain.shape[1] for chain in chains])


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.full_like(a, math.inf), where=b > 0)
