"""Control variates: measurements whose mean is known to be zero, subtracted to cancel slow fluctuations."""

from __future__ import annotations

import math

import numpy as np

# Regress on means over this many tau_int, since it is the fluctuations of long means that matter.
BIN_IN_TAU = 10
# Fitting k coefficients on n bins adds about k/n to the variance, which is then under a tenth.
FEWEST_BINS = 40


def without_noise(series: np.ndarray, zero_mean: np.ndarray, tau_int: float) -> np.ndarray:
    """`series` is shaped (chains, samples, ...), and `zero_mean` (chains, samples, controls).

    Each chain's coefficients are fitted on the other chains, so the fit can neither bias the mean nor
    flatter the error.
    """
    chains, length = series.shape[:2]
    size = math.ceil(BIN_IN_TAU * tau_int) if math.isfinite(tau_int) else length
    if (chains - 1) * (length // size) < FEWEST_BINS:
        return series
    flat = series.reshape(chains, length, -1)
    x, y = (
        array[:, length % size :].reshape(chains, -1, size, array.shape[2]).mean(axis=2) for array in (zero_mean, flat)
    )
    corrected = flat.copy()
    for chain in range(chains):
        others_x, others_y = (np.concatenate(np.delete(array, chain, axis=0)) for array in (x, y))
        coefficients = np.linalg.lstsq(others_x - others_x.mean(axis=0), others_y - others_y[0])[0]
        corrected[chain] -= zero_mean[chain] @ coefficients
    return corrected.reshape(series.shape)
