"""The quarks' part of the local fields, where the action is not linear in the loops.

Each species adds ln F to -S. With F = exp(E) Qⁿ,

    ∂ ln F/∂p = ∂E/∂p + n (∂Q/∂p) / Q.

No logarithm is needed, but the zeros of Q are poles of the drift (Mollgaard and Splittorff, arXiv:1309.4335).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from reference.arrays import Complex
from reference.models.quark import Species

# At the distance d from a zero of Q the drift is n/d. Within this many √(n·step) it is tamed, since a step would
# otherwise throw the site further than the noise does. That region shrinks to nothing with the step.
NEAREST_ZERO = 0.25


class AtLoops(NamedTuple):
    """One species, at the loops of each site."""

    species: Species
    p: Complex
    q: Complex

    def inverse(self, step: Array | float) -> Complex:
        """1/Q. Near a zero it falls to nothing in place of growing, unless `step` is 0."""
        polynomial = self._polynomial()
        return polynomial.conj() * (1 / jnp.maximum(polynomial.norm_squared(), self._tamed_below(step) ** 2))

    def is_tamed(self, step: Array) -> Array:
        return self._polynomial().norm_squared() < self._tamed_below(step) ** 2

    def local_fields(self, inverse: Complex) -> list[Complex]:
        """∂ ln F by p and by q."""
        exponent, polynomial, power, _ = self.species.factor
        return [
            inverse * self.species.at(polynomial.derivative(loop) * power, self.p, self.q)
            + self.species.at(exponent.derivative(loop), self.p, self.q)
            for loop in ("qp" if self.species.is_anti else "pq")
        ]

    def _polynomial(self) -> Complex:
        return self.species.at_each_site(self.species.factor.polynomial, self.p, self.q)

    def _tamed_below(self, step: Array | float) -> Any:
        """That distance from a zero, times about how fast Q changes with an angle."""
        _, polynomial, power, _ = self.species.factor
        return NEAREST_ZERO * jnp.sqrt(power * step) * polynomial.slope(self.species.h)
