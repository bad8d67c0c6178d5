"""The contractions of a single site, 2x2 and 2x3. With N nodes they take about N, N³ and N⁴ multiplications."""

from __future__ import annotations

import numpy as np

from reference.contractions.grid import Grid, Sums


def one_site(grid: Grid) -> Sums:
    """The sum over the `grid` for a single site, which has no links."""
    return Sums([source.site.sum() for source in grid.sources], grid.sources[0].site.value, [])


def square(grid: Grid) -> Sums:
    """The sum over the `grid` for 2x2. That is a ring of four double links A B A B, so Z = Tr (AB)²."""
    totals = []
    for source in grid.sources:
        first, second = (source.site[:, None] * grid.link(source, axis, double=True) for axis in (0, 1))
        corner = first @ second
        totals.append((corner * corner.map(np.transpose)).sum())
    # At ε = 0 all sources have the same factors, so those of the last will do.
    # Two neighbours on the nodes a and b have the weight A[a, b] (BAB)[b, a].
    return grid.sums(totals, first.value * (second.value @ corner.value).T)


def prism(grid: Grid) -> Sums:
    """The sum over the `grid` for 2x3. That is two triangles, whose corners are joined by three double links."""
    totals, around = [], grid.lattice.extents.index(3)
    for source in grid.sources:
        side = source.site[:, None] * grid.link(source, around)
        rung = grid.link(source, 1 - around, double=True)
        # The weight of one triangle, by the nodes of its three corners.
        triangle = side[:, :, None] * side[None] * side.map(np.transpose)[:, None, :]
        two_rungs = triangle.times(rung, _across).times(rung, _across)
        three_rungs = two_rungs.times(rung, _across)
        totals.append(triangle.map(np.ravel) @ three_rungs.map(np.ravel))
    # At ε = 0 all sources have the same factors, so those of the last will do.
    # The correlators are between two corners of a triangle, unless the triangles lie along t. Then they span a rung.
    if around in grid.lattice.long_axes:
        return grid.sums(totals, (triangle.value * three_rungs.value).sum(axis=2))
    return grid.sums(totals, rung.value * np.tensordot(two_rungs.value, triangle.value))


def _across(corners: np.ndarray, rung: np.ndarray) -> np.ndarray:
    """Sum over the first corner. The site at the other end of its rung becomes the last axis."""
    return np.tensordot(corners, rung, axes=(0, 0))
