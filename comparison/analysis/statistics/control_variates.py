"""Control variates: measurements whose mean is known to be zero, subtracted to cancel slow fluctuations."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

# Regress on means over this many tau_int, since it is the fluctuations of long means that matter.
# Shorter bins fit a little worse, and are taken only to make room for more variates.
BIN_IN_TAU, SHORTEST_BIN_IN_TAU = 10, 5
# Fitting k coefficients on n bins adds about k/n to the variance. With this many bins for each, that is under a tenth.
BINS_FOR_EACH = 13
# A fit with room for fewer than these is not worth making.
FEWEST_VARIATES = 3
# A variate that rests on events which the run has not met seems to have a mean, and subtracting it would add a bias.
LEAST_P_VALUE = 1e-4
# If only one chain met such an event, the fit on the others does not hold for it, and multiplies the variance.
HARMFUL = 2


def without_noise(series: np.ndarray, zero_mean: np.ndarray, tau_int: float) -> tuple[np.ndarray, np.ndarray]:
    """`series` is shaped (chains, samples, ...), and `zero_mean` (chains, samples, variates), with the best first.

    Each chain's coefficients are fitted on the other chains, so the fit can neither bias the mean nor
    flatter the error. Returns the quieter series, and the mean coefficients, shaped (variates, components).
    """
    (chains, length, variates), flat = zero_mean.shape, series.reshape(*series.shape[:2], -1)
    coefficients = np.zeros((chains, variates, flat.shape[2]))
    if not math.isfinite(tau_int):
        return series, coefficients[0]
    roomy = (chains - 1) * length // (BINS_FOR_EACH * variates)
    size = math.ceil(np.clip(roomy, SHORTEST_BIN_IN_TAU * tau_int, BIN_IN_TAU * tau_int))
    if (count := (chains - 1) * (length // size) // BINS_FOR_EACH) < FEWEST_VARIATES:
        return series, coefficients[0]

    def binned(array: np.ndarray) -> np.ndarray:
        return array[:, length % size :].reshape(chains, -1, size, array.shape[2]).mean(axis=2)

    x, y = binned(zero_mean), binned(flat)
    while count and _p_value_of_zero(np.concatenate(x[:, :, :count])) < LEAST_P_VALUE:
        count -= 1
    for chain in range(chains):
        others_x, others_y = (np.concatenate(np.delete(array, chain, axis=0)) for array in (x[:, :, :count], y))
        coefficients[chain, :count] = np.linalg.lstsq(others_x - others_x.mean(axis=0), others_y - others_y[0])[0]
    coefficients *= (y - x @ coefficients).var(axis=(0, 1)) <= HARMFUL * y.var(axis=(0, 1))
    return (flat - zero_mean @ coefficients).reshape(series.shape), coefficients.mean(axis=0)


def _p_value_of_zero(bins: np.ndarray) -> float:
    """Hotelling's test that all columns have mean zero: how well a sum of them could pass for a constant."""
    bins = bins / np.maximum(np.abs(bins).max(axis=0), 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(bins, np.ones(len(bins)))
    explained = np.clip((bins @ coefficients).mean(), 0, 1)
    return float(special.betaincc(rank / 2, (len(bins) - rank) / 2, explained)) if rank else 1.0
