"""Functions of mean values, carried to first order in the fluctuations (Wolff, hep-lat/0306017, eq. 37)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    """A value and the fluctuations of its time series, shaped (chains, samples)."""

    value: float
    delta: np.ndarray

    # NumPy's scalars must leave arithmetic with this class to it.
    __array_ufunc__ = None

    @classmethod
    def mean(cls, series: np.ndarray) -> Linear:
        value = series.mean() if series.size else np.float64("nan")
        # Leave the finite samples finite, so that the others can be counted.
        return cls(value, series - value if np.isfinite(value) else series)

    def samples(self) -> np.ndarray:
        """A time series with this mean and this error."""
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
        return self + -1 * other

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

    def log(self) -> Linear:
        return Linear(np.log(self.value), self.delta / self.value)

    __radd__, __rmul__ = __add__, __mul__


def ratio_series(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """r = ⟨a⟩/⟨b⟩ as the series r + (a - rb)/⟨b⟩, which has its mean and, to first order, its error.

    Both are shaped (chains, samples), and the numerator may have components after that.
    """
    denominator = denominator.reshape(*denominator.shape, *[1] * (numerator.ndim - 2))
    mean = numerator.sum(axis=(0, 1)) / denominator.sum()
    return mean + (numerator - mean * denominator) / denominator.mean()
