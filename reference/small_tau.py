"""The expansion in τ, as a linked-cluster expansion (Wortis, in Domb and Green, vol. 3).

    ln Z = V ln G + Σ_k τ^k / k! Σ_graphs Π_vertices c(n, m) × embeddings

G is the integral over a single site, and c(n, m) is that site's cumulant of n factors L and m factors L*.
`reference.graphs` lists the graphs and counts their embeddings. Each embedding weighs the product of τ±ν/τ over its
links. The observables are the derivatives of ln Z by the strength ε of a source.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import reduce
from operator import mul

import numpy as np

from reference import rounding, site
from reference.graphs import embeddings_by_vertices
from reference.jet import Jet
from reference.observables import SOLVED, Key, as_real, from_variances
from reference.point import Point

# Listing the graphs grows faster than factorially with the order, and this one still takes only about a second.
HIGHEST_ORDER = 5

# Takes a number x, and gives one site's weight on each node, with a source ε and times exp(-xε).
Sourced = Callable[[complex], Jet]
Cumulants = dict[tuple[int, int], Jet]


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


def _log_z(point: Point, cumulants: Cumulants, link_charge: float) -> list[Jet]:
    """The terms of ln Z/V by order, if the source also multiplies τ±t by exp(±link_charge · ε)."""
    # A single site has no links, and so no factors.
    forward, backward = point.link_factors[-2:] or (1, 1)
    orders = [cumulants[0, 0]]
    for order in range(1, HIGHEST_ORDER + 1):
        forwards, backwards = np.indices((order + 1, order + 1))
        links = Jet.tilted(forward**forwards * backward**backwards, link_charge * (forwards - backwards))
        graphs = (
            reduce(mul, (cumulants[legs] for legs in vertices), links.scaled(embeddings).sum())
            for vertices, embeddings in embeddings_by_vertices(point.lattice, order).items()
        )
        orders.append(sum(graphs, Jet.constant(0.0)).scaled(point.tau**order / math.factorial(order)))
    return orders


def _site_cumulants(point: Point, loop: np.ndarray, sourced: Sourced) -> Cumulants:
    """The cumulants c(n, m), where c(0, 0) is ln G less its value at ε = 0.

    They are the Taylor coefficients in u and v of ln ⟨exp(uL + vL*)⟩. In a strong field the moments are far larger
    than the cumulants. So the means of the source, L and L* are taken out first, and put back at the end.
    """
    source_mean = rounding.without_noise(point, sourced(0).sum().cumulants()[0])
    weight = sourced(source_mean)
    p, q = (rounding.without_noise(point, weight.value @ values / weight.value.sum()) for values in (loop, loop.conj()))
    p_powers, q_powers = (np.vander(rest, HIGHEST_ORDER + 1, increasing=True) for rest in (loop - p, loop.conj() - q))
    # moments[k, n, m] is the k-th derivative by ε of the moment of n factors L and m factors L*.
    moments = np.array([weight.value, weight.first, weight.second])[:, None] * p_powers.T @ q_powers
    moments = rounding.without_noise(point, moments)
    factorials = np.vectorize(math.factorial)(np.indices(moments.shape)).prod(axis=0)
    cumulants = _logarithm(moments / moments[0, 0, 0] / factorials) * factorials
    cumulants[1, 0, 0] += source_mean
    cumulants[0, 1, 0] += p
    cumulants[0, 0, 1] += q
    return {(n, m): Jet(*cumulants[:, n, m]) for n, m in np.ndindex(cumulants.shape[1:])}


def _logarithm(series: np.ndarray) -> np.ndarray:
    """The coefficients C of ln M, from those of a power series M in several variables that starts with 1.

    With D = Σ x ∂/∂x, which multiplies each term by its degree |k|, DM = M DC. So |k| M_k = Σ_{j ≤ k} |j| C_j M_{k-j}.
    """
    logarithm = np.zeros_like(series)
    degree = np.indices(series.shape).sum(axis=0)
    for k in list(np.ndindex(series.shape))[1:]:
        up_to_k = tuple(slice(power + 1) for power in k)
        logarithm[k] = series[k] - np.vdot((degree * logarithm)[up_to_k].conj(), np.flip(series[up_to_k])) / degree[k]
    return logarithm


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
