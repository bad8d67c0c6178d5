"""Sites that can be updated together, since none of them is a neighbour of another."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from reference import Lattice


def colours(lattice: Lattice) -> list[np.ndarray]:
    """The sites of each colour of a chessboard. An odd extent needs a third colour."""
    count = 2 + any(extent % 2 for extent in lattice.extents)
    colour = np.zeros(lattice.extents, int)
    for position, extent in zip(np.indices(lattice.extents), lattice.extents, strict=True):
        colour += np.where(position == extent - 1, 1 + extent % 2, position % 2)
    return [sites for value in range(count) if (sites := np.flatnonzero(colour % count == value)).size]


class Neighbours(NamedTuple):
    """Tables shaped (directions, sites). The samplers number the sites colour by colour.

    `of_colours` has one for each colour, where the sites of the others are numbered as if that one were not there.
    """

    of_all: Any
    of_colours: list[Any]

    @classmethod
    def of(cls, lattice: Lattice) -> Neighbours:
        order = np.concatenate(colours(lattice))
        table = np.argsort(order)[lattice.neighbours[order].T].astype(np.int32)
        parts = [(table[:, own], own.stop, own.stop - own.start) for own in ranges(lattice)]
        return cls(table, [np.where(part < end, part, part - size) for part, end, size in parts])


def ranges(lattice: Lattice) -> list[slice]:
    """The numbers of each colour's sites."""
    ends = np.cumsum([len(own) for own in colours(lattice)]).tolist()
    return [slice(*pair) for pair in pairwise([0, *ends])]
