"""Colours the lattice like a chessboard. No two sites of one colour are neighbours, so all can be updated at once.

The samplers number the sites colour by colour, so that the sites of one colour are a slice of an array.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from reference import Lattice


def colours(lattice: Lattice) -> np.ndarray:
    """The colour of each site of the `lattice`, in C order.

    Along an axis the colours are 0, 1, 0, 1 and so on. An odd extent ends with a third colour, 2. A site's colour is
    the sum of those along its axes, modulo the number of colours.
    """
    count = 2 + any(extent % 2 for extent in lattice.extents)
    along_axes = [np.append(np.arange(extent - 1) % 2, 1 + extent % 2) for extent in lattice.extents]
    return np.ravel(sum(np.ix_(*along_axes))) % count


def colour_slices(lattice: Lattice) -> list[slice]:
    """The numbers that the samplers give to the sites of each colour of the `lattice`."""
    ends = np.unique_counts(colours(lattice)).counts.cumsum()
    return [slice(*pair) for pair in pairwise([0, *ends])]


def neighbour_table(lattice: Lattice) -> np.ndarray:
    """The neighbours of each site of the `lattice`, all by the samplers' numbers, shaped (directions, sites)."""
    # `order` gives the site in C order for each of the samplers' numbers, and its `argsort` gives the way back.
    order = np.argsort(colours(lattice), kind="stable")
    return np.argsort(order)[lattice.neighbours[order].T].astype(np.int32)
