"""The quarks' part of the local fields of `langevin.action`, where the action is not linear in the loops.

Each species, a quark or an antiquark, adds ln F to -S. With F = exp(E) Qⁿ, and E and Q polynomials in the loops,

    ∂ ln F/∂p = ∂E/∂p + n (∂Q/∂p) / Q.

No logarithm is needed, but the zeros of Q are poles of the drift (Mollgaard and Splittorff, arXiv:1309.4335).
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from reference.arrays import Complex
from reference.groups import Group
from reference.models.polynomial import L_STAR, L
from reference.models.quark import Species

# At the distance d from a zero of Q the drift is n/d. Where d is below this times √(n·step), the drift is "tamed", that
# is damped, since a step would otherwise throw the site further than the noise does. The tamed region shrinks to
# nothing with the step.
NEAREST_ZERO = 0.25


def inverse(group: Group, species: Species, loops: tuple[Complex, Complex], step: Array | float) -> Complex:
    """1/Q of the `species` at these `loops` of the `group`. Near a zero it falls to 0, unless `step` is 0."""
    polynomial = species.at_each_site(species.factor.polynomial, *loops)
    return polynomial.conj() * (1 / jnp.maximum(polynomial.norm_squared(), _tamed_below(group, species, loops, step)))


def is_tamed(group: Group, species: Species, loops: tuple[Complex, Complex], step: Array) -> Array:
    """The sites where `inverse` differs from 1/Q, for the same `group`, `species`, `loops` and `step`."""
    polynomial = species.at_each_site(species.factor.polynomial, *loops)
    return polynomial.norm_squared() < _tamed_below(group, species, loops, step)


def local_fields(species: Species, loops: tuple[Complex, Complex], inverse: Complex) -> list[Complex]:
    """∂ ln F/∂p and ∂ ln F/∂q of the `species` at these `loops`, where 1/Q is `inverse`."""
    exponent, polynomial, power, _ = species.factor
    return [
        inverse * species.at(polynomial.derivative(loop) * power, *loops)
        + species.at(exponent.derivative(loop), *loops)
        # An antiquark's polynomials take the loops swapped, so their variable "q" is the site's p.
        for loop in ("qp" if species.is_anti else "pq")
    ]


def _tamed_below(group: Group, species: Species, loops: tuple[Complex, Complex], step: Array | float) -> Array:
    """|Q|² at the edge of the tamed region. The slope is about how fast Q changes with an angle."""
    _, polynomial, power, _ = species.factor
    if group.is_abelian:
        # Here μ takes all loops far from the circle, so the slope must be the one where they are.
        by_angle = L * polynomial.derivative("p") - L_STAR * polynomial.derivative("q")
        return NEAREST_ZERO**2 * power * step * species.at_each_site(by_angle, *loops).norm_squared()
    return (NEAREST_ZERO * jnp.sqrt(power * step) * polynomial.slope(abs(species.h))) ** 2
