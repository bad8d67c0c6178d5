"""The weight of a site once its monomers are summed out.

A monomer is a power of h or of h̄. With F the model's factor, a site where the links put n factors L and m
factors L* weighs

    W(n,m) = ∫ dP L^n F(h; L, L*) · L*^m F(h̄; L*, L).

For su3 that is Σ_{s,s̄} η^s η̄^s̄ I(n+s | m+s̄) / (s! s̄!). Expanding both halves in characters turns it into a sum
of positive terms, which floats keep to full relative precision however weak the field is. With b the group's largest
loop, tables hold W(n,m) / (b^{n+m} W(0,0)), which stays in range; each link then weighs b²τ in place of τ.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from reference import Point
from reference.models import Model
from reference.models.polynomial import Polynomial, Powers

# Moves and estimators reach this far past a site's own entry.
MARGIN = 6
# Ratios to a site lighter than this could overflow. No worm is weighted strongly enough to reach one.
LIGHTEST = 1e-150


def links_at_most(point: Point) -> float:
    """A bound on the mean number of links for each site. Each of its 2d directions has τ⟨L L*⟩ ≤ τb²."""
    return 2 * point.model.group.largest_loop**2 * point.lattice.dimension * point.tau


def table_size(point: Point) -> int:
    """A power of two that n and m will not reach. They are about Poisson, and a worm's ends add a little."""
    mean = links_at_most(point) + point.lattice.dimension * point.tau
    return max(64, 2 ** math.ceil(math.log2(mean + 9 * math.sqrt(mean) + 2 * MARGIN)))


@lru_cache(maxsize=8)
def site_weights(model: Model, eta: float, eta_bar: float, size: int) -> np.ndarray:
    """The scaled W(n,m) for n, m < size."""
    return counted_weights(model, eta, eta_bar, size, 0)[0, 0]


def counted_weights(model: Model, eta: float, eta_bar: float, size: int, highest: int) -> np.ndarray:
    """Entry (i, j) is that table with each term times a(a-1)…(a-i+1) and ā(ā-1)…(ā-j+1), up to `highest` factors.

    a is the number of quarks on the site, or of holes where `Model.filling` says that it is nearly full.
    """
    halves = [_monomers(model, h) for h in (eta, eta_bar)]
    if model.group.continuous:
        # A product of N fundamentals has next to no weight on Dynkin labels above 5 √N.
        shape: tuple[int, ...] = (int(5 * math.sqrt(size + 1 + max(half.degree for half in halves))) + 3,) * 2
    else:
        shape = (3,)
    quark, antiquark = (
        [_multiplicities(_counted(half, model.filling(h), order), size, shape) for order in range(highest + 1)]
        for half, h in zip(halves, (eta, eta_bar), strict=True)
    )
    tables = np.array([[left @ right.T for right in antiquark] for left in quark])
    return tables / tables[0, 0, 0, 0]


def lone_loops(point: Point) -> tuple[float, float]:
    """⟨L⟩ and ⟨L*⟩ of a site without neighbours. No coupled site has smaller ones."""
    weights, scale = (
        site_weights(point.model, point.eta, point.eta_bar, table_size(point)),
        point.model.group.largest_loop,
    )
    return scale * weights[1, 0], scale * weights[0, 1]


def weight_ratio(weights: np.ndarray, scale: int, dn: int, dm: int) -> np.ndarray:
    """The table of W(n+dn,m+dm)/W(n,m), without the scaling by b. It is zero where either is off the table."""
    return over(float(scale) ** (dn + dm) * shifted(weights, dn, dm), weights)


def shifted(table: np.ndarray, dn: int, dm: int) -> np.ndarray:
    """Its entry (n,m) is the table's (n+dn,m+dm), or zero."""
    reach, size = max(abs(dn), abs(dm)), len(table)
    return np.pad(table, reach)[reach + dn :, reach + dm :][:size, :size]


def over(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.divide(table, weights, out=np.zeros_like(weights), where=weights > LIGHTEST)


def poisson(mean: float) -> np.ndarray:
    """mean^s / s!, normalised, as far as it matters."""
    count = np.arange(int(mean + 10 * math.sqrt(mean)) + 20)
    return np.exp(xlogy(count, mean) - gammaln(count + 1) - mean)


def _monomers(model: Model, h: float) -> Polynomial:
    """F as a series in L/b and L*/b whose coefficients add up to 1. The powers of h are kept, to count the quarks."""
    scale = model.group.largest_loop
    exponent, polynomial = model.exponent.scaled(h, scale), model.polynomial.scaled(h, scale)
    mean = exponent(1, 1, 1)
    if model.is_linear:
        return Polynomial({Powers(count, count, 0): weight for count, weight in enumerate(poisson(mean))})
    series, power = Polynomial.of(0), Polynomial.of(1)
    for weight in poisson(mean):
        series, power = series + power * weight, power * exponent / (mean or 1)
    return series * (polynomial / polynomial(1, 1, 1)) ** model.power


def _counted(series: Polynomial, filling: int, order: int) -> dict[tuple[int, int], float]:
    by_loops: dict[tuple[int, int], float] = defaultdict(float)
    for powers, weight in series.terms.items():
        by_loops[powers.p, powers.q] += math.perm(abs(powers.h - filling), order) * weight
    return by_loops


def _multiplicities(series: dict[tuple[int, int], float], size: int, shape: tuple[int, ...]) -> np.ndarray:
    """Row n holds the coefficients of the characters in (L/b)^n times the series."""
    conjugates, total = np.zeros((2, *shape))
    conjugates.flat[0] = 1
    most_p, most_q = np.max(list(series), axis=0)
    for of_q in range(most_q + 1):
        power = conjugates
        for of_p in range(most_p + 1):
            total += series.get((of_p, of_q), 0) * power
            power = _times_loop(power)
        conjugates = _conjugate(_times_loop(_conjugate(conjugates)))
    rows = np.empty((size, total.size))
    for row in rows:
        row[:] = total.ravel()
        total = _times_loop(total)
    return rows


def _conjugate(characters: np.ndarray) -> np.ndarray:
    return characters.T if characters.ndim == 2 else characters[[0, 2, 1]]


def _times_loop(characters: np.ndarray) -> np.ndarray:
    """Multiply by L/b. Z(3) has the characters L^k, and in SU(3), (1,0) ⊗ (p,q) = (p+1,q) ⊕ (p-1,q+1) ⊕ (p,q-1)."""
    if characters.ndim == 1:
        return np.roll(characters, 1)
    product = np.zeros_like(characters)
    product[1:] += characters[:-1]
    product[:-1, 1:] += characters[1:, :-1]
    product[:, :-1] += characters[:, 1:]
    return product / 3
