"""The original integral on the lattices small enough to sum over a quadrature grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from reference import site
from reference.jet import Jet
from reference.point import Point

# Z(3) has three nodes, so a layer of this many sites has a transfer matrix of 729 rows.
WIDEST_LAYER = 6


class Source(NamedTuple):
    """A deformation of the weight by ε: a site's factor on each node, and whether τ is scaled by 1 + ε too."""

    site: Jet
    scales_tau: bool = False


class Grid(NamedTuple):
    """The Boltzmann factors on the nodes. `sources` are for Σ L, λ and, unless the loops give the density, μ."""

    loop: np.ndarray
    tau: float
    sources: list[Source]

    @classmethod
    def of(cls, point: Point, level: int) -> Grid:
        loop, haar = site.nodes(point.model, level)
        scaled = site.factor(point, loop)
        haar = haar / np.abs(haar * scaled.value).sum()
        sources = [Source(Jet.tilted(haar * scaled.value, loop)), Source(scaled.scaled(haar), scales_tau=True)]
        if not point.model.is_linear:
            sources.append(Source(site.factor(point, loop, site.ALONG_MU).scaled(haar)))
        return cls(loop, point.tau, sources)

    @property
    def site_weight(self) -> np.ndarray:
        return self.sources[0].site.value

    def link(self, source: Source, count: int = 1) -> Jet:
        """The factor of `count` parallel links, scaled to stay in range."""
        bond = 2 * count * self.tau * np.outer(self.loop, self.loop.conj()).real
        return Jet.tilted(np.exp(bond - bond.max()), bond * source.scales_tau)


class Sums(NamedTuple):
    """Z with each of the grid's sources, the weights of one site's nodes, and correlators by distance."""

    totals: list[Jet]
    site: np.ndarray
    pairs: list[np.ndarray]


def lone_site(grid: Grid) -> Sums:
    return Sums([source.site.map(np.sum) for source in grid.sources], grid.site_weight, [])


