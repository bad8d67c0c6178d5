"""Integrals over one SU(3) matrix: closed forms from Gattringer, arXiv:1104.2503, and a quadrature rule.

I(n|m) = ∫ dP (Tr P)ⁿ (Tr P†)ᵐ,        G(u|v) = ∫ dP exp(u Tr P + v Tr P†)
"""

from __future__ import annotations

import cmath
from fractions import Fraction
from functools import cache
from math import comb, factorial, lgamma, log

import numpy as np


@cache
def moment(n: int, m: int) -> int:
    """I(`n`|`m`) = ∫ dP (Tr P)^n (Tr P†)^m, by the paper's finite sum."""
    if n < 0 or m < 0:
        raise ValueError(f"I(n|m) needs n, m >= 0, but got ({n}|{m})")
    baryons, triality = divmod(n - m, 3)
    if triality:
        return 0
    total = Fraction(0)
    for j in range(max(0, baryons), n // 3 + 1):
        k, q = n - j - baryons, 2 * j - baryons
        total += Fraction(comb(3 * (k + 1), n - 3 * j) * comb(q, j), factorial(k + 1) * factorial(k + 2) * factorial(q))
    return int(2 * factorial(n) * factorial(m) * total)


def generating_function(u: complex, v: complex) -> complex:
    """G(`u`|`v`) = ∫ dP exp(u Tr P + v Tr P†), by the paper's double series in uv and u³ + v³."""
    mesons, baryons = u * v, u**3 + v**3
    # The terms fall factorially once an order passes about |u| + |v|, and this goes far beyond that.
    orders = range(int(3 * (abs(u) + abs(v))) + 30)
    total = 0j
    # Each term is formed as its logarithm, since the factorials would overflow. Zero has only its 0th power.
    for p in orders if mesons else [0]:
        for q in orders if baryons else [0]:
            size = log(2 * comb(3 * (p + q + 1), p)) - lgamma(p + q + 2) - lgamma(p + q + 3) - lgamma(q + 1)
            total += cmath.exp(size + p * cmath.log(mesons or 1) + q * cmath.log(baryons or 1))
    return total if isinstance(u + v, complex) else total.real


def quadrature(level: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes L and weights that integrate polynomials in L and L* up to degree 2 · `level` + 1 exactly.

    This is the trapezoid rule on the torus of eigenvalues, folded into one Weyl chamber. The three gaps between the
    angles add up to 2π, and each is a multiple of 2π/(level + 3). A gap of zero is left out, since it has no weight.
    """
    gaps = np.array([(a, b) for a in range(1, level + 2) for b in range(1, level + 3 - a)])
    # a and b are half of the gaps between neighbouring angles.
    a, b = gaps.T * np.pi / (level + 3)
    angles = np.array([2 * a + b, b - a, -a - 2 * b]) * 2 / 3
    weights = (np.sin(a) * np.sin(b) * np.sin(a + b)) ** 2
    return np.exp(1j * angles).sum(axis=0), weights / weights.sum()
