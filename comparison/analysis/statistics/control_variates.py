"""Control variates: measurements whose mean is known to be zero, subtracted to cancel slow fluctuations.

For any coefficients c, the series O - c·Z has the mean of O if Z has the mean zero. The c that leave the least
variance are those of a linear regression of O on Z. `History.with_control_variates` applies this to flux's samples.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

# The regression is on means over bins of BIN_IN_TAU times tau_int, since the fluctuations of long means are what
# matter. Bins down to SHORTEST_BIN_IN_TAU fit a little worse, and are taken only to make room for more variates.
BIN_IN_TAU = 10
SHORTEST_BIN_IN_TAU = 5
# Fitting k coefficients on n bins adds about k/n to the variance. With this many bins for each, that is under a tenth.
BINS_FOR_EACH = 13
# A fit with room for fewer variates than these is not worth making.
FEWEST_VARIATES = 3
# A variate that rests on events which the run has not met seems to have a mean, and subtracting it would add a bias.
# So variates are dropped while the p-value of their means is below this.
LEAST_P_VALUE = 1e-4
# If only one chain met such an event, the fit on the other chains does not hold for it. A fit that multiplies the
# variance by more than this is therefore dropped.
HARMFUL = 2


def without_noise(series: np.ndarray, zero_mean: np.ndarray, tau_int: float) -> tuple[np.ndarray, np.ndarray]:
    """The series less what the variates explain of it, and the mean coefficients, shaped (variates, components).

    Each chain's coefficients are fitted on the other chains, so the fit can neither bias the mean nor shrink the
    error by fitting noise.

    Args:
        series: A measurement, shaped (chains, samples, ...).
        zero_mean: The variates, shaped (chains, samples, variates), with the most useful first.
        tau_int: The autocorrelation time of the chains, in samples.
    """
    chains, length, variates = zero_mean.shape
    flat = series.reshape(chains, length, -1)
    coefficients = np.zeros((chains, variates, flat.shape[2]))
    if not math.isfinite(tau_int):
        return series, coefficients[0]
    # Each fit has the samples of all chains but one. Bins of this size would be numerous enough for all variates.
    size_for_all = (chains - 1) * length // (BINS_FOR_EACH * variates)
    size = math.ceil(np.clip(size_for_all, SHORTEST_BIN_IN_TAU * tau_int, BIN_IN_TAU * tau_int))
    # So many variates, from the first on, can be fitted with bins of the size that was chosen.
    used = (chains - 1) * (length // size) // BINS_FOR_EACH
    if used < FEWEST_VARIATES:
        return series, coefficients[0]

    x = in_bins(zero_mean, size)
    y = in_bins(flat, size)
    while used and _p_value_of_zero(np.concatenate(x[:, :, :used])) < LEAST_P_VALUE:
        used -= 1
    for chain in range(chains):
        others_x, others_y = (np.concatenate(np.delete(array, chain, axis=0)) for array in (x[:, :, :used], y))
        # Subtracting one of its own values from y makes the coefficients of a constant series exactly zero.
        coefficients[chain, :used] = np.linalg.lstsq(others_x - others_x.mean(axis=0), others_y - others_y[0])[0]
    # The coefficients become zero for any component whose fit is HARMFUL.
    coefficients *= (y - x @ coefficients).var(axis=(0, 1)) <= HARMFUL * y.var(axis=(0, 1))
    return (flat - zero_mean @ coefficients).reshape(series.shape), coefficients.mean(axis=0)


def in_bins(series: np.ndarray, size: int) -> np.ndarray:
    """The means of `size` samples of a `series` shaped (chains, samples, ...). Spare ones at its start are dropped."""
    chains, length, *components = series.shape
    return series[:, length % size :].reshape(chains, -1, size, *components).mean(axis=2)


def _p_value_of_zero(bins: np.ndarray) -> float:
    """Hotelling's test that all columns have mean zero. It asks how well a sum of them fits the constant 1."""
    # The columns are scaled alike, so that small ones count in the rank. The floor is for a column of zeros.
    bins = bins / np.maximum(np.abs(bins).max(axis=0), 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(bins, np.ones(len(bins)))
    # If all means are zero, this share of the constant that the fit explains follows a beta distribution.
    explained = np.clip((bins @ coefficients).mean(), 0, 1)
    return special.betaincc(rank / 2, (len(bins) - rank) / 2, explained) if rank else 1.0
