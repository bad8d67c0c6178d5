"""The quarks' part of the local fields of `langevin.action`, where the action is not linear in the loops.

Each species, a quark or an antiquark, adds ln F to -S. With F = exp(E) Qⁿ, and E and Q polynomials in the loops,

    ∂ ln F/∂p = ∂E/∂p + n (∂Q/∂p) / Q.

No logarithm is needed, but the zeros of Q are poles of the drift (Mollgaard and Splittorff, arXiv:1309.4335).
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from reference.arrays import Complex
from reference.models.quark import Species

# At the distance d from a zero of Q the drift is n/d. Where d is below this times √(n·step), the drift is "tamed", that
# is damped, since a step would otherwise throw the site further than the noise does. The tamed region shrinks to
# nothing with the step.
NEAREST_ZERO = 0.25


def inverse(species: Species, loops: tuple[Complex, Complex], step: Array | float) -> Complex:
    """1/Q of the `species` at these `loops`. Near a zero it falls to 0 in place of growing, unless `step` is 0."""
    polynomial = species.at_each_site(species.factor.polynomial, *loops)
    return polynomial.conj() * (1 / jnp.maximum(polynomial.norm_squared(), _tamed_below(species, step)))


def is_tamed(species: Species, loops: tuple[Complex, Complex], step: Array) -> Array:
    """The sites where `inverse` differs from 1/Q, for the same `species`, `loops` and `step`."""
    return species.at_each_site(species.factor.polynomial, *loops).norm_squared() < _tamed_below(species, step)


def local_fields(species: Species, loops: tuple[Complex, Complex], inverse: Complex) -> list[Complex]:
    """∂ ln F/∂p and ∂ ln F/∂q of the `species` at these `loops`, where 1/Q is `inverse`."""
    exponent, polynomial, power, _ = species.factor
    return [
        inverse * species.at(polynomial.derivative(loop) * power, *loops)
        + species.at(exponent.derivative(loop), *loops)
        # An antiquark's polynomials take the loops swapped, so their variable "q" is the site's p.
        for loop in ("qp" if species.is_anti else "pq")
    ]


def _tamed_below(species: Species, step: Array | float) -> Array:
    """|Q|² at the edge of the tamed region. The slope is about how fast Q changes with an angle."""
    _, polynomial, power, _ = species.factor
    return (NEAREST_ZERO * jnp.sqrt(power * step) * polynomial.slope(abs(species.h))) ** 2
