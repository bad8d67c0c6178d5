"""The expansion in τ, as a linked-cluster expansion (Wortis, in Domb and Green, vol. 3).

    ln Z = V ln G + Σ_k τ^k / k! Σ_graphs Π_vertices c(n, m) × embeddings

A graph joins the ends of k links L_x L*_y into vertices. c(n, m) is the single site's cumulant of n factors
L and m factors L*. Embeddings are counted on the periodic lattice itself, so short winding loops and
double links are included. Each weighs the product of τ±ν/τ over its links.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache, reduce
from operator import mul

import numpy as np

from reference import rounding, site
from reference.jet import Jet
from reference.observables import SOLVED, Key, from_variances
from reference.point import Point

# Listing the graphs grows faster than factorially with the order, and this one still takes only seconds.
HIGHEST_ORDER = 5

# A graph's links by the numbers of their two vertices, or its vertices by their (n, m).
Pairs = tuple[tuple[int, int], ...]
# Embeddings are counted by how many of their links point forwards in t, and how many backwards.
_BY_STEPS = (HIGHEST_ORDER + 1,) * 2


def terms(point: Point) -> list[dict[Key, float]]:
    """The bulk observables' terms of order τ^0 … τ^HIGHEST_ORDER."""
    # A graph has as many factors L as L*, so the contour's radius cancels, except in the sources.
    radius = rounding.radius(point.one_site)
    loop, haar = point.model.group.nodes(site.fine_level(point, radius))
    weight = haar * site.factor(point, loop, radius).value
    sources: dict[str, Callable[[float], Jet]] = {
        "loop": lambda less: Jet.tilted(weight, loop * radius - less),
        "conjugate": lambda less: Jet.tilted(weight, loop.conj() / radius - less),
        "lambda": lambda less: site.factor(point, loop, radius, less=less).scaled(haar),
        "mu": lambda less: site.factor(point, loop, radius, by_mu=True, less=less).scaled(haar),
    }
    cumulants = {name: site_cumulants(loop, source) for name, source in sources.items()}
    # No closed path of HIGHEST_ORDER links can tell longer extents apart.
    capped = [min(extent, HIGHEST_ORDER + 1) for extent in point.lattice.extents]
    extents = (*sorted(capped[:-1]), *capped[-1:])
    forwards, backwards = np.indices(_BY_STEPS)
    forward, backward = point.link_factors[-2:] or (1, 1)
    links = Jet.tilted(forward**forwards * backward**backwards, point.model.link_charge * (forwards - backwards))

    def log_z(order: int, source: str) -> Jet:
        """The term of ln Z / V, as a function of the source's strength."""
        weights = links if source == "mu" else Jet.constant(links.value)
        products = (
            reduce(mul, (cumulants[source][legs] for legs in vertices), weights.scaled(counts).map(np.sum))
            for vertices, counts in _graphs(extents, order).items()
        )
        return sum(products, Jet.constant(0.0)).scaled(point.tau**order / math.factorial(order))

    result = []
    for order in range(HIGHEST_ORDER + 1):
        loops = log_z(order, "loop")
        # λ also scales each of the term's links.
        scaled = log_z(order, "lambda") * Jet(1, order, order * (order - 1))
        values = loops.first, log_z(order, "conjugate").first, log_z(order, "mu").first, -scaled.first
        result.append(dict(zip(map(Key, SOLVED), (*values, loops.second, scaled.second), strict=True)))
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
def _graphs(extents: tuple[int, ...], order: int) -> dict[Pairs, np.ndarray]:
    """For each list of vertices (n, m), the embeddings for each site of all graphs that have it."""
    totals: dict[Pairs, np.ndarray] = defaultdict(lambda: np.zeros(_BY_STEPS))
    if order == 0:
        totals[((0, 0),)][0, 0] = 1
    for (links, vertices), count in _connected_graphs(order).items() if order and extents else ():
        steps, embeddings = _embeddings(extents, tuple((min(link), max(link)) for link in links))
        steps = steps * [np.sign(end - start) for start, end in links]
        np.add.at(totals[vertices], ((steps > 0).sum(axis=1), (steps < 0).sum(axis=1)), count * embeddings)
    return totals


@cache
def _connected_graphs(order: int) -> Counter[tuple[Pairs, Pairs]]:
    """The number of labelled graphs with each list of links and of vertices."""
    counts: Counter[tuple[Pairs, Pairs]] = Counter()
    for links in _joinings(order, (), 0):
        reached, size = {0}, 1 + max(map(max, links))
        for _ in links:
            reached.update(*(link for link in links if reached.intersection(link)))
        if len(reached) == size:
            starts, ends = zip(*links, strict=True)
            vertices = tuple(sorted((starts.count(vertex), ends.count(vertex)) for vertex in range(size)))
            counts[tuple(sorted(links, key=sorted)), vertices] += 1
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
def _embeddings(extents: tuple[int, ...], shape: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The ways to lay a graph's links on the lattice's, with vertex 0 fixed. Vertices may coincide.

    Returns the distinct lists of the links' steps in t, and how many ways have each.
    """
    steps = np.array([sign * unit for unit in np.eye(len(extents), dtype=int) for sign in (1, -1)])
    placed, places, waiting = [0], np.zeros((1, 1, len(extents)), int), dict(enumerate(shape))
    in_time = np.zeros((1, len(shape)), int)
    while waiting:
        link = waiting.pop(number := next(number for number, link in waiting.items() if set(link) & set(placed)))
        sign = 1 if link[0] in placed else -1
        old, other = link[::sign]
        arrivals = (places[:, None, placed.index(old)] + steps).reshape(-1, len(extents)) % extents
        places, in_time = (np.repeat(array, len(steps), axis=0) for array in (places, in_time))
        in_time[:, number] = sign * np.resize(steps[:, -1], len(in_time))
        if other in placed:
            closes = (places[:, placed.index(other)] == arrivals).all(axis=1)
            places, in_time = places[closes], in_time[closes]
        else:
            placed.append(other)
            places = np.concatenate([places, arrivals[:, None]], axis=1)
    _, first, counts = np.unique(in_time @ 3 ** np.arange(len(shape)), return_index=True, return_counts=True)
    return in_time[first], counts
