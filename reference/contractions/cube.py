"""The contraction of 2x2x2, in about N⁴ multiplications for N nodes.

The four even sites a, b, c, d form a tetrahedron, and each odd site is linked to the three corners of one face.
Summing over the odd site that is linked to a and b in space, and to c in time, gives F(ab|c). Then

    Z = Σ_abcd w_a w_b w_c w_d F(ab|c) F(ab|d) F(cd|a) F(cd|b),

where w is a site's weight. Doing this sum in `Jet`s would take many times longer than doing it once, so the
derivatives use the cube's symmetry. Let x be a source's term on an even site, and y its terms on a face. Their total
X over the lattice has

    ⟨X⟩ = 4⟨x_d + y_ab|d⟩
    ⟨X²⟩ = 4⟨(x_d + y_ab|d)²⟩ + 4⟨x_a x_b⟩ + 8⟨x_a (x_d + 2 y_ab|d)⟩ + 8⟨x_d y_ab|c⟩
           + 4⟨y_ab|c y_ab|d⟩ + 8⟨y_ab|c y_cd|a⟩

Apart from the last, each term needs only F(cd|a) F(cd|b) at ε = 0, which all sources share.
"""

from __future__ import annotations

import numpy as np

from reference.contractions.grid import Grid, Sums
from reference.jet import Jet

# The cube has this many double links in space, and this many in time.
LINK_COUNTS = (8, 4)


def cube(grid: Grid) -> Sums:
    """The sum over the `grid` for 2x2x2."""
    weight, size = grid.sources[0].site.value, len(grid.loop)
    # Each link is divided by its mean, so that the product of all twelve stays within the range of floats.
    # Axis 0 stands for both axes of space, and axis 2 is time.
    scales = {axis: abs(weight @ grid.link(grid.sources[0], axis, double=True).value @ weight) for axis in (0, 2)}
    factors = [
        (source.site, *(grid.link(source, axis, double=True).scaled(1 / scale) for axis, scale in scales.items()))
        for source in grid.sources
    ]
    _, space, time = (factor.value for factor in factors[0])
    # face[a, c, d] is F(cd|a) at ε = 0.
    face = np.array([(weight * time[a] * space) @ space for a in range(size)])

    totals = np.zeros((len(factors), 3), complex)
    neighbours = np.zeros((size, size), complex)
    for a in range(size):
        # From here on, an array's rows are the nodes b ≥ a, and its columns are the nodes d.
        pair = weight[a] * weight[a:, None]
        # F(ab|d), with each source.
        faces = [(x * in_space[a] * in_space[a:]) @ in_time for x, in_space, in_time in factors]
        # The sum over c of the three faces that hold it: first plain, and then with each source's y_ab|c.
        at_c = weight * np.stack([faces[0].value, *(y.first for y in faces)], axis=1)
        summed = np.array([at_c[b - a] @ (face[a] * face[b]) for b in range(a, size)])
        # A row with b > a also stands for the one with a and b swapped.
        summed[1:] *= 2
        rest, *rests_with_y = summed.swapaxes(0, 1)

        for total, (x, in_space, in_time), y, rest_with_y in zip(totals, factors, faces, rests_with_y, strict=True):
            at_d = x * y
            both_ends = x.first[a] * x.first[a:, None]
            # x_a, as the mean of x_a and x_b, since a row stands for both orders.
            one_end = (x.first[a] * weight[a:, None] + weight[a] * x.first[a:, None]) / 2
            two_faces = np.sum(pair * weight * y.first * rest_with_y)
            # Where time is like space, any pair of faces is like any other.
            crossed = _crossed_faces(a, x, in_space, in_time, face) if grid.lattice.has_time else two_faces
            # The first three terms of ⟨X²⟩, which involve neither c nor its faces, and then the other three.
            without_c = 4 * pair * at_d.second + 4 * both_ends * at_d.value
            without_c += 8 * one_end * (at_d.first + weight * y.first)
            second = np.sum(without_c * rest + 8 * pair * x.first * y.value * rest_with_y) + 4 * two_faces + 8 * crossed
            total += [np.sum(pair * at_d.value * rest), 4 * np.sum(pair * at_d.first * rest), second]

        # The joint weight of the odd site of ab|d with a, and with b.
        beside = weight * space[a] * space[a:] * ((pair * rest * weight) @ time) / 2
        neighbours[a] += beside.sum(axis=0)
        neighbours[a:] += beside
    return grid.sums([Jet(*total) for total in totals], neighbours, float(np.log([*scales.values()]) @ LINK_COUNTS))


def _crossed_faces(a: int, x: Jet, space: Jet, time: Jet, face: np.ndarray) -> complex:
    """The part of Z ⟨y_ab|c y_cd|a⟩ that comes from this node a."""
    weight = x.value
    # F(ab|c) by b and c, and the derivative of F(cd|a) by c and d.
    with_b = (x * space[a] * space) @ time
    with_a = ((x * time[a] * space) @ space).first
    by_b = zip(weight * with_b.first, face, weight * with_b.value, strict=True)
    return weight[a] * weight @ [at_c @ (with_a * opposite) @ at_d for at_c, opposite, at_d in by_b]
