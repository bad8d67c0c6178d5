"""The graphs of the expansion in τ, and the ways to lay them on a lattice. `reference.small_tau` sums them.

A graph's link (a, b) is a term (τ L_x L*_y)^a (τ L*_x L_y)^b of -S, which starts at x and ends at y. An exponential
link has only (1, 0). A linear one has them all, from the series of ln(1 + s). The links' ends are joined into vertices.
An embedding lays each link on one of the lattice's, and may put several vertices on one site. Embeddings are counted
on the periodic lattice itself, so short winding loops and double links are included.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np

from reference.lattice import Lattice

# A graph's links as (start, end), by the numbers of their vertices.
Pairs = tuple[tuple[int, int], ...]
# A leg (a, b) is the factor L^a L*^b that a link gives a vertex.
Leg = tuple[int, int]
Vertex = tuple[Leg, ...]


def weights_by_vertices(lattice: Lattice, order: int, is_linear: bool) -> dict[tuple[Vertex, ...], np.ndarray]:
    """For each list of vertices, the embeddings per site of all connected graphs that have it, times their factors.

    Args:
        lattice: Its last axis is t.
        order: The power of τ.
        is_linear: Whether a link weighs 1 + s, and not exp s.

    Returns:
        Matrices, whose entry (f, b) is for the embeddings with f factors τ₊t and b factors τ₋t.
    """
    if not lattice.extents:
        return {}
    # A graph cannot wind round an extent above its order, so all those are alike. So are the axes of space.
    *space, time = (min(extent, order + 1) for extent in lattice.extents)
    return _totals((*sorted(space), time), order, is_linear)


@cache
def _totals(extents: tuple[int, ...], order: int, is_linear: bool) -> dict[tuple[Vertex, ...], np.ndarray]:
    totals: dict[tuple[Vertex, ...], np.ndarray] = defaultdict(lambda: np.zeros((order + 1, order + 1)))
    for kinds, factor in _kinds_of_links(order, is_linear):
        along, against = np.transpose(kinds)
        for links, labellings in _connected_graphs(len(kinds)).items():
            legs = defaultdict(list)
            for (start, end), kind in zip(links, kinds, strict=True):
                legs[start].append(kind)
                legs[end].append(kind[::-1])
            vertices = tuple(sorted(tuple(sorted(vertex)) for vertex in legs.values()))
            # Graphs that differ only in the directions of their links share one count, which saves most of the work.
            in_time, ways = _embeddings(extents, tuple((min(link), max(link)) for link in links))
            # Each link was counted from its lower vertex to its higher. One that points back has its step negated.
            in_time = in_time * [np.sign(end - start) for start, end in links]
            up, down = in_time > 0, in_time < 0
            powers = up @ along + down @ against, down @ along + up @ against
            np.add.at(totals[vertices], powers, factor * labellings * ways)
    return totals


def _kinds_of_links(order: int, is_linear: bool) -> Iterator[tuple[tuple[Leg, ...], float]]:
    """Each list of n links whose powers of τ add up to the order, with the product of their coefficients over n!."""
    # These are the terms of ln(1 + s), or only the first. The link (b, a) is (a, b) the other way round, and both
    # directions are summed over. So only a ≥ b is listed, and (a, a) counts half.
    coefficients = {
        (k - b, b): -((-1) ** k) / k * math.comb(k, b) / (2 if k == 2 * b else 1)
        for k in range(1, order + 1 if is_linear else 2)
        for b in range(k // 2 + 1)
    }
    for count in range(1, order + 1):
        for kinds in product([kind for kind in coefficients if sum(kind) <= order - count + 1], repeat=count):
            if sum(map(sum, kinds)) == order:
                yield kinds, math.prod(coefficients[kind] for kind in kinds) / math.factorial(count)


@cache
def _connected_graphs(order: int) -> Counter[Pairs]:
    """How many ways of joining the ends of so many numbered links give each list of links."""
    # Each end in turn joins a vertex that is already there, or the next new one. No link ends where it starts.
    # A joining lists the vertices of start, end, start, end and so on. (0, 1, 1, 2) is the path 0 → 1 → 2.
    joinings: list[tuple[int, ...]] = [(0,)]
    for position in range(1, 2 * order):
        is_start = position % 2 == 0
        joinings = [(*ends, new) for ends in joinings for new in range(max(ends) + 2) if is_start or new != ends[-1]]

    counts: Counter[Pairs] = Counter()
    for joining in joinings:
        starts, ends = joining[::2], joining[1::2]
        links = tuple(sorted(zip(starts, ends, strict=True), key=sorted))
        # A graph is connected if vertex 0 reaches all others. As many passes as there are links are enough.
        reached = {0}
        for _ in links:
            reached.update(*(link for link in links if reached.intersection(link)))
        if reached == set(joining):
            counts[links] += 1
    return counts


@cache
def _embeddings(extents: tuple[int, ...], links: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The embeddings of a connected graph whose vertex 0 is fixed.

    Returns:
        The distinct lists of the links' steps in t, and how many embeddings have each.
    """
    # routes[v] says which links lead from vertex 0 to v: 1 if one is followed forwards, and -1 if backwards.
    units = np.eye(len(links), dtype=int)
    routes = {0: 0 * units[0]}
    for _ in links:
        for number, (start, end) in enumerate(links):
            if start in routes:
                routes.setdefault(end, routes[start] + units[number])
            elif end in routes:
                routes[start] = routes[end] - units[number]
    # Going out to a link's start, along it, and back from its end is a cycle. It is empty if the link is on a route.
    cycles = np.array([routes[start] + units[number] - routes[end] for number, (start, end) in enumerate(links)])

    # Give each link every direction in turn, and keep the choices in which every cycle closes.
    steps = _steps(len(extents), len(links))
    closes = ~(cycles[cycles.any(axis=1)] @ steps % extents).any(axis=(1, 2))
    in_time = steps[closes, :, -1]
    # Reading each row as a number in base 3 finds the distinct ones far faster than comparing rows.
    _, first, ways = np.unique(in_time @ 3 ** np.arange(len(links)), return_index=True, return_counts=True)
    return in_time[first], ways


@cache
def _steps(dimension: int, count: int) -> np.ndarray:
    """Every choice of a unit step for each of `count` links, shaped (choices, links, axes)."""
    directions = np.kron(np.eye(dimension, dtype=int), [[1], [-1]])
    # The comma makes the list one index, whose entries each pick a direction.
    return directions[list(np.ndindex((2 * dimension,) * count)),]
