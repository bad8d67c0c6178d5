"""The contraction by a transfer matrix T between the n layers across the longest axis: Z = Tr Tⁿ.

A state of a layer is a node for each of its sites. A ring has layers of one site, so it can be solved in any group.
"""

from __future__ import annotations

from functools import reduce
from operator import matmul, mul

import numpy as np

from reference.contractions.grid import Grid, Source, Sums
from reference.jet import Jet

# Correlators that change by less than this from one distance to the next have reached their limit.
FLAT = 1e-14


def stack(grid: Grid) -> Sums:
    """The sum over the `grid` for a ring, or for a thin lattice of a discrete group."""
    lattice, size = grid.lattice, len(grid.loop)
    # Of equally long axes, one that has correlators is preferred.
    along = max(range(lattice.dimension), key=lambda axis: (lattice.extents[axis], axis in lattice.long_axes))
    length = lattice.extents[along]
    # The numbers of the first layer's sites, in the layer's shape.
    sites = np.arange(lattice.volume // length).reshape(*lattice.extents[:along], 1, *lattice.extents[along + 1 :])
    # nodes[x, s] is the node of site x in the state s.
    nodes = np.indices([size] * sites.size).reshape(sites.size, -1)

    transfers = [_transfer_matrix(grid, source, along, sites, nodes) for source in grid.sources]
    largest = abs(np.linalg.eigvals(transfers[0].value)).max()
    totals = [transfer.scaled(1 / largest).power(length, matmul).map(np.trace) for transfer in transfers]

    transfer = transfers[0].value / largest
    state_weights = np.diag(np.linalg.matrix_power(transfer, length))
    # is_on[x, s, k] says whether site x lies on node k in the state s.
    is_on = nodes[:, :, None] == np.arange(size)
    pairs, between = [], np.eye(len(transfer))
    for distance in grid.distances:
        if along in lattice.long_axes:
            # The two sites lie in different layers. Sum over all but the first site of each.
            layers = between * np.linalg.matrix_power(transfer, length - distance).T
            joint = layers.reshape(size, -1, size, len(layers) // size).sum(axis=(1, 3))
            between = between @ transfer
        else:
            # The longest axis is t, which has no correlators, so both sites lie in one layer.
            partner = np.take(sites, distance, lattice.long_axes[0]).flat[0]
            joint = (is_on[0].T * state_weights) @ is_on[partner]
        pairs.append(grid.loop_products(joint))
        if distance and abs(pairs[-1] - pairs[-2]).max() < FLAT:
            break
    return Sums(totals, state_weights @ is_on[0], pairs, length * np.log(largest))


def _transfer_matrix(grid: Grid, source: Source, along: int, sites: np.ndarray, nodes: np.ndarray) -> Jet:
    """T[s, s'] has the sites and links within a layer in the state s, and the links to the next in the state s'."""
    within = [source.site[node] for node in nodes]
    for axis in set(range(sites.ndim)) - {along}:
        link = grid.link(source, axis)
        within += [link[nodes[x], nodes[y]] for x, y in zip(sites.flat, np.roll(sites, -1, axis).flat, strict=True)]
    link = grid.link(source, along)
    return reduce(mul, (link[np.ix_(node, node)] for node in nodes), reduce(mul, within)[:, None])
