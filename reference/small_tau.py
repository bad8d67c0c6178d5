"""The expansion in τ, as a linked-cluster expansion (Wortis, in Domb and Green, vol. 3).

    ln Z = V ln G + Σ_k τ^k / k! Σ_graphs Π_vertices c(n, m) × embeddings

A graph joins the ends of k links L_x L*_y into vertices. c(n, m) is the lone site's cumulant of n factors
L and m factors L*. Embeddings are counted on the periodic lattice itself, so short winding loops and
double links are included.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import cache, reduce
from operator import mul

import numpy as np

from reference.haar import quadrature
from reference.jet import Jet
from reference.observables import Key, from_variances
from reference.point import Point

# Listing the graphs grows faster than factorially with the order, and this one still takes only seconds.
HIGHEST_ORDER = 5

# A graph's links by the numbers of their two vertices, or its vertices by their (n, m).
Pairs = tuple[tuple[int, int], ...]


def terms(point: Point) -> list[dict[Key, float]]:
    """The bulk observables' terms of order τ^0 … τ^HIGHEST_ORDER."""
    c = site_cumulants(point, HIGHEST_ORDER + 3)
    # No closed path of HIGHEST_ORDER links can tell longer extents apart.
    extents = tuple(sorted(min(extent, HIGHEST_ORDER + 1) for extent in point.lattice.extents))

    def log_z(order: int, a: float, b: float) -> Jet:
        """The term of ln Z / V, with the fields moved to η + aε and η̄ + bε."""

        def vertex(n: int, m: int) -> Jet:
            second = a * a * c[n + 2, m] + 2 * a * b * c[n + 1, m + 1] + b * b * c[n, m + 2]
            return Jet(c[n, m], a * c[n + 1, m] + b * c[n, m + 1], second)

        products = [
            (count, reduce(mul, (vertex(*legs) for legs in vertices)))
            for vertices, count in _graphs(extents, order).items()
        ]
        total = sum((count * np.array([jet.value, jet.first, jet.second]) for count, jet in products), np.zeros(3))
        return Jet(*total * point.tau**order / math.factorial(order))

    result = []
    for order in range(HIGHEST_ORDER + 1):
        loop, conjugate = log_z(order, 1, 0), log_z(order, 0, 1)
        # Scaling all couplings by 1 + ε gives -⟨S⟩ and Var(S).
        action = log_z(order, point.eta, point.eta_bar) * Jet(1, order, order * (order - 1))
        result.append(
            {
                Key("polyakov"): loop.first,
                Key("polyakov_conj"): conjugate.first,
                Key("density"): point.eta * loop.first - point.eta_bar * conjugate.first,
                Key("energy"): -action.first,
                Key("susceptibility"): loop.second,
                Key("heat_capacity"): action.second,
            }
        )
    return _with_derived(point, result)


def _with_derived(point: Point, orders: list[dict[Key, float]]) -> list[dict[Key, float]]:
    """A formula need not be linear, so its term of an order is how much it changes when that order is added."""
    with np.errstate(all="ignore"):
        sums = [
            from_variances(point, {key: np.sum([term[key] for term in orders[:count]]) for key in orders[0]})
            for count in range(1, len(orders) + 1)
        ]
        return [
            {key: own.get(key, total[key] - before.get(key, 0)) for key in total}
            for own, total, before in zip(orders, sums, [{}, *sums], strict=False)
        ]


def site_cumulants(point: Point, size: int) -> np.ndarray:
    """c(n, m) for n, m < size, with c(0, 0) left at zero."""
    loop, haar = quadrature(int(20 + 7 * math.sqrt(point.eta + point.eta_bar)))
    field = point.eta * loop + point.eta_bar * loop.conj()
    weight = haar * np.exp(field - field.real.max())
    weight /= weight.sum()
    p, q = weight @ loop, weight @ loop.conj()
    powers = np.arange(size)[:, None]
    moments = (((loop - p) ** powers * weight) @ ((loop.conj() - q) ** powers).T).real

    c = np.zeros((size, size))
    for n, m in list(np.ndindex(size, size))[1:]:
        # A moment is the sum, over the cumulants that hold one chosen factor, of that times the rest.
        dn, dm = (1, 0) if n else (0, 1)
        c[n, m] = moments[n, m] - sum(
            math.comb(n - dn, i) * math.comb(m - dm, j) * c[i + dn, j + dm] * moments[n - dn - i, m - dm - j]
            for i, j in list(np.ndindex(n - dn + 1, m - dm + 1))[:-1]
        )
    c[1, 0], c[0, 1] = p.real, q.real
    return c


@cache
def _graphs(extents: tuple[int, ...], order: int) -> Counter[Pairs]:
    """For each list of vertices (n, m), the embeddings for each site of all graphs that have it."""
    if order == 0:
        return Counter({((0, 0),): 1})
    totals: Counter[Pairs] = Counter()
    for (shape, vertices), count in _connected_graphs(order).items():
        totals[vertices] += count * _embeddings(extents, shape)
    return totals


@cache
def _connected_graphs(order: int) -> Counter[tuple[Pairs, Pairs]]:
    """The number of labelled graphs with each undirected shape and each list of vertices."""
    counts: Counter[tuple[Pairs, Pairs]] = Counter()
    for links in _joinings(order, (), 0):
        reached, size = {0}, 1 + max(map(max, links))
        for _ in links:
            reached.update(*(link for link in links if reached.intersection(link)))
        if len(reached) == size:
            starts, ends = zip(*links, strict=True)
            vertices = tuple(sorted((starts.count(vertex), ends.count(vertex)) for vertex in range(size)))
            counts[tuple(sorted((min(link), max(link)) for link in links)), vertices] += 1
    return counts


def _joinings(left: int, links: Pairs, vertices: int) -> Iterator[Pairs]:
    """Every way to put further links' ends on old or new vertices, the two ends on different ones."""
    if not left:
        yield links
        return
    for start in range(vertices + 1):
        known = max(vertices, start + 1)
        for end in range(known + 1):
            if end != start:
                yield from _joinings(left - 1, (*links, (start, end)), max(known, end + 1))


@cache
def _embeddings(extents: tuple[int, ...], shape: Pairs) -> int:
    """The ways to lay a graph's links on the lattice's, with vertex 0 fixed. Vertices may coincide."""
    steps = [sign * unit for unit in np.eye(len(extents), dtype=int) for sign in (1, -1)]
    if not steps:
        return 0
    placed, places, waiting = [0], np.zeros((1, 1, len(extents)), int), list(shape)
    while waiting:
        link = next(link for link in waiting if set(link) & set(placed))
        waiting.remove(link)
        old, other = link if link[0] in placed else link[::-1]
        arrivals = (places[:, None, placed.index(old)] + steps).reshape(-1, len(extents)) % extents
        places = np.repeat(places, len(steps), axis=0)
        if other in placed:
            places = places[(places[:, placed.index(other)] == arrivals).all(axis=1)]
        else:
            placed.append(other)
            places = np.concatenate([places, arrivals[:, None]], axis=1)
    return len(places)
