"""The formulas behind the errors and checks of `gamma`: autocorrelation, the scatter of chains, and drift.

A point has hundreds of short time series, so each function takes many at once, as a `Batch`. That has one array for
each chain, shaped (series, samples), and its chains may differ in length. Every result has one entry for each series.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

Batch = Sequence[np.ndarray]


class Spread(NamedTuple):
    """The variance of the mean, the integrated autocorrelation time, and the degrees of freedom of that variance."""

    variance: np.ndarray
    tau_int: np.ndarray
    dof: np.ndarray


def spread(fluctuations: Batch) -> Spread:
    """The Gamma method (Wolff, hep-lat/0306017), for the `fluctuations` of the samples about their mean."""
    lengths = _lengths(fluctuations)
    total = lengths.sum()
    # Σ_i δ_i δ_(i+t) for each lag t, by Fourier transforms that are padded so as not to wrap round.
    # The sums are not divided by their numbers of terms, which keeps the errors of short chains right.
    size = fft.next_fast_len(2 * lengths.max(), real=True)
    modes = np.array([np.fft.rfft(chain, size) for chain in fluctuations])
    products = np.fft.irfft((modes.real**2 + modes.imag**2).sum(axis=0), size)[:, : lengths.max()]
    # A constant series gets a dummy variance, to avoid 0/0. The last line replaces its results.
    varies = products[:, 0] > 0
    products[~varies, 0] = 1

    window = _window(products / products[:, :1], total)
    # In a single chain the sum over all lags vanishes, as the mean was subtracted. So its window must stay short.
    if len(lengths) == 1:
        window = np.minimum(window, total // 4)
    # The sum over the lags from -window to window.
    in_window = 2 * products.cumsum(axis=1)[np.arange(len(window)), window] - products[:, 0]
    # Subtracting the estimated mean lowers that sum by the share of all pairs that lie in the window (Wolff, eq. 49).
    # A chain of n samples has n(2W + 1) - W(W + 1) ordered pairs that are at most W apart.
    lags = np.minimum(window[:, None], lengths - 1)
    share = (lengths * (2 * lags + 1) - lags * (lags + 1)).sum(axis=1) / total**2
    if_independent = products[:, 0] / total**2
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.maximum(in_window / total**2 / (1 - share), least_variance(if_independent, total))
        # Subtracting the mean has also lowered the variance of single samples, by the variance of that mean.
        tau_int = variance / (if_independent + variance / total) / 2
    # The samples hold about 1/share independent windows, and the estimated mean takes one degree of freedom.
    dof = np.maximum(1, 1 / share - 1)
    return Spread(np.where(varies, variance, 0), np.where(varies, tau_int, 0.5), np.where(varies, dof, total))


def least_variance(if_independent: np.ndarray, total: int) -> np.ndarray:
    """A floor on the variance of a mean, which anticorrelation could take to zero.

    As in Vehtari et al. (arXiv:1903.08008), n samples count as at most n·log₁₀ n independent ones, or n if n < 10.

    Args:
        if_independent: What that variance would be if the samples were independent.
        total: The number of samples.
    """
    return if_independent / math.log10(max(total, 10))


def _window(rho: np.ndarray, total: int) -> np.ndarray:
    """The lag up to which the autocorrelation ρ is summed.

    It is Wolff's window (eq. 52, with S = 2), unless a weak slow mode keeps ρ positive for longer. Then it is
    Geyer's, which ends where ρ(2t) + ρ(2t + 1) first turns negative.
    """
    last = rho.shape[1] - 1
    lags = np.arange(1, last + 1)
    # tau_int is the sum up to each lag, kept above 1/2. tau is Wolff's estimate of the slowest mode's time from it.
    tau_int = 0.5 + np.maximum(rho[:, 1:].cumsum(axis=1), 1e-9)
    tau = 2 / np.log((2 * tau_int + 1) / (2 * tau_int - 1))
    wolff = 1 + first_true(np.exp(-lags / tau) < tau / np.sqrt(lags * total), last)
    # Pair k holds the lags 2k and 2k + 1, so the last lag before the first negative pair is 2k - 1.
    geyer = 2 * first_true(rho[:, :-1:2] + rho[:, 1::2] <= 0, last) - 1
    return np.minimum(last, np.maximum(wolff, geyer))


def first_true(flags: np.ndarray, at_most: int) -> np.ndarray:
    """The index of the first true entry in each row of `flags`, or `at_most` if none comes before that."""
    return np.where(flags, np.arange(flags.shape[1]), at_most).min(axis=1, initial=at_most)


def scatter_of_chains(chains: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The variance of the mean as the means of the `chains` alone give it, and the p-value of so large a scatter."""
    count = len(chains)
    if count < 2:
        return np.zeros(len(chains[0])), np.ones(len(chains[0]))
    scatter = _variance_from_means(chains)
    within, _, dof = _spread_within(chains)
    # `spread` corrects its variance for one estimated mean, by the factor (dof + 1)/dof. Here `count` means were
    # subtracted, so that factor is undone and theirs is applied. The floor keeps it finite for very short chains.
    expected = within * dof / (dof + 1) / np.maximum(0.1, 1 - count / (dof + 1))
    # The ratio of the two variances follows Fisher's distribution.
    return scatter, special.fdtrc(count - 1, np.maximum(1, dof + 1 - count), _ratio(scatter, expected))


