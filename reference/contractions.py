"""The original integral on the lattices small enough to sum over a quadrature grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reference.haar import quadrature
from reference.jet import Jet
from reference.point import Point


class Grid(NamedTuple):
    """The Boltzmann factors on the nodes. `field` and `bond` are terms of -S."""

    loop: np.ndarray
    site_weight: np.ndarray
    field: np.ndarray
    tau: float

    @classmethod
    def of(cls, point: Point, level: int) -> Grid:
        loop, haar = quadrature(level)
        field = point.eta * loop + point.eta_bar * loop.conj()
        weight = haar * np.exp(field - field.real.max())
        return cls(loop, weight / np.abs(weight).sum(), field, point.tau)

    @property
    def bond(self) -> np.ndarray:
        return 2 * self.tau * np.outer(self.loop, self.loop.conj()).real

    def link(self, count: int = 1) -> np.ndarray:
        """The factor of `count` parallel links, scaled to stay in range."""
        return np.exp(count * (self.bond - self.bond.max()))

    def sources(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The terms on a site and on a link of Σ L and of -S."""
        return [(self.loop, 0 * self.bond), (self.field, self.bond)]


class Sums(NamedTuple):
    """Z with a source for Σ L or for -S, the weights of one site's nodes, and correlators by distance."""

    loop: Jet
    action: Jet
    site: np.ndarray
    pairs: list[np.ndarray]


def lone_site(grid: Grid) -> Sums:
    loop, action = (Jet.tilted(grid.site_weight, site).map(np.sum) for site in (grid.loop, grid.field))
    return Sums(loop, action, grid.site_weight, [])


def ring(grid: Grid, length: int, links: int = 1) -> Sums:
    """A transfer matrix. The list of pairs ends early where they no longer change with distance."""
    transfer = grid.site_weight[:, None] * grid.link(links)
    transfer /= np.abs(np.linalg.eigvals(transfer)).max()
    loop, action = (
        _power(Jet.tilted(transfer, site[:, None] + links * bond), length).map(np.trace)
        for site, bond in grid.sources()
    )
    pairs, near = [], np.eye(len(transfer))
    for distance in range(length // 2 + 1):
        pairs.append(_loop_products(grid, near * np.linalg.matrix_power(transfer, length - distance).T))
        near = near @ transfer
        if distance and np.abs(pairs[-1] - pairs[-2]).max() < 1e-14:
            break
    return Sums(loop, action, np.diag(np.linalg.matrix_power(transfer, length)), pairs)


def prism(grid: Grid) -> Sums:
    """2x3: two triangles, joined by three double links."""

    def across(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(tensor, matrix, axes=(0, 0))

    sums = []
    for site, bond in grid.sources():
        side = Jet.tilted(grid.site_weight[:, None] * grid.link(), site[:, None] + bond)
        triangle = side.map(lambda m: m[:, :, None]) * side.map(lambda m: m[None])
        triangle *= side.map(lambda m: m.T[:, None, :])
        other = triangle
        for _ in range(3):
            other = other.times(Jet.tilted(grid.link(2), 2 * bond), across)
        sums.append(triangle.times(other, lambda a, b: a.ravel() @ b.ravel()))
    neighbours = (triangle.value * other.value).sum(axis=2)
    return Sums(sums[0], sums[1], neighbours.sum(axis=1), _near_pairs(grid, neighbours))


def cube(grid: Grid) -> Sums:
    """2x2x2: the even sites a, b, c, d form a tetrahedron, with one odd site summed on each face.

    A total X = Σ_even x + Σ_odd y has, by symmetry, ⟨X⟩ = 4⟨x_a + y_abc⟩ and
    ⟨X²⟩ = 4⟨x_a² + y_abc²⟩ + 12⟨x_a x_b + y_abc y_abd⟩ + 24⟨x_a y_abc⟩ + 8⟨x_d y_abc⟩.
    """
    weight, link, size = grid.site_weight, grid.link(2), len(grid.loop)
    link /= np.abs(weight @ link @ weight)
    face = np.array([(weight * link[a] * link) @ link for a in range(size)])
    totals = np.zeros((2, 3), complex)
    neighbours = np.zeros((size, size), complex)
    for a in range(size):
        # Rows are b ≥ a; the pairs with b > a also stand for their mirror images.
        pair = weight[a] * weight[a:, None] * np.where(np.arange(a, size) > a, 2, 1)[:, None]
        odd = weight * link[a] * link[a:]
        faces = []
        for site, bond in grid.sources():
            term = Jet.tilted(odd, site + 2 * (bond[a] + bond[a:])) @ Jet.tilted(link, 2 * bond)
            faces.append(term.map(lambda tensor: tensor * weight))
        plain = faces[0].value
        vectors = np.stack([plain, faces[0].first, faces[1].first], axis=1)
        closed = np.array([vectors[b - a] @ (face[a] * face[b]) for b in range(a, size)]) * pair[:, None]
        for index, ((site, _), term) in enumerate(zip(grid.sources(), faces, strict=True)):
            rest, rest_y = closed[:, 0], closed[:, 1 + index]
            ends = (site[a] * site[a:])[:, None]
            totals[index] += [
                np.sum(plain * rest),
                4 * np.sum((plain * site + term.first) * rest),
                np.sum((4 * (plain * site**2 + term.second) + 12 * ends * plain) * rest)
                + np.sum(24 * site * term.first * rest + (12 * term.first + 8 * site * plain) * rest_y),
            ]
        neighbours += odd.T @ (closed[:, 0] * weight) * link
    return Sums(Jet(*totals[0]), Jet(*totals[1]), neighbours.sum(axis=1), _near_pairs(grid, neighbours))


def contraction_for(point: Point) -> Callable[[Grid], Sums] | None:
    """The sum that solves this lattice, if there is one."""
    match sorted(point.lattice.extents):
        case []:
            return lone_site
        case [length]:
            return lambda grid: ring(grid, length)
        case [2, 2]:
            return lambda grid: ring(grid, 4, links=2)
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
