"""Second-order Taylor arithmetic. It turns a partition sum with a source into a mean and a variance."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Jet:
    """A function of ε, by its value and its first two derivatives at ε = 0. They are numbers, or arrays of one shape.

    The operators +, * and @ take two jets, and indexing applies to all three arrays.
    """

    value: Any
    first: Any
    second: Any

    @classmethod
    def tilted(cls, weight: Any, source: Any) -> Jet:
        """The function `weight` · exp(ε · `source`)."""
        return cls(weight, weight * source, weight * source**2)

    @classmethod
    def constant(cls, value: Any) -> Jet:
        """The function that has this `value` at every ε."""
        return cls.tilted(value, 0)

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        """The result of a `linear` function, such as a trace."""
        return Jet(linear(self.value), linear(self.first), linear(self.second))

    def times(self, other: Jet, product: Callable[[Any, Any], Any]) -> Jet:
        """The `product` with an `other` jet, by Leibniz's rule. Any product will do that is linear in both factors."""
        first = product(self.first, other.value) + product(self.value, other.first)
        second = product(self.second, other.value) + 2 * product(self.first, other.first)
        return Jet(product(self.value, other.value), first, second + product(self.value, other.second))

    def power(self, exponent: int, product: Callable[[Any, Any], Any]) -> Jet:
        """The `product` of `exponent` such jets, by repeated squaring."""
        if exponent == 1:
            return self
        half = self.power(exponent // 2, product)
        square = half.times(half, product)
        return square.times(self, product) if exponent % 2 else square

    def scaled(self, factor: Any) -> Jet:
        """The product with a `factor` that does not depend on ε."""
        return self.map(lambda array: array * factor)

    def sum(self) -> Jet:
        """The sum over all entries."""
        return self.map(np.sum)

    def cumulants(self) -> tuple[complex, complex]:
        """The first two derivatives of the logarithm. For a partition sum they are the source's mean and variance."""
        mean = self.first / self.value
        return mean, self.second / self.value - mean**2

    def __getitem__(self, index: Any) -> Jet:
        return self.map(operator.itemgetter(index))

    def __add__(self, other: Jet) -> Jet:
        return Jet(self.value + other.value, self.first + other.first, self.second + other.second)

    def __mul__(self, other: Jet) -> Jet:
        return self.times(other, operator.mul)

    def __matmul__(self, other: Jet) -> Jet:
        return self.times(other, operator.matmul)
