"""The contour of one site. Its angles φ_j move to φ_j + i s_j, where z_j = exp(iφ_j) and

    s_j = Re(B z_j), less its mean over j in SU(3),        B = B₀ + Re M B₁ + i Im M B₂ + Re D B₃ + i Im D B₄.

Each B_a is a polynomial in L and L* with real coefficients, which are learned. M and D are the parts of the neighbours'
field that make the action real and imaginary; see `features`. B is the same for all of a site's angles, so angles that
meet are shifted alike, and the zeros of the Haar measure stay where they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from comparison.methods.metropolis.update import Eigenvalues
from reference.arrays import Complex
from reference.compiler import OptimisationBarrier
from reference.groups import Group

# Of B₀, and of the other four.
DEGREE, NEIGHBOUR_DEGREE = 4, 2
# The powers (j, k) in Lʲ L*ᵏ, by rising degree.
TERMS = [(j, degree - j) for degree in range(DEGREE + 1) for j in range(degree + 1)]
# The coefficients have a column for each term. Their rows are the even sites' B₀, and the odd sites' B₀ to B₄.
SHAPE = 6, len(TERMS)
IMAGINARY_UNIT = Complex(0.0, 1.0)


class Shift(NamedTuple):
    """`values[j]` is s_j, and `slopes[k][j]` is ∂s_j/∂φ_k."""

    values: list[Array]
    slopes: list[list[Array]]


class Moved(NamedTuple):
    """A site on the contour: Tr P, Tr P⁻¹, and the Haar density times the Jacobian, up to a constant."""

    p: Complex
    q: Complex
    measure: Complex


def shifts(group: Group, barrier: OptimisationBarrier, rows: Array, z: Eigenvalues) -> list[Shift]:
    """What each B_a contributes to the shift, before it is multiplied by its feature."""
    # Typical loops are then of order 1, which evens out the coefficients.
    scale = 2 / (1 + group.largest_loop)

    def parts(z: Eigenvalues) -> tuple[Complex, Eigenvalues]:
        loop = group.trace(z)
        return loop * scale, z if group.is_abelian else [own - loop * (1 / group.largest_loop) for own in z]

    def by_angle(k: int) -> tuple[Complex, Eigenvalues]:
        turn = [IMAGINARY_UNIT * own * float(j == k) for j, own in enumerate(z)]
        return jax.jvp(parts, (z,), (turn,))[1]

    loop, centred = barrier(parts, z)

    def of_one(number: int, row: Array) -> Shift:
        terms = [(*term, row[index]) for index, term in enumerate(TERMS) if not number or sum(term) <= NEIGHBOUR_DEGREE]
        unit = IMAGINARY_UNIT if number in (2, 4) else 1.0
        b, by_loop, by_conjugate = barrier(lambda: [own * unit for own in _with_derivatives(terms, loop)])
        slopes = []
        for of_loop, of_centred in map(by_angle, range(group.rank)):
            of_b = by_loop * of_loop + by_conjugate * of_loop.conj()
            slopes.append([(of_b * own + b * slope).re for own, slope in zip(centred, of_centred, strict=True)])
        return Shift([(b * own).re for own in centred], slopes)

    return barrier(lambda: [of_one(*each) for each in enumerate(rows)])


def features(of_p: Complex, of_q: Complex) -> list[Array]:
    """Re M, Im M, Re D and Im D, for neighbours that give -S = p · `of_p` + q · `of_q`. They are kept below 1."""
    real, imaginary = of_p + of_q.conj(), of_p - of_q.conj()
    scale = lax.rsqrt(4 + real.norm_squared() + imaginary.norm_squared())
    return [*(real * scale), *(imaginary * scale)]


def combined(parts: Sequence[Shift], factors: Sequence[Array]) -> Shift:
    return jax.tree.map(lambda first, *others: sum(map(jnp.multiply, factors, others), first), *parts)


def moved(group: Group, barrier: OptimisationBarrier, z: Eigenvalues, shift: Shift) -> Moved:
    given = barrier(lambda: [own * jnp.exp(-value) for own, value in zip(z, shift.values, strict=True)])
    every, root = group.eigenvalues(given), group.root_of_haar(given)
    return Moved(reduce(add, every), reduce(add, (1 / own for own in every)), root * root * jacobian(shift.slopes))


def jacobian(slopes: list[list[Array]]) -> Complex:
    """det(1 + i ∂s/∂φ), for one angle or two."""
    if len(slopes) == 1:
        return Complex(jnp.ones_like(slopes[0][0]), slopes[0][0])
    (a, b), (c, d) = slopes
    return Complex(1 - (a * d - b * c), a + d)


def _with_derivatives(terms: list[tuple[int, int, Array]], loop: Complex) -> list[Complex]:
    """The polynomial with these powers and coefficients, and its derivatives by L and by L*."""
    powers = [loop * 0.0 + 1.0, loop]
    while len(powers) <= DEGREE:
        powers.append(powers[-1] * loop)

    def monomial(j: int, k: int) -> Complex:
        whole = powers[abs(j - k)] * loop.norm_squared() ** min(j, k)
        return whole if j >= k else whole.conj()

    return [
        reduce(add, (monomial(j, k) * coefficient for j, k, coefficient in terms)),
        reduce(add, (monomial(j - 1, k) * (j * coefficient) for j, k, coefficient in terms if j)),
        reduce(add, (monomial(j, k - 1) * (k * coefficient) for j, k, coefficient in terms if k)),
    ]
