"""Second-order Taylor arithmetic, which turns a partition sum into a mean and a variance."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Jet:
    """A function of ε by its value and first two derivatives at ε = 0."""

    value: Any
    first: Any
    second: Any

    @classmethod
    def tilted(cls, weight: Any, source: Any) -> Jet:
        """weight · exp(ε · source)."""
        return cls(weight, weight * source, weight * source**2)

    def times(self, other: Jet, product: Callable[[Any, Any], Any]) -> Jet:
        """Leibniz's rule for any bilinear `product`."""
        first = product(self.first, other.value) + product(self.value, other.first)
        second = product(self.second, other.value) + 2 * product(self.first, other.first)
        return Jet(product(self.value, other.value), first, second + product(self.value, other.second))

    @classmethod
    def constant(cls, value: Any) -> Jet:
        return cls.tilted(value, 0)

    def __add__(self, other: Jet) -> Jet:
        return Jet(self.value + other.value, self.first + other.first, self.second + other.second)

    def __getitem__(self, index: Any) -> Jet:
        return self.map(lambda array: array[index])

    def scaled(self, factor: Any) -> Jet:
        return self.map(lambda array: array * factor)

    def inverse(self) -> Jet:
        first, second = self.first / self.value, self.second / self.value
        return Jet(1, -first, 2 * first**2 - second).scaled(1 / self.value)

    def __mul__(self, other: Jet) -> Jet:
        return self.times(other, operator.mul)

    def __matmul__(self, other: Jet) -> Jet:
        return self.times(other, operator.matmul)

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        return Jet(linear(self.value), linear(self.first), linear(self.second))

    def cumulants(self) -> tuple[float, float]:
        """The first two derivatives of the logarithm."""
        mean = self.first / self.value
        return float(np.real(mean)), float(np.real(self.second / self.value - mean**2))
