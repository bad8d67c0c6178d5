"""Where a sampled curve peaks, and how high, with errors. Transitions are located by it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# Points lie on the peak's parabola if they are below the top by less than this fraction plus this many errors.
# With fewer errors, a top that is high by accident keeps only its neighbours, and the peak looks sharper than it is.
NEAR_TOP, NEAR_IN_ERRORS = 0.05, 3


class Peak(NamedTuple):
    """The top of a curve."""

    position: float
    position_error: float
    height: float
    height_error: float


def find_peak(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> Peak | None:
    """Fit a parabola to the highest point, its two neighbours and any others nearly as high.

    The errors include the larger difference from two other fits, which grows as the scan gets coarser: a Lorentzian,
    and a lopsided one through a further point on each side.

    Args:
        x: The positions, in any order.
        y: The heights there.
        error: The errors of the heights.

    Returns:
        None if the curve does not rise above both of its ends by two errors, or if the parabola has no top there.
    """
    x, y, error = np.array([x, y, error], float)[:, np.argsort(np.asarray(x))]
    if len(x) < 3 or not np.isfinite(y + error).all():
        return None
    top = np.argmax(y)
    # An exact value has no error, but the fits divide by the errors.
    error = np.maximum(error, 1e-9)
    fall, fall_error = y[top] - y, np.hypot(error[top], error)
    if not (fall > 2 * fall_error)[[0, -1]].all():
        return None

    # From here on, positions are measured from the highest point.
    centre = x[top]
    x = x - centre
    near = _widened(x == 0) | (fall < NEAR_TOP * y[top] + NEAR_IN_ERRORS * fall_error)
    (a, b, c), covariance = np.polyfit(x[near], y[near], 2, w=1 / error[near], cov="unscaled")
    offset = -b / (2 * a)
    # The parabola must open downwards, with its top among the points. The Lorentzians fit 1/y, so y must be positive.
    if a >= 0 or not x[near][0] < offset < x[near][-1] or y[near].min() <= 0:
        return None
    height = c + b * offset / 2

    # The derivatives of the offset and the height by a, b and c carry the fit's errors over to them.
    gradients = np.array([[-offset / a, -1 / (2 * a), 0], [offset**2, offset, 1]])
    noise = np.sqrt(abs(np.diag(gradients @ covariance @ gradients.T)))
    others = [
        _lorentzian_top(x[points], y[points], error[points], degree, offset)
        for points, degree in ((near, 2), (_widened(near) & (y > 0), 3))
        if points.sum() > degree
    ]
    position_error, height_error = np.hypot(noise, abs(np.array(others) - [offset, height]).max(axis=0))
    if len(others) == 1:
        # No point is left to show how lopsided the peak is. The width √(height/|a|) sets the scale of its cubic term.
        position_error = np.hypot(position_error, -x[0] * x[-1] / (3 * np.sqrt(height / -a)))
    return Peak(centre + offset, position_error, height, height_error)


def _widened(chosen: np.ndarray) -> np.ndarray:
    """The chosen points and their neighbours."""
    return np.convolve(chosen, np.ones(3), "same") > 0


def _lorentzian_top(x: np.ndarray, y: np.ndarray, error: np.ndarray, degree: int, near: float) -> tuple[Any, Any]:
    """The place and the height of the turning point nearest to `near`, if 1/y is a polynomial."""
    # On a coarse scan the weights may span many decades. With `full`, NumPy does not warn of that.
    inverse, *_ = np.polyfit(x, 1 / y, degree, w=y**2 / error, full=True)
    turns = np.roots(np.polyder(inverse)).real
    place = turns[np.argmin(abs(turns - near))]
    return place, 1 / np.polyval(inverse, place)
