"""The expansion in τ, as a linked-cluster expansion (Wortis, in Domb and Green, vol. 3).

    ln Z = V ln G + Σ_k τ^k / k! Σ_graphs Π_vertices c(n, m) × embeddings

A graph joins the ends of k links L_x L*_y into vertices. c(n, m) is the lone site's cumulant of n factors
L and m factors L*. Embeddings are counted on the periodic lattice itself, so short winding loops and
double links are included.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, reduce
from operator import mul

import numpy as np

from reference import site
from reference.jet import Jet
from reference.observables import Key, from_variances
from reference.point import Point

# Listing the graphs grows faster than factorially with the order, and this one still takes only seconds.
HIGHEST_ORDER = 5

# A graph's links by the numbers of their two vertices, or its vertices by their (n, m).
Pairs = tuple[tuple[int, int], ...]


def terms(point: Point) -> list[dict[Key, float]]:
    """The bulk observables' terms of order τ^0 … τ^HIGHEST_ORDER."""
    model = point.model
    exponent = sum(model.exponent(h, 1, 1) for h in (point.eta, point.eta_bar))
    # As in `exact`, but fine enough for the highest cumulants and for ten digits.
    loop, haar = site.nodes(model, int(20 + 7 * math.sqrt(exponent)) + model.power * model.polynomial.degree)
    weight = haar * site.factor(point, loop).value
    sources: dict[str, Callable[[float], Jet]] = {
        "loop": lambda less: Jet.tilted(weight, loop - less),
        "conjugate": lambda less: Jet.tilted(weight, loop.conj() - less),
        "lambda": lambda less: site.factor(point, loop, site.ALONG_LAMBDA, less).scaled(haar),
        "mu": lambda less: site.factor(point, loop, site.ALONG_MU, less).scaled(haar),
    }
    cumulants = {name: site_cumulants(loop, source) for name, source in sources.items()}
    # No closed path of HIGHEST_ORDER links can tell longer extents apart.
    extents = tuple(sorted(min(extent, HIGHEST_ORDER + 1) for extent in point.lattice.extents))

    def log_z(order: int, source: str) -> Jet:
        """The term of ln Z / V, as a function of the source's strength on the sites."""
        products = (
            reduce(mul, (cumulants[source][legs] for legs in vertices)).scaled(count)
            for vertices, count in _graphs(extents, order).items()
        )
        return sum(products, Jet.constant(0.0)).scaled(point.tau**order / math.factorial(order))

    result = []
    for order in range(HIGHEST_ORDER + 1):
        loops = log_z(order, "loop")
        # λ also scales each of the term's links.
        scaled = log_z(order, "lambda") * Jet(1, order, order * (order - 1))
        result.append(
            {
                Key("polyakov"): loops.first,
                Key("polyakov_conj"): log_z(order, "conjugate").first,
                Key("density"): log_z(order, "mu").first,
                Key("energy"): -scaled.first,
                Key("susceptibility"): loops.second,
                Key("heat_capacity"): scaled.second,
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


def site_cumulants(loop: np.ndarray, weight_less: Callable[[float], Jet]) -> dict[tuple[int, int], Jet]:
    """c(n, m) for n + m ≤ HIGHEST_ORDER, where c(0, 0) is ln G less its value at ε = 0.

    `weight_less(x)` is the nodes' weight with a source ε, times exp(-xε). Taking the mean out keeps digits.
    """
    mean = weight_less(0).map(np.sum).cumulants()[0]
    weight = weight_less(mean)
    total = weight.map(np.sum)
    p, q = (weight.value @ factor / total.value for factor in (loop, loop.conj()))
    orders = [(n, m) for n, m in np.ndindex(HIGHEST_ORDER + 1, HIGHEST_ORDER + 1) if n + m <= HIGHEST_ORDER]
    moments = {
        (n, m): (weight.scaled((loop - p) ** n * (loop.conj() - q) ** m).map(np.sum) * total.inverse()).map(np.real)
        for n, m in orders
    }
    c = {(0, 0): Jet(0.0, mean, total.cumulants()[1])}
    for n, m in orders[1:]:
        # A moment is the sum, over the cumulants that hold one chosen factor, of that times the rest.
        dn, dm = (1, 0) if n else (0, 1)
        others = (
            (c[i + dn, j + dm] * moments[n - dn - i, m - dm - j]).scaled(-math.comb(n - dn, i) * math.comb(m - dm, j))
            for i, j in list(np.ndindex(n - dn + 1, m - dm + 1))[:-1]
        )
        c[n, m] = sum(others, moments[n, m])
    return c | {(1, 0): c[1, 0] + Jet.constant(p.real), (0, 1): c[0, 1] + Jet.constant(q.real)}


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
