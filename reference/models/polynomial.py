"""Polynomials in h, L and L*, in which a model's site factor is written."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from operator import add
from typing import Any, NamedTuple

from reference.errors import finite_number


class Powers(NamedTuple):
    """The powers of h, of p = L and of q = L* in one term."""

    h: int
    p: int
    q: int


@dataclass
class Polynomial:
    """A polynomial by the coefficients of its `terms`. Build one from H, L and L_STAR with +, -, *, / and **."""

    terms: dict[Powers, float]

    def __post_init__(self) -> None:
        self.terms = {powers: coefficient for powers, coefficient in self.terms.items() if coefficient}

    @classmethod
    def of(cls, value: Any) -> Polynomial:
        """The polynomial for a `value` that is a number, a list as `rows` gives it, or already a polynomial."""
        if isinstance(value, list):
            return cls({Powers(*powers): coefficient for *powers, coefficient in value})
        return value if isinstance(value, Polynomial) else cls({Powers(0, 0, 0): finite_number("a coefficient", value)})

    def rows(self) -> list[list[float]]:
        """Each term's three powers and its coefficient, as they are stored."""
        return [[*powers, float(coefficient)] for powers, coefficient in sorted(self.terms.items())]

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __call__(self, h: Any, p: Any, q: Any) -> Any:
        """The value. The loops may be of any type that can be added, and multiplied by a number on their right."""
        by_loops: dict[tuple[int, int], Any] = defaultdict(float)
        for powers, coefficient in self.terms.items():
            by_loops[powers.p, powers.q] += coefficient * h**powers.h
        total: Any = 0.0
        for (of_p, of_q), term in sorted(by_loops.items()):
            for loop in [p] * of_p + [q] * of_q:
                term = loop * term
            total = term + total
        return total

    def derivative(self, variable: str) -> Polynomial:
        """The derivative by a `variable`, which is "h", "p" or "q"."""
        lowered = {}
        for powers, coefficient in self.terms.items():
            power = getattr(powers, variable)
            lowered[powers._replace(**{variable: power - 1})] = power * coefficient
        return Polynomial(lowered)

    def slope(self, h: Any) -> Any:
        """∂/∂L + ∂/∂L* at the fugacity `h` and the typical loop L = L* = 1."""
        return (self.derivative("p") + self.derivative("q"))(h, 1, 1)

    def in_h(self, order: int) -> Polynomial:
        """hⁿ ∂ⁿ/∂hⁿ of the polynomial, where n is the `order`."""
        return Polynomial({powers: math.perm(powers.h, order) * value for powers, value in self.terms.items()})

    def curvature(self) -> Polynomial:
        """A bound on the second derivative by an angle: each term times the square of its degree in the loops."""
        return Polynomial({powers: (powers.p + powers.q) ** 2 * value for powers, value in self.terms.items()})

    def scaled(self, h: float, p: float, q: float) -> Polynomial:
        """The polynomial with h, L and L* multiplied by the numbers `h`, `p` and `q`."""
        return Polynomial({at: value * h**at.h * (p**at.p * q**at.q) for at, value in self.terms.items()})

    @property
    def degree(self) -> int:
        """The degree in L and L* together."""
        return max((powers.p + powers.q for powers in self.terms), default=0)

    def __add__(self, other: Polynomial | float) -> Polynomial:
        terms = defaultdict(int, self.terms)
        for powers, coefficient in self.of(other).terms.items():
            terms[powers] += coefficient
        return Polynomial(terms)

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        terms: dict[Powers, float] = defaultdict(float)
        for (left, a), (right, b) in itertools.product(self.terms.items(), self.of(other).terms.items()):
            terms[Powers(*map(add, left, right))] += a * b
        return Polynomial(terms)

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + other * -1

    def __truediv__(self, number: float) -> Polynomial:
        return self * (1 / number)

    def __pow__(self, power: int) -> Polynomial:
        return self * self ** (power - 1) if power else self.of(1)

    __radd__, __rmul__ = __add__, __mul__


H, L, L_STAR = (Polynomial({Powers(*powers): 1}) for powers in ((1, 0, 0), (0, 1, 0), (0, 0, 1)))
