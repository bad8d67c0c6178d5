"""The expansion in τ, as a linked-cluster expansion (Wortis, in Domb and Green, vol. 3).

    ln Z = V ln G + Σ_k τ^k Σ_graphs Π_vertices c(legs) × weight

G is the integral over a single site, and c is that site's joint cumulant of the products of L and L* that meet there.
`reference.graphs` lists the graphs and weighs their embeddings. Each embedding also has the product of τ±ν/τ over its
links. The observables are the derivatives of ln Z by the strength ε of a source.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import cache, reduce
from itertools import compress, product
from operator import mul

import numpy as np

from reference import rounding, site
from reference.graphs import Leg, Vertex, weights_by_vertices
from reference.jet import Jet
from reference.observables import SOLVED, Key, as_real, from_variances
from reference.point import Point

# Listing the graphs grows faster than factorially with the order, and this one still takes only about a second.
HIGHEST_ORDER = 5

# Takes a number x, and gives one site's weight on each node, with a source ε and times exp(-xε).
Sourced = Callable[[complex], Jet]


def terms(point: Point) -> list[dict[Key, float]]:
    """The terms of order τ^0 … τ^HIGHEST_ORDER at this `point`, for each observable that has no distance."""
    # A graph has as many factors L as L*, so the contour's radius cancels, except in the sources.
    radius = rounding.radius(point.one_site)
    loop, haar = point.model.group.nodes(site.fine_level(point, radius))
    weight = haar * site.factor(point, loop, radius).value

    def log_z(sourced: Sourced, link_charge: float = 0) -> list[Jet]:
        return _log_z(point, _site_cumulants(point, loop, sourced), link_charge)

    by_p = log_z(lambda less: Jet.tilted(weight, loop * radius - less))
    by_q = log_z(lambda less: Jet.tilted(weight, loop.conj() / radius - less))
    by_lambda = log_z(lambda less: site.factor(point, loop, radius, less=less).scaled(haar))
    by_mu = log_z(
        lambda less: site.factor(point, loop, radius, by_mu=True, less=less).scaled(haar), point.model.link_charge
    )
    orders = []
    for order, (p, q, mu, scaled) in enumerate(zip(by_p, by_q, by_mu, by_lambda, strict=True)):
        # λ also multiplies each link, which gives the term a factor λ^order.
        scaled *= Jet(1, order, order * (order - 1))
        values = p.first, q.first, mu.first, -scaled.first, p.second, scaled.second
        orders.append(as_real(point, dict(zip(map(Key, SOLVED), values, strict=True))))
    return _with_derived(point, orders)


def _log_z(point: Point, cumulant: Callable[[Vertex], Jet], link_charge: float) -> list[Jet]:
    """The terms of ln Z/V by order, if the source also multiplies τ±t by exp(±link_charge · ε)."""
    # A single site has no links, and so no factors.
    forward, backward = point.link_factors[-2:] or (1, 1)
    orders = [cumulant(())]
    for order in range(1, HIGHEST_ORDER + 1):
        forwards, backwards = np.indices((order + 1, order + 1))
        links = Jet.tilted(forward**forwards * backward**backwards, link_charge * (forwards - backwards))
        graphs = (
            reduce(mul, map(cumulant, vertices), links.scaled(weights).sum())
            for vertices, weights in weights_by_vertices(point.lattice, order, point.model.has_linear_links).items()
        )
        orders.append(sum(graphs, Jet.constant(0.0)).scaled(point.tau**order))
    return orders


def _site_cumulants(point: Point, loop: np.ndarray, sourced: Sourced) -> Callable[[Vertex], Jet]:
    """The function that gives a vertex its cumulant. That of no legs is ln G, less its value at ε = 0.

    In a strong field the moments are far larger than the cumulants. So the means of the source and of each leg are
    taken out first, and put back at the end.
    """
    source_mean = rounding.without_noise(point, sourced(0).sum().cumulants()[0])
    weight = sourced(source_mean)
    weight = weight.scaled(1 / weight.value.sum())
    slope, variance = rounding.without_noise(point, np.array(weight.sum().cumulants()))
    # This divides by G as a function of ε.
    weight *= Jet(1, -slope, slope**2 - variance)

    @cache
    def centred(leg: Leg) -> tuple[np.ndarray, complex]:
        values = loop ** leg[0] * loop.conj() ** leg[1]
        mean = rounding.without_noise(point, weight.value @ values)
        return values - mean, mean

    @cache
    def moment(legs: Vertex) -> Jet:
        values = math.prod(centred(leg)[0] for leg in legs)
        return weight.map(lambda each: rounding.without_noise(point, np.sum(each * values)))

    @cache
    def connected(legs: Vertex) -> Jet:
        """A moment is a sum over the sets that hold its first leg: their cumulant, times the moment of the rest."""
        first, *others = legs
        total = moment(legs)
        # The last choice, which takes every leg, is the cumulant that is wanted.
        for taken in list(product((False, True), repeat=len(others)))[:-1]:
            rest = tuple(leg for leg, is_taken in zip(others, taken, strict=True) if not is_taken)
            total += (connected((first, *compress(others, taken))) * moment(rest)).scaled(-1)
        return total

    def cumulant(legs: Vertex) -> Jet:
        if not legs:
            return Jet(0, source_mean + slope, variance)
        return connected(legs) + Jet.constant(centred(legs[0])[1]) if len(legs) == 1 else connected(legs)

    return cumulant


def _with_derived(point: Point, orders: list[dict[Key, float]]) -> list[dict[Key, float]]:
    """Add the observables that are formulas of the others.

    A formula need not be linear, so its term of an order is how much it changes when that order is added.
    """
    partial_sum: Counter[Key] = Counter()
    before: dict[Key, float] = {}
    for term in orders:
        partial_sum.update(term)
        with np.errstate(all="ignore"):
            after = from_variances(point, partial_sum)
            term |= {key: value - before.get(key, 0) for key, value in after.items() if key not in term}
        before = after
    return orders