def stack(grid: Grid, length: int, layer: tuple[int, ...] = (), links: int = 1) -> Sums:
    """A transfer matrix between layers with these extents. With none it is a ring.

    The list of pairs ends early where they no longer change with distance.
    """
    size, sites = len(grid.loop), np.arange(np.prod(layer, dtype=int)).reshape(layer)
    node = np.indices([size] * sites.size).reshape(sites.size, -1)
    inside = [
        (x, y) for axis in range(len(layer)) for x, y in zip(sites.flat, np.roll(sites, 1, axis).flat, strict=True)
    ]
    transfers = []
    for source in grid.sources:
        link = grid.link(source, links)
        own = reduce(mul, [*(source.site[at] for at in node), *(link[node[x], node[y]] for x, y in inside)])
        transfers.append(reduce(mul, (link[np.ix_(at, at)] for at in node), own[:, None]))
    largest = np.abs(np.linalg.eigvals(transfers[0].value)).max()
    totals = [_power(transfer.scaled(1 / largest), length).map(np.trace) for transfer in transfers]

    transfer = transfers[0].value / largest
    pairs, near = [], np.eye(len(transfer))
    for distance in range(length // 2 + 1):
        joint = near * np.linalg.matrix_power(transfer, length - distance).T
        # Keep the first site of both layers.
        joint = joint.reshape(size, -1, size, len(joint) // size).sum(axis=(1, 3))
        if not distance:
            one_site = np.diag(joint)
        pairs.append(_loop_products(grid, joint))
        near = near @ transfer
        if distance and np.abs(pairs[-1] - pairs[-2]).max() < 1e-14:
            break
    return Sums(totals, one_site, pairs)


def prism(grid: Grid) -> Sums:
    """2x3: two triangles, joined by three double links."""

    def across(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(tensor, matrix, axes=(0, 0))

    totals = []
    for source in grid.sources:
        side = source.site[:, None] * grid.link(source)
        triangle = side[:, :, None] * side[None] * side.map(np.transpose)[:, None, :]
        other = triangle
        for _ in range(3):
            other = other.times(grid.link(source, 2), across)
        totals.append(triangle.times(other, lambda a, b: a.ravel() @ b.ravel()))
    neighbours = (triangle.value * other.value).sum(axis=2)
    return Sums(totals, neighbours.sum(axis=1), _near_pairs(grid, neighbours))


def cube(grid: Grid) -> Sums:
    """2x2x2: the even sites a, b, c, d form a tetrahedron, with one odd site summed on each face.

    Let x be a source's term on an even site, and y its terms on a face. By symmetry, their total X has
    ⟨X⟩ = 4⟨x_d + y_abd⟩ and ⟨X²⟩ = 4⟨x_d² + y_abd²⟩ + 12⟨x_a x_b + y_abc y_abd⟩ + 24⟨x_d y_abd⟩ + 8⟨x_d y_abc⟩.
    """
    weight, size = grid.site_weight, len(grid.loop)
    links = [grid.link(source, 2) for source in grid.sources]
    links = [link.scaled(1 / np.abs(weight @ link.value @ weight)) for link in links]
    link = links[0].value
    face = np.array([(weight * link[a] * link) @ link for a in range(size)])
    totals = np.zeros((len(links), 3), complex)
    neighbours = np.zeros((size, size), complex)
    for a in range(size):
        # Rows are b ≥ a; the pairs with b > a also stand for their mirror images.
        count = np.where(np.arange(a, size) > a, 2, 1)[:, None]
        pair = weight[a] * weight[a:, None]
        faces = [(source.site * own[a] * own[a:]) @ own for source, own in zip(grid.sources, links, strict=True)]
        plain = faces[0].value
        vectors = weight * np.stack([plain, *(y.first for y in faces)], axis=1)
        # Summed over c: the three faces that hold it, without and with each source's y_abc.
        closed = np.array([vectors[b - a] @ (face[a] * face[b]) for b in range(a, size)]) * count[:, None]
        rest = closed[:, 0]
        for index, ((x, _), y) in enumerate(zip(grid.sources, faces, strict=True)):
            at_d, ends = x * y, x.first[a] * x.first[a:, None]
            totals[index] += [
                np.sum(pair * at_d.value * rest),
                4 * np.sum(pair * at_d.first * rest),
                np.sum((pair * (4 * at_d.second + 16 * x.first * y.first) + 12 * ends * at_d.value) * rest)
                + np.sum(pair * (12 * weight * y.first + 8 * x.first * plain) * closed[:, 1 + index]),
            ]
        neighbours += (weight * link[a] * link[a:]).T @ (pair * rest * weight) * link
    return Sums([Jet(*total) for total in totals], neighbours.sum(axis=1), _near_pairs(grid, neighbours))


def contraction_for(point: Point) -> Callable[[Grid], Sums] | None:
    """The sum that solves this lattice, if there is one."""
    lattice = point.lattice
    match sorted(lattice.extents):
        case []:
            return lone_site
        case [length]:
            return lambda grid: stack(grid, length)
        case [*layer, length] if not point.model.group.continuous and lattice.volume <= WIDEST_LAYER * length:
            return lambda grid: stack(grid, length, tuple(layer))
        case [2, 2]:
            return lambda grid: stack(grid, 4, links=2)
        case [2, 3]:
            return prism
        case [2, 2, 2]:
            return cube
    return None


def _power(jet: Jet, exponent: int) -> Jet:
    if exponent == 1:
        return jet
    half = _power(jet, exponent // 2)
    return half @ half @ jet if exponent % 2 else half @ half


def _loop_products(grid: Grid, weight: np.ndarray) -> np.ndarray:
    """⟨L L*⟩, ⟨L L⟩ and ⟨L* L*⟩ from the joint weight of two sites."""
    p, q = grid.loop, grid.loop.conj()
    return (np.array([p @ weight @ q, p @ weight @ p, q @ weight @ q]) / weight.sum()).real


def _near_pairs(grid: Grid, neighbours: np.ndarray) -> list[np.ndarray]:
    return [_loop_products(grid, np.diag(neighbours.sum(axis=1))), _loop_products(grid, neighbours)]
