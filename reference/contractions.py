"""The original integral as a sum over a quadrature grid, on the lattices that are small enough:

    Z = Σ_{nodes} Π_x w_x f(L_x, L*_x) Π_{x,ν} exp(τ₊ν L_x L*_{x+ν} + τ₋ν L*_x L_{x+ν})

w are the nodes' weights. Each factor is a `Jet` in the strength ε of a source, so Z comes with its two derivatives.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from reference import action, site
from reference.jet import Jet
from reference.lattice import Lattice
from reference.point import Point

# The rows of a transfer matrix between layers: six sites of Z(3).
MOST_ROWS = 729


class Source(NamedTuple):
    """A deformation of the weight by ε: a site's factor on each node, and ∂ ln τ/∂ε for each direction."""

    site: Jet
    link_rates: np.ndarray


class Grid(NamedTuple):
    """The Boltzmann factors on the nodes. `sources` are for Σ L, λ and, unless the loops give the density, μ.

    `log_scale` is what their scaling took out of ln Z/V, and `distances` are those of the correlators.
    On a contour of radius r, the sites' factors are those at rL and L*/r, while `loop` stays L.
    """

    lattice: Lattice
    loop: np.ndarray
    couplings: np.ndarray
    sources: list[Source]
    log_scale: float
    distances: range

    @classmethod
    def of(cls, point: Point, level: int, radius: float) -> Grid:
        loop, haar = point.model.group.nodes(level)
        scaled, couplings = site.factor(point, loop, radius), point.tau * np.array(point.link_factors)
        haar = haar / (norm := np.abs(haar * scaled.value).sum())
        top = np.abs(scaled.value).argmax()
        unscaled = action.log_factor(point.species, loop[top] * radius, loop[top].conj() / radius, np).real
        log_scale = unscaled + np.log(norm / abs(scaled.value[top])) + couplings.sum() * np.abs(loop).max() ** 2
        rates = np.ones_like(couplings)
        sources = [Source(Jet.tilted(haar * scaled.value, loop), 0 * rates), Source(scaled.scaled(haar), rates)]
        if not point.model.is_linear:
            charges = np.array(point.model.link_charges(point.lattice.dimension))
            sources.append(Source(site.factor(point, loop, radius, by_mu=True).scaled(haar), charges))
        return cls(point.lattice, loop, couplings, sources, log_scale, point.lattice.distances)

    def for_pressure(self, quenched: bool) -> Grid:
        """For Z alone, or for Z_pq. The modulus of a link's factor has the mean of its two couplings."""
        weights, couplings = self.sources[0].site.value, self.couplings
        if quenched:
            weights, couplings = np.abs(weights), np.repeat(couplings.reshape(-1, 2).mean(axis=1), 2)
        sources = [Source(Jet.constant(weights), 0 * couplings)]
        return self._replace(couplings=couplings, sources=sources, distances=range(0))

    def link(self, source: Source, axis: int, double: bool = False) -> Jet:
        """From a site to the next, scaled to stay in range. Along an extent of 2, `double` adds the link back."""
        product = np.outer(self.loop, self.loop.conj())

        def exponent(couplings: np.ndarray) -> np.ndarray:
            forward, backward = couplings[2 * axis : 2 * axis + 2]
            if double or forward == backward:
                return (2 if double else 1) * (forward + backward) * product.real
            return forward * product + backward * product.conj()

        bond = exponent(self.couplings)
        return Jet.tilted(np.exp(bond - bond.real.max()), exponent(self.couplings * source.link_rates))


class Sums(NamedTuple):
    """Z with each of the grid's sources, the weights of one site's nodes, and correlators by distance.

    `log_scale` is what the contraction's own scaling took out of ln Z.
    """

    totals: list[Jet]
    site: np.ndarray
    pairs: list[np.ndarray]
    log_scale: float = 0.0


def one_site(grid: Grid) -> Sums:
    return Sums([source.site.map(np.sum) for source in grid.sources], grid.sources[0].site.value, [])


