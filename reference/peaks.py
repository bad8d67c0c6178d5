"""Where a sampled curve peaks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Points within this fraction of the top, or within two errors of it, lie on the peak's parabola.
NEAR_TOP = 0.05


class Peak(NamedTuple):
    position: float
    position_error: float
    height: float
    height_error: float


def find_peak(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> Peak | None:
    """Fit a parabola to the highest point, its two neighbours and any others nearly as high.

    The errors include the difference from a Lorentzian through the same points, which grows as the scan
    gets coarser. None if the curve does not rise above both of its ends by two errors.
    """
    x, y, error = (np.asarray(array, float)[np.argsort(np.asarray(x))] for array in (x, y, error))
    if len(x) < 3 or not np.isfinite(y + error).all():
        return None
    top = int(np.argmax(y))
    error = np.maximum(error, 1e-9)
    below = y[top] - y > 2 * np.hypot(error[top], error)
    if not (below[0] and below[-1]):
        return None
    near = (y > (1 - NEAR_TOP) * y[top]) | ~below | (np.abs(np.arange(len(x)) - top) <= 1)
    x, y, error = x[near] - (centre := x[top]), y[near], error[near]
    (a, b, c), covariance = np.polyfit(x, y, 2, w=1 / error, cov="unscaled")
    offset = -b / (2 * a)
    if a >= 0 or not x[0] < offset < x[-1] or y.min() <= 0:
        return None
    height = c + b * offset / 2
    gradients = np.array([[-offset / a, -1 / (2 * a), 0], [offset**2, offset, 1]])
    noise = np.sqrt(np.abs(np.diag(gradients @ covariance @ gradients.T)))
    lorentzian = np.polyfit(x, 1 / y, 2, w=y**2 / error)
    other = -lorentzian[1] / (2 * lorentzian[0])
    doubt = np.abs([other - offset, 1 / np.polyval(lorentzian, other) - height])
    position_error, height_error = np.hypot(noise, doubt)
    return Peak(centre + offset, position_error, height, height_error)
