"""The quarks' part of the action, -S = ln F(h; p, q) + ln F(h̄; q, p), where it is not linear in the loops.

With F = exp(E) Q^n, every derivative of ln F is that of E plus n times that of Q over Q. No logarithm is needed,
but the zeros of Q are poles of the drift.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from langevin.compiler import Complex
from reference.models import Model
from reference.models.polynomial import Polynomial


class Half(NamedTuple):
    """The factor of the quarks. That of the antiquarks has h̄, and the loops swapped."""

    model: Model
    h: Array | float
    p: Complex
    q: Complex

    def inverse(self, nearest: Array | float = 0.0) -> Complex:
        """1/Q. Within the distance `nearest` of a zero, it falls to nothing in place of growing."""
        polynomial = self._at(self.model.polynomial)
        return polynomial.conj() * (1 / jnp.maximum(polynomial.norm_squared(), (nearest * self._steepness()) ** 2))

    def is_within(self, distance: Array) -> Array:
        return self._at(self.model.polynomial).norm_squared() < (distance * self._steepness()) ** 2

    def relative(self) -> Complex:
        """Q over its mean on the group. It keeps its size when h goes to 1/h."""
        return self._at(self.model.polynomial) * (1 / self.model.polynomial(self.h, 0, 0))

    def exponent(self) -> Complex:
        return self._at(self.model.exponent)

    def slope(self, loop: str, inverse: Complex) -> Complex:
        """∂ ln F by "p" or by "q"."""
        exponent, polynomial = (part.derivative(loop) for part in (self.model.exponent, self.model.polynomial))
        return inverse * self._value(polynomial * self.model.power) + self._value(exponent)

    def quarks(self) -> tuple[Complex, Complex]:
        """h ∂/∂h of ln F, and h² times its second derivative."""
        model, inverse = self.model, self.inverse()
        first, second = (self._at(model.polynomial.in_h(order)) * inverse for order in (1, 2))
        return (
            first * model.power + self._value(model.exponent.in_h(1)),
            (second - first * first) * model.power + self._value(model.exponent.in_h(2)),
        )

    def _steepness(self) -> Any:
        """About how fast Q changes with an angle."""
        return sum(self.model.polynomial.derivative(loop)(self.h, 1, 1) for loop in "pq")

    def _value(self, polynomial: Polynomial) -> Any:
        """A real number if it does not depend on the loops, which saves work."""
        return polynomial(self.h, self.p, self.q)

    def _at(self, polynomial: Polynomial) -> Complex:
        return self._value(polynomial) if polynomial.degree else self.p * 0.0 + self._value(polynomial)
