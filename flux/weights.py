"""The weight of a site once its monomers are summed out.

A monomer is a power of a fugacity. With f the model's factor, a site where the links put n factors L and m factors L*
weighs

    W(n,m) = ∫ dP Lⁿ L*ᵐ f(L, L*).

For su3 that is Σ_{s,s̄} h^s h̄^s̄ I(n+s | m+s̄) / (s! s̄!), as in arXiv:1104.2503.

We expand Lⁿ times the quarks' part of f in characters, and likewise L*ᵐ times the antiquarks'. Characters are
orthonormal, so W is a sum of positive terms, which floats hold to full relative precision however weak the field is.
With b the group's largest loop, tables hold W(n,m) / (b^{n+m} W(0,0)), which stays in range. Each unit of flux then
weighs b²τ in place of τ.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from reference import Model, Point, action, rounding
from reference.groups import Group
from reference.models.polynomial import Polynomial, Powers
from reference.models.quark import Species

# Moves and estimators reach this far past a site's own entry.
MARGIN = 6
# Ratios to a site lighter than this could overflow. No worm is weighted strongly enough to reach one.
LIGHTEST = 1e-150
# Past this ln of f(1, 1)/W(0,0), the terms of W come near the smallest floats.
LARGEST_FALL = 400


def links_at_most(point: Point) -> float:
    """A bound on N/V. Each direction has τ±ν⟨L L*⟩ ≤ τ±ν b²."""
    return point.model.group.largest_loop**2 * point.neighbour_coupling


def table_size(point: Point) -> int:
    """A power of two that n and m will not reach. They are about Poisson, and a worm's ends add a little."""
    mean = links_at_most(point) + point.neighbour_coupling / 2
    return max(64, 2 ** math.ceil(math.log2(mean + 9 * math.sqrt(mean) + 2 * MARGIN)))


def site_weights(point: Point, size: int) -> np.ndarray:
    """The scaled W(n,m) for n, m < size."""
    return _site_weights(point.model, tuple(point.species), size)


@lru_cache(maxsize=8)
def _site_weights(model: Model, species: tuple[Species, ...], size: int) -> np.ndarray:
    return counted_weights(model.group, species, size)()


def counted_weights(group: Group, species: tuple[Species, ...], size: int) -> Callable[..., np.ndarray]:
    """A function that gives that table, with each term times a_j for each species j that is named.

    a_j is the number of that species on the site, or of its holes if it has a `filling`. One that is named twice
    gives a_j(a_j - 1).
    """
    radius = _radius(group, species)
    series = [_monomers(own, group.largest_loop, 1 / radius if own.is_anti else radius) for own in species]
    one = group.one(size + 1 + max(sum(own.degree for own in series[first::2]) for first in (0, 1)))

    @lru_cache(maxsize=6)
    def in_characters(first: int, orders: tuple[int, ...]) -> np.ndarray:
        """Row n is (L/b)ⁿ times the series of the quarks. For the antiquarks, with `first` = 1, L stands for L*."""
        product, rows = one, np.empty((size, one.size))
        for own, monomers, order in zip(species[first::2], series[first::2], orders, strict=True):
            product = _times_series(group, product, monomers, own.filling, order)
        for row in rows:
            row[:], product = product.ravel(), group.times_loop(product)
        return rows

    def table(*counted: int) -> np.ndarray:
        orders = tuple(map(counted.count, range(len(species))))
        return in_characters(0, orders[0::2]) @ in_characters(1, orders[1::2]).T

    empty_site = table()[0, 0]
    # The series took rL for L and L*/r for L*. Each half of r^(n-m) stays in range.
    half = radius ** (np.subtract.outer(range(size), range(size)) / 2)
    return lambda *counted: table(*counted) / empty_site * half * half


def _radius(group: Group, species: tuple[Species, ...]) -> float:
    """In U(1), W(0,0) is exp(-h) of f(1, 1) if h̄ is small. Where that would underflow, the series are rescaled."""
    if group.has_baryons:
        return 1.0
    radii = np.array([1, rounding.saddle(species, cluster=1)])
    on_group, at_saddle = action.log_factor(species, radii, 1 / radii, np)
    return radii[1] if on_group - at_saddle > LARGEST_FALL else 1.0


def one_site_loops(point: Point) -> tuple[float, float]:
    """⟨L⟩ and ⟨L*⟩ of a site without neighbours. No coupled site has smaller ones."""
    weights = point.model.group.largest_loop * site_weights(point, table_size(point))[:2, :2]
    return weights[1, 0], weights[0, 1]


def weight_ratio(weights: np.ndarray, scale: int, dn: int, dm: int) -> np.ndarray:
    """The table of W(n+dn,m+dm)/W(n,m), without the scaling by b. It is zero where either is off the table."""
    return over(float(scale) ** (dn + dm) * shifted(weights, dn, dm), weights)


def shifted(table: np.ndarray, dn: int, dm: int) -> np.ndarray:
    """Its entry (n,m) is the table's (n+dn,m+dm), or zero."""
    margin, size = max(abs(dn), abs(dm)), len(table)
    return np.pad(table, margin)[margin + dn :, margin + dm :][:size, :size]


def over(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Their ratio, or zero on a site that is never met."""
    return np.divide(table, weights, out=np.zeros_like(table), where=weights > LIGHTEST)


def poisson(mean: float) -> np.ndarray:
    """mean^s / s!, normalised, as far as it matters."""
    count = np.arange(int(mean + 10 * math.sqrt(mean)) + 20)
    return np.exp(xlogy(count, mean) - gammaln(count + 1) - mean)


def _monomers(species: Species, scale: int, radius: float) -> Polynomial:
    """F as a series in L/b and L*/b whose coefficients add up to 1. The powers of h are kept, to count the quarks."""
    exponent, polynomial = (part.scaled(species.h, scale * radius, scale / radius) for part in species.factor[:2])
    mean, terms = exponent(1, 1, 1), defaultdict[Powers, float](float)
    power, unit = Polynomial.of(1), Polynomial({at: value / mean for at, value in exponent.terms.items()})
    for weight in poisson(mean):
        for at, value in power.terms.items():
            terms[at] += value * weight
        power *= unit
    return Polynomial(terms) * (polynomial / polynomial(1, 1, 1)) ** species.factor.power


def _times_series(group: Group, characters: np.ndarray, series: Polynomial, filling: int, order: int) -> np.ndarray:
    """The coefficients of a function times the series, each of whose terms is counted a(a-1)… times, to this order."""
    by_loops: dict[tuple[int, int], float] = defaultdict(float)
    for powers, weight in series.terms.items():
        by_loops[powers.p, powers.q] += math.perm(abs(powers.h - filling), order) * weight
    total, (most_p, most_q) = np.zeros_like(characters), np.max(list(by_loops), axis=0)
    for of_q in range(most_q + 1):
        power = characters
        for of_p in range(most_p + 1):
            total += by_loops.get((of_p, of_q), 0) * power
            power = group.times_loop(power)
        characters = group.conjugate(group.times_loop(group.conjugate(characters)))
    return total
