"""The graphs of the expansion in τ, and the ways to lay them on a lattice. `reference.small_tau` sums them.

A graph of order k has k links L_x L*_y, each of which starts at x and ends at y. Their ends are joined into vertices.
A vertex (n, m) has n starts and m ends. An embedding lays each link on one of the lattice's, and may put several
vertices on one site. Embeddings are counted on the periodic lattice itself, so short winding loops and double links
are included.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import cache

import numpy as np

from reference.lattice import Lattice

# A graph's links as (start, end), by the numbers of their vertices. Or its vertices as (n, m).
Pairs = tuple[tuple[int, int], ...]


def embeddings_by_vertices(lattice: Lattice, order: int) -> dict[Pairs, np.ndarray]:
    """For each list of vertices, the embeddings per site of all connected graphs that have it.

    Args:
        lattice: Its last axis is t.
        order: The number of links.

    Returns:
        Matrices, whose entry (f, b) counts the embeddings with f links that point forwards in t, and b backwards.
    """
    if not lattice.extents:
        return {}
    # A graph cannot wind round an extent above its order, so all those are alike. So are the axes of space.
    *space, time = (min(extent, order + 1) for extent in lattice.extents)
    return _totals((*sorted(space), time), order)


@cache
def _totals(extents: tuple[int, ...], order: int) -> dict[Pairs, np.ndarray]:
    totals: dict[Pairs, np.ndarray] = defaultdict(lambda: np.zeros((order + 1, order + 1)))
    for (links, vertices), labellings in _connected_graphs(order).items():
        # Graphs that differ only in the directions of their links share one count, which saves most of the work.
        in_time, ways = _embeddings(extents, tuple((min(link), max(link)) for link in links))
        # Each link was counted from its lower vertex to its higher. One that points the other way has its step negated.
        in_time = in_time * [np.sign(end - start) for start, end in links]
        np.add.at(totals[vertices], ((in_time > 0).sum(axis=1), (in_time < 0).sum(axis=1)), labellings * ways)
    return totals


@cache
def _connected_graphs(order: int) -> Counter[tuple[Pairs, Pairs]]:
    """How many ways of joining the ends of numbered links give each list of links and of vertices."""
    # Each end in turn joins a vertex that is already there, or the next new one. No link ends where it starts.
    # A joining lists the vertices of start, end, start, end and so on. (0, 1, 1, 2) is the path 0 → 1 → 2.
    joinings: list[tuple[int, ...]] = [(0,)]
    for position in range(1, 2 * order):
        is_start = position % 2 == 0
        joinings = [(*ends, new) for ends in joinings for new in range(max(ends) + 2) if is_start or new != ends[-1]]

    counts: Counter[tuple[Pairs, Pairs]] = Counter()
    for joining in joinings:
        starts, ends = joining[::2], joining[1::2]
        links = tuple(sorted(zip(starts, ends, strict=True), key=sorted))
        # A graph is connected if vertex 0 reaches all others. As many passes as there are links are enough.
        reached = {0}
        for _ in links:
            reached.update(*(link for link in links if reached.intersection(link)))
        if reached == set(joining):
            counts[links, tuple(sorted((starts.count(vertex), ends.count(vertex)) for vertex in reached))] += 1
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