def stack(grid: Grid) -> Sums:
    """A transfer matrix between the layers across the longest axis. A ring has layers of one site."""
    lattice, size = grid.lattice, len(grid.loop)
    along = max(range(lattice.dimension), key=lambda axis: (lattice.extents[axis], axis in lattice.long_axes))
    length, shape = lattice.extents[along], [1 if axis == along else own for axis, own in enumerate(lattice.extents)]
    sites = np.arange(np.prod(shape)).reshape(shape)
    node = np.indices([size] * sites.size).reshape(sites.size, -1)
    transfers = []
    for source in grid.sources:
        factors = [source.site[at] for at in node]
        for axis in set(range(lattice.dimension)) - {along}:
            link = grid.link(source, axis)
            factors += [link[node[x], node[y]] for x, y in zip(sites.flat, np.roll(sites, -1, axis).flat, strict=True)]
        link = grid.link(source, along)
        transfers.append(reduce(mul, (link[np.ix_(at, at)] for at in node), reduce(mul, factors)[:, None]))
    largest = np.abs(np.linalg.eigvals(transfers[0].value)).max()
    totals = [_power(transfer.scaled(1 / largest), length).map(np.trace) for transfer in transfers]

    transfer = transfers[0].value / largest
    layer = np.diag(np.linalg.matrix_power(transfer, length))
    # Whether each state of a layer has each of its sites on each node.
    is_on = node[:, :, None] == np.arange(size)
    pairs, near = [], np.eye(len(transfer))
    for distance in grid.distances:
        if along in lattice.long_axes:
            joint = near * np.linalg.matrix_power(transfer, length - distance).T
            # Keep the first site of both layers.
            joint, near = joint.reshape(size, -1, size, len(joint) // size).sum(axis=(1, 3)), near @ transfer
        else:
            joint = (is_on[0].T * layer) @ is_on[np.take(sites, distance, lattice.long_axes[0]).flat[0]]
        pairs.append(_loop_products(grid, joint))
        # The list may end where the correlators no longer change.
        if distance and np.abs(pairs[-1] - pairs[-2]).max() < 1e-14:
            break
    return Sums(totals, layer @ is_on[0], pairs, length * np.log(largest))


def square(grid: Grid) -> Sums:
    """2x2: a ring of four double links, which lie along each axis in turn."""
    totals = []
    for source in grid.sources:
        first, second = (source.site[:, None] * grid.link(source, axis, double=True) for axis in (0, 1))
        corner = first @ second
        totals.append((corner * corner.map(np.transpose)).map(np.sum))
    return _with_neighbours(grid, totals, first.value * (second.value @ corner.value).T)


def prism(grid: Grid) -> Sums:
    """2x3: two triangles, joined by three double links."""

    def across(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(tensor, matrix, axes=(0, 0))

    totals, around = [], grid.lattice.extents.index(3)
    for source in grid.sources:
        side, rung = source.site[:, None] * grid.link(source, around), grid.link(source, 1 - around, double=True)
        triangle = side[:, :, None] * side[None] * side.map(np.transpose)[:, None, :]
        two_rungs = triangle.times(rung, across).times(rung, across)
        other = two_rungs.times(rung, across)
        totals.append(triangle.times(other, lambda a, b: a.ravel() @ b.ravel()))
    if around in grid.lattice.long_axes:
        return _with_neighbours(grid, totals, (triangle.value * other.value).sum(axis=2))
    return _with_neighbours(grid, totals, rung.value * np.tensordot(two_rungs.value, triangle.value))


def cube(grid: Grid) -> Sums:
    """2x2x2: the even sites a, b, c, d form a tetrahedron, with one odd site summed on each face.

    The face ab|c is linked to a and b in space, and to c in time, so Z = Σ F(ab|c) F(ab|d) F(cd|a) F(cd|b).
    Let x be a source's term on an even site, and y its terms on a face. By symmetry, their total X has

        ⟨X⟩ = 4⟨x_d + y_ab|d⟩
        ⟨X²⟩ = 4⟨(x_d + y_ab|d)² + x_a x_b + y_ab|c y_ab|d⟩ + 8⟨x_a x_d + 2 x_a y_ab|d + x_d y_ab|c + y_ab|c y_cd|a⟩
    """
    weight, size = grid.sources[0].site.value, len(grid.loop)
    # For each source: the site, and the links in space and in time.
    parts = [[source.site, *(grid.link(source, axis, double=True) for axis in (0, 2))] for source in grid.sources]
    scales = [abs(weight @ link.value @ weight) for link in parts[0][1:]]
    parts = [[x, *(link.scaled(1 / own) for link, own in zip(links, scales, strict=True))] for x, *links in parts]
    _, space, time = (part.value for part in parts[0])
    face = np.array([(weight * time[a] * space) @ space for a in range(size)])
    totals = np.zeros((len(parts), 3), complex)
    neighbours = np.zeros((size, size), complex)
    for a in range(size):
        # Rows are b ≥ a; the pairs with b > a also stand for their mirror images.
        count = np.where(np.arange(a, size) > a, 2, 1)[:, None]
        pair = weight[a] * weight[a:, None]
        faces = [(x * in_space[a] * in_space[a:]) @ in_time for x, in_space, in_time in parts]
        vectors = weight * np.stack([faces[0].value, *(y.first for y in faces)], axis=1)
        # Summed over c: the three faces that hold it, without and with each source's y_ab|c.
        closed = np.array([vectors[b - a] @ (face[a] * face[b]) for b in range(a, size)]) * count[:, None]
        rest = closed[:, 0]
        for index, ((x, *links), y) in enumerate(zip(parts, faces, strict=True)):
            at_d, both_ends = x * y, x.first[a] * x.first[a:, None]
            one_end = (x.first[a] * weight[a:, None] + weight[a] * x.first[a:, None]) / 2
            two_faces = np.sum(pair * weight * y.first * closed[:, 1 + index])
            # Where time is like space, so is any pair of faces like any other.
            crossed = _crossed_faces(a, x, *links, face=face) if grid.lattice.has_time else two_faces
            at_ends = 4 * both_ends * at_d.value + 8 * one_end * (at_d.first + weight * y.first)
            second = np.sum((4 * pair * at_d.second + at_ends) * rest) + 4 * two_faces + 8 * crossed
            second += 8 * np.sum(pair * x.first * y.value * closed[:, 1 + index])
            totals[index] += [np.sum(pair * at_d.value * rest), 4 * np.sum(pair * at_d.first * rest), second]
        # The odd site of ab|d, beside a and beside b.
        beside = weight * space[a] * space[a:] * ((pair * rest * weight) @ time) / 2
        neighbours[a] += beside.sum(axis=0)
        neighbours[a:] += beside
    # It has 8 double links in space, and 4 in time.
    sums = _with_neighbours(grid, [Jet(*total) for total in totals], neighbours)
    return sums._replace(log_scale=float(np.log(scales) @ [8, 4]))


def _crossed_faces(a: int, x: Jet, space: Jet, time: Jet, *, face: np.ndarray) -> complex:
    """The part of Z ⟨y_ab|c y_cd|a⟩ from this a."""
    weight, with_b, with_a = x.value, (x * space[a] * space) @ time, ((x * time[a] * space) @ space).first
    rows = zip(weight * with_b.first, face, weight * with_b.value, strict=True)
    return weight[a] * weight @ [at_c @ (with_a * other) @ at_d for at_c, other, at_d in rows]


def contraction_for(point: Point) -> Callable[[Grid], Sums] | None:
    """The sum that solves this lattice, if there is one."""
    if point.lattice.dimension == 1 or point.lattice.dimension and layer_states(point) <= MOST_ROWS:
        return stack
    return {(): one_site, (2, 2): square, (2, 3): prism, (2, 2, 2): cube}.get(tuple(sorted(point.lattice.extents)))


def layer_states(point: Point) -> float:
    """How many states a layer across the longest axis has. The count is infinite if the group is continuous."""
    group, sites = point.model.group, point.lattice.volume // point.lattice.longest
    return np.inf if group.continuous or sites > MOST_ROWS else len(group.nodes(0)[0]) ** sites


def _power(jet: Jet, exponent: int) -> Jet:
    if exponent == 1:
        return jet
    half = _power(jet, exponent // 2)
    return half @ half @ jet if exponent % 2 else half @ half


def _loop_products(grid: Grid, joint: np.ndarray) -> np.ndarray:
    """⟨L L*⟩, ⟨L L⟩ and ⟨L* L*⟩ from the joint weight of two sites, averaged over both of their orders."""
    p, q = grid.loop, grid.loop.conj()
    return (np.array([(p @ joint @ q + q @ joint @ p) / 2, p @ joint @ p, q @ joint @ q]) / joint.sum()).real


def _with_neighbours(grid: Grid, totals: list[Jet], joint: np.ndarray) -> Sums:
    """From the joint weight of two neighbours along a long axis."""
    alone = joint.sum(axis=1)
    return Sums(totals, alone, [_loop_products(grid, np.diag(alone)), _loop_products(grid, joint)])
