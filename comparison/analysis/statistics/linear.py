"""Functions of mean values, carried to first order in the fluctuations (Wolff, hep-lat/0306017, eq. 37).

If a mean a has the fluctuations δa, then f(a) has f'(a) δa. So any formula can be evaluated on `Linear` numbers, and
`gamma.estimate` finds the error of the result as that of a plain mean, with all correlations taken into account.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    """A value, and the fluctuations `delta` of its time series, shaped (chains, samples)."""

    value: float
    delta: np.ndarray

    # This makes NumPy's scalars leave arithmetic with this class to the methods below.
    __array_ufunc__ = None

    @classmethod
    def mean(cls, series: np.ndarray) -> Linear:
        """The mean of a `series` that is shaped (chains, samples)."""
        value = series.mean() if series.size else np.float64("nan")
        # If some samples are not finite, the others stay finite, so that a note can count the bad ones.
        return cls(value, series - value if np.isfinite(value) else series)

    def samples(self) -> np.ndarray:
        """A time series whose mean is this value, and whose error is this value's error."""
        return self.delta + self.value if np.isfinite(self.delta).all() else self.delta

    def __add__(self, other: Linear | float) -> Linear:
        if isinstance(other, Linear):
            return Linear(self.value + other.value, self.delta + other.delta)
        return Linear(self.value + other, self.delta)

    def __mul__(self, other: Linear | float) -> Linear:
        if isinstance(other, Linear):
            return Linear(self.value * other.value, self.delta * other.value + self.value * other.delta)
        return Linear(self.value * other, self.delta * other)

    def __sub__(self, other: Linear | float) -> Linear:
        return self + -other

    def __rsub__(self, other: float) -> Linear:
        return -self + other

    def __neg__(self) -> Linear:
        return -1 * self

    def __truediv__(self, other: Linear | float) -> Linear:
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Linear:
        return Linear(other / self.value, -other * self.delta / self.value**2)

    def __pow__(self, power: float) -> Linear:
        return Linear(self.value**power, power * self.value ** (power - 1) * self.delta)

    def __abs__(self) -> Linear:
        return self * np.sign(self.value)

    @property
    def real(self) -> Linear:
        """The real part. A function of means is complex at complex couplings."""
        return Linear(self.value.real, self.delta.real)

    @property
    def imag(self) -> Linear:
        """The imaginary part."""
        return Linear(self.value.imag, self.delta.imag)

    def log(self) -> Linear:
        """The natural logarithm."""
        return Linear(np.log(self.value), self.delta / self.value)

    __radd__ = __add__
    __rmul__ = __mul__


def ratio_series(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The ratio r = ⟨a⟩/⟨b⟩ as the series r + (a - rb)/⟨b⟩, which has the mean r and, to first order, its error.

    Args:
        numerator: a, shaped (chains, samples, ...).
        denominator: b, shaped (chains, samples).
    """
    # The denominator gets an axis of length 1 for each further axis of the numerator.
    denominator = denominator.reshape(*denominator.shape, *[1] * (numerator.ndim - 2))
    ratio = numerator.sum(axis=(0, 1)) / denominator.sum()
    return ratio + (numerator - ratio * denominator) / denominator.mean()
