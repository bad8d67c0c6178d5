"""The contour of one site. Its angles φ_j move to φ_j + i s_j, where z_j = exp(iφ_j) and

    s_j = Re(B z_j), less its mean over j in SU(3),        B = B₀ + Re M B₁ + i Im M B₂ + Re D B₃ + i Im D B₄.

Each B_a is a polynomial in L and L* with real coefficients, which are learned. M and D are the parts of the neighbours'
field that make the action real and imaginary; see `features`. B is the same for all of a site's angles, so angles that
meet are shifted alike, and the zeros of the Haar measure stay where they are.

The sites form a chessboard (see `tables`). Even sites have only B₀. `stage` changes only the speed.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from operator import add, mul
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from comparison.methods.metropolis.update import Eigenvalues
from reference.arrays import Complex
from reference.compiler import stage
from reference.groups import Group

# The degree of B₀, and that of the other four polynomials.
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
    """A site on the contour: p = Tr P, q = Tr P⁻¹, and the Haar density times the Jacobian, up to a constant."""

    p: Complex
    q: Complex
    measure: Complex


def shifts(group: Group, rows: Array, z: Eigenvalues) -> list[Shift]:
    """What each B_a contributes to the shift, before it is multiplied by its feature.

    Args:
        group: The sites' group.
        rows: The coefficients of B₀, and of as many further polynomials as the sites have.
        z: The eigenvalues on the real angles.
    """

    def loop_and_centred(z: Eigenvalues) -> tuple[Complex, Eigenvalues]:
        """L, scaled so that it is typically of order 1, and the z_j less their mean."""
        loop = group.trace(z)
        centred = z if group.is_abelian else [z_j - loop * (1 / group.largest_loop) for z_j in z]
        return loop * (2 / (1 + group.largest_loop)), centred

    loop, centred = stage(loop_and_centred)(z)

    def shift(a: int, row: Array) -> Shift:
        terms = [(j, k, row[index]) for index, (j, k) in enumerate(TERMS) if a == 0 or j + k <= NEIGHBOUR_DEGREE]
        # In the formula for B, only B₂ and B₄ come with a factor i.
        b, b_by_loop, b_by_conjugate = _with_derivatives(terms, loop, IMAGINARY_UNIT if a in (2, 4) else 1.0)
        slopes = []
        for k in range(group.rank):
            # A name that starts with d_ is a derivative by φ_k.
            d_z = [IMAGINARY_UNIT * z_j * float(j == k) for j, z_j in enumerate(z)]
            _, (d_loop, d_centred) = jax.jvp(loop_and_centred, (z,), (d_z,))
            d_b = b_by_loop * d_loop + b_by_conjugate * d_loop.conj()
            slopes.append([(d_b * z_j + b * d_z_j).re for z_j, d_z_j in zip(centred, d_centred, strict=True)])
        return Shift([(b * z_j).re for z_j in centred], slopes)

    return stage(lambda: [shift(a, row) for a, row in enumerate(rows)])()


@stage
def features(of_p: Complex, of_q: Complex) -> list[Array]:
    """The four "features" Re M, Im M, Re D and Im D, for neighbours that give -S = p · `of_p` + q · `of_q`.

    On the real angles, Re -S = Re(L M) and Im -S = Im(L D). The features are scaled so that they stay below 1. The 4 in
    the scale makes them proportional to a weak field, and level off where the field passes about 2.
    """
    m, d = of_p + of_q.conj(), of_p - of_q.conj()
    scale = lax.rsqrt(4 + m.norm_squared() + d.norm_squared())
    return [*(m * scale), *(d * scale)]


@stage
def combined(parts: Sequence[Shift], factors: Sequence[Array]) -> Shift:
    """The whole shift: the first of the `parts`, plus each of the others times its feature in `factors`."""
    return jax.tree.map(lambda first, *others: sum(map(mul, factors, others), first), *parts)


@stage
def moved(group: Group, z: Eigenvalues, shift: Shift) -> Moved:
    """Sites of this `group` with the eigenvalues `z`, after the `shift` has turned each z_j into z_j exp(-s_j)."""
    shifted = stage(lambda: [z_j * jnp.exp(-s_j) for z_j, s_j in zip(z, shift.values, strict=True)])()
    spectrum = group.eigenvalues(shifted)
    root = group.root_of_haar(shifted)
    return Moved(
        reduce(add, spectrum), reduce(add, (1 / z_j for z_j in spectrum)), root * root * jacobian(shift.slopes)
    )


def jacobian(slopes: list[list[Array]]) -> Complex:
    """det(1 + i ∂s/∂φ) from the `slopes` ∂s/∂φ, for one angle or two."""
    if len(slopes) == 1:
        return Complex(jnp.ones_like(slopes[0][0]), slopes[0][0])
    (a, b), (c, d) = slopes
    return Complex(1 - (a * d - b * c), a + d)


@stage
def _with_derivatives(terms: list[tuple[int, int, Array]], loop: Complex, unit: Complex | float) -> list[Complex]:
    """unit · Σ c Lʲ L*ᵏ over the terms (j, k, c), and its derivatives by L and by L*."""
    # These are L⁰ to L^DEGREE. The first is an array of ones, shaped like the loop.
    powers = [loop * 0.0 + 1.0, *accumulate([loop] * DEGREE, mul)]

    def monomial(j: int, k: int) -> Complex:
        # Lʲ L*ᵏ = |L|²ᵏ Lʲ⁻ᵏ for j ≥ k, and swapping j and k conjugates it.
        product = powers[abs(j - k)] * loop.norm_squared() ** min(j, k)
        return product if j >= k else product.conj()

    by_loop = ((j - 1, k, j * c) for j, k, c in terms if j)
    by_conjugate = ((j, k - 1, k * c) for j, k, c in terms if k)
    return [reduce(add, (monomial(j, k) * c for j, k, c in sum_)) * unit for sum_ in (terms, by_loop, by_conjugate)]
