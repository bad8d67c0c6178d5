"""The weight of a site once its monomers are summed out. All other tables are made from it.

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
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, xlogy

from reference import Model, Point, action, rounding
from reference.groups import Group
from reference.models.polynomial import Polynomial, Powers
from reference.models.quark import Species

# Moves and estimators reach at most this far past a site's own entry.
MARGIN = 6
# Ratios to a site lighter than this could overflow. No worm is weighted strongly enough to reach one.
LIGHTEST = 1e-150
# The series are scaled to f(1, 1) = 1. If ln W(0,0) lies further than this below ln f(1, 1), the terms of W come near
# the smallest floats, and `_radius` rescales them.
LARGEST_FALL = 400


def links_at_most(point: Point) -> float:
    """A bound on N/V at this `point`. Each direction has τ±ν⟨L L*⟩ ≤ τ±ν b², and a linear link one unit."""
    if point.model.has_linear_links:
        return point.lattice.dimension
    return point.model.group.largest_loop**2 * point.neighbour_coupling


def table_size(point: Point) -> int:
    """A power of two that n and m will not reach at this `point`. They are about Poisson, and a worm adds a little."""
    # The first term bounds the mean of n and of m. The second is some slack, as a rule of thumb.
    mean = links_at_most(point) + point.neighbour_coupling / 2
    # That leaves room for nine standard deviations, and for the look-ups past a site's own entry. The size is compiled
    # in, so the floor of 64 lets all ordinary couplings share one kernel.
    return max(64, 2 ** math.ceil(math.log2(mean + 9 * math.sqrt(mean) + 2 * MARGIN)))


def site_weights(point: Point, size: int) -> np.ndarray:
    """The scaled W(n,m) at this `point`, for n and m below `size`."""
    return _site_weights(point.model, tuple(point.species), size)


@lru_cache(maxsize=8)
def _site_weights(model: Model, species: tuple[Species, ...], size: int) -> np.ndarray:
    """W does not depend on τ or the lattice, so points that differ only in those share this cache."""
    return counted_weights(model.group, species, size)()


def counted_weights(group: Group, species: tuple[Species, ...], size: int) -> Callable[..., np.ndarray]:
    """A function `table(j, k, ...)` that gives the scaled W(n,m), with each of its terms times a_j a_k ….

    a_j is the number of the species j on the site, or that of its holes if it has a `filling`. A species that is named
    twice gives a_j(a_j - 1), and `table()` is W itself.

    Args:
        group: The model's.
        species: Each quark and its antiquark in turn.
        size: The tables hold n and m below this.
    """
    radius = _radius(group, species)
    series = [_monomers(quark, group.largest_loop, 1 / radius if quark.is_anti else radius) for quark in species]
    # The function 1, with room for `size` factors L and for the quarks' or the antiquarks' series.
    one = group.one(size + 1 + max(sum(factor.degree for factor in series[first::2]) for first in (0, 1)))

    @lru_cache(maxsize=6)
    def in_characters(first: int, *counted: int) -> np.ndarray:
        """Row n is the character expansion of (L/b)ⁿ times the series of every second species, from the `first` on.

        With `first` = 0 those are the quarks. With 1 they are the antiquarks, and L stands for L*.
        """
        product = one
        for j in range(first, len(species), 2):
            product = _times_series(group, product, series[j], species[j].filling, counted.count(j))
        rows = np.empty((size, one.size))
        for row in rows:
            row[:] = product.ravel()
            product = group.times_loop(product)
        return rows

    def unscaled(*counted: int) -> np.ndarray:
        quarks, antiquarks = (in_characters(first, *(j for j in counted if j % 2 == first)) for first in (0, 1))
        return quarks @ antiquarks.T

    empty_site = unscaled()[0, 0]
    # The series took rL for L and L*/r for L*. We undo that by r^(n-m) in two halves, since each of those is in range.
    half = radius ** (np.subtract.outer(range(size), range(size)) / 2)
    return lambda *counted: unscaled(*counted) / empty_site * half * half


def _radius(group: Group, species: tuple[Species, ...]) -> float:
    """The factor r by which L is rescaled in the series, which is 1 unless their terms would underflow.

    That can happen only in U(1). With h̄ = 0, say, f(1, 1) = exp(h) but W(0,0) = 1, since no power of L alone is
    neutral. L → rL and L* → L*/r leave W(0,0) as it is, and r is chosen to bring f(r, 1/r) down towards it.
    """
    if group.has_baryons:
        return 1.0
    radii = np.array([1, rounding.saddle(species, cluster=1)])
    on_group, at_saddle = action.log_factor(species, radii, 1 / radii, np)
    return radii[1] if on_group - at_saddle > LARGEST_FALL else 1.0


def _monomers(species: Species, scale: int, radius: float) -> Polynomial:
    """One species' factor as a series in L/b and L*/b whose coefficients add up to 1.

    The powers of h are kept, to count the quarks.
    """
    exponent, polynomial = (part.scaled(species.h, scale * radius, scale / radius) for part in species.factor[:2])
    # exp(E) is proportional to Σ_s poisson(s) (E/mean)^s, where the mean is the sum of E's coefficients.
    mean = exponent(1, 1, 1)
    unit = Polynomial({powers: value / mean for powers, value in exponent.terms.items()})
    terms: dict[Powers, float] = defaultdict(float)
    power = Polynomial.of(1)
    for weight in poisson(mean):
        for powers, value in power.terms.items():
            terms[powers] += value * weight
        power *= unit
    return Polynomial(terms) * (polynomial / polynomial(1, 1, 1)) ** species.factor.power


def _times_series(group: Group, characters: np.ndarray, series: Polynomial, filling: int, order: int) -> np.ndarray:
    """The character expansion of a function times the series, from that of the function.

    Each term of the series is multiplied by a(a-1)…, with `order` such factors. Here a is the term's number of quarks,
    or of holes if there is a `filling`.
    """
    by_loops: dict[tuple[int, int], float] = defaultdict(float)
    for powers, weight in series.terms.items():
        by_loops[powers.p, powers.q] += math.perm(abs(powers.h - filling), order) * weight
    most_p, most_q = np.max(list(by_loops), axis=0)
    total = np.zeros_like(characters)
    for of_q in range(most_q + 1):
        power = characters
        for of_p in range(most_p + 1):
            total += by_loops[of_p, of_q] * power
            power = group.times_loop(power)
        # This multiplies by L*.
        characters = group.conjugate(group.times_loop(group.conjugate(characters)))
    return total


def poisson(mean: float) -> np.ndarray:
    """The Poisson distribution with this `mean`, up to ten standard deviations and 20 more above the mean."""
    count = np.arange(int(mean + 10 * math.sqrt(mean)) + 20)
    return np.exp(xlogy(count, mean) - gammaln(count + 1) - mean)


def one_site_loops(point: Point) -> np.ndarray:
    """⟨L⟩ and ⟨L*⟩ of a site of this `point` without its neighbours. No coupled site has smaller ones."""
    # The index picks W(1,0) and W(0,1).
    return point.model.group.largest_loop * site_weights(point, table_size(point))[[1, 0], [0, 1]]


def weight_ratio(weights: np.ndarray, scale: int, dn: int, dm: int) -> np.ndarray:
    """The table of W(n+dn, m+dm)/W(n,m), without the scaling by b. It is zero where either is off the table.

    Args:
        weights: The scaled W.
        scale: b.
        dn: The change of n.
        dm: The change of m.
    """
    return over(float(scale) ** (dn + dm) * shifted(weights, dn, dm), weights)


def shifted(table: np.ndarray, dn: int, dm: int) -> np.ndarray:
    """An array whose entry (n, m) is the entry (n+dn, m+dm) of another, or zero if there is none.

    Args:
        table: The other array.
        dn: The change of n, at most MARGIN.
        dm: The change of m, likewise.
    """
    return sliding_window_view(np.pad(table, MARGIN), table.shape)[MARGIN + dn, MARGIN + dm]


def over(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The ratio of a `table` to the `weights`, or zero on a site that is too light ever to be met."""
    return np.divide(table, weights, out=np.zeros_like(table), where=weights > LIGHTEST)