def r_hat(chains: Batch) -> np.ndarray:
    """Split R-hat, which is 1 if all halves of the `chains` agree (Gelman et al., Bayesian Data Analysis, 11.4)."""
    halves = [half for chain in chains for half in np.array_split(chain, 2, axis=1)]
    lengths = _lengths(halves)
    within = lengths @ [half.var(axis=1, ddof=1) for half in halves] / lengths.sum()
    between = len(halves) * _variance_from_means(halves)
    return np.sqrt(1 - 1 / lengths.mean() + _ratio(between, within))


def p_value_if_settled(chains: Batch) -> np.ndarray:
    """The p-value of the difference between the first third of the `chains` and the rest."""
    early = [chain[:, : chain.shape[1] // 3] for chain in chains]
    late = [chain[:, chain.shape[1] // 3 :] for chain in chains]
    gap = np.hstack(early).mean(axis=1) - np.hstack(late).mean(axis=1)
    # This is Student's test, with the degrees of freedom of the early part, which is the shorter.
    early_variance, _, dof = _spread_within(early)
    variance = early_variance + _spread_within(late).variance
    return np.where(variance > 0, 2 * special.stdtr(dof, -np.sqrt(_ratio(gap**2, variance))), 1)


def trends(chains: Batch, fewest_independent: int) -> np.ndarray:
    """Whether the average of the `chains` is a sloping line, with smaller and quick fluctuations about it.

    The line must explain half of the variance, and what is left must hold over `fewest_independent` independent
    samples. Slower fluctuations can look like a line by chance.
    """
    time = np.arange(_lengths(chains).min())
    # A longer chain is thinned evenly to the length of the shortest.
    average = np.mean([chain[:, time * chain.shape[1] // len(time)] for chain in chains], axis=0)
    average -= average.mean(axis=1, keepdims=True)
    centred = time - time.mean()
    residual = average - np.outer(average @ centred / (centred @ centred), centred)
    is_straight = residual.var(axis=1) < average.var(axis=1) / 2
    if not is_straight.any():
        return is_straight
    # One independent sample takes 2 tau_int samples, and never fewer than one.
    return is_straight & (len(time) / np.maximum(1, 2 * spread([residual]).tau_int) > fewest_independent)


def is_constant(samples: np.ndarray) -> np.ndarray:
    """Whether the `samples` along the last axis differ by no more than rounding."""
    return np.ptp(samples, axis=-1) <= 1e-12 * np.abs(samples).max(axis=-1)


def _spread_within(chains: Batch) -> Spread:
    """The spread of each chain about its own mean, which is blind to differences between the chains."""
    return spread([chain - chain.mean(axis=1, keepdims=True) for chain in chains])


def _variance_from_means(chains: Batch) -> np.ndarray:
    """The variance of the mean of all samples, from the means of the chains, weighted by their lengths."""
    weights = _lengths(chains) / _lengths(chains).sum()
    means = np.array([chain.mean(axis=1) for chain in chains])
    return weights @ (means - weights @ means) ** 2 / (len(chains) - 1)


def _lengths(chains: Batch) -> np.ndarray:
    return np.array([chain.shape[1] for chain in chains])


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a/b, which is infinite wherever b is zero."""
    return np.divide(a, b, out=np.full_like(a, math.inf), where=b > 0)
