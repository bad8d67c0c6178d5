"""Histories in bounded memory: each stretch of rows whose count never falls, summed over bins."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from comparison.reading.places import Place
from reference import InputError, weighted

# A chain is averaged over bins of 2, 4, 8, … rows to stay within the first, and all together within the second.
MOST_BINS, MOST_NUMBERS = 65_536, 30_000_000
# A count may fall at a restart. If it falls this often, and in over a tenth of the rows, they are unsorted.
MOST_FALLS = 20
# A bin holds its number of rows, their first count, the sum of their steps, the logarithm of the scale of all that
# follows, the sums of the measurements, and those of their squares.
SIZE, FIRST_COUNT, STEP_SUM, SCALE, MEASURED = range(5)


class Origin(NamedTuple):
    """Where a chain is from, its label there, and the kind of resamples that its rows are said to be, if any."""

    source: str
    label: str
    resamples: str


@dataclass
class Stretch:
    """It starts at the count `first`. Its first block has bins of `bin` rows, and the others have single rows."""

    origin: Origin
    first: float
    blocks: list[np.ndarray]
    bin: int = 1

    def bins(self, most: float = np.inf, size: int = 1) -> np.ndarray:
        """Join its blocks as one, of at `most` so many bins of at least `size` rows. The last may have fewer."""
        bins = np.concatenate(self.blocks)
        rows_before = np.cumsum(bins[:, SIZE]) - bins[:, SIZE]
        self.bin = max(size, self.bin, 2 ** int(rows_before[-1] // most).bit_length())
        starts = np.flatnonzero(np.diff(rows_before // self.bin, prepend=-1))
        # Each bin is on the largest of its parts' scales.
        scales, factors = weighted.common_scales(bins[:, SCALE], starts)
        bins[:, MEASURED:] *= factors[:, None]
        sums = np.add.reduceat(bins, starts)
        sums[:, SCALE], sums[:, FIRST_COUNT] = scales, bins[starts, FIRST_COUNT]
        self.blocks = [sums]
        return sums


class Streams:
    """`found` has the stretches by their place, and then by their measurements' names and shapes and their label."""

    # How many more numbers may come before the next averaging.
    _room = 0.0

    def __init__(self) -> None:
        self.found: dict[Place, dict[tuple, list[Stretch]]] = defaultdict(dict)
        self._all: list[Stretch] = []
        self.most_bins = MOST_BINS

    def add(self, place: Place, origin: Origin, counts: Any, steps: Any, measured: Mapping[str, np.ndarray]) -> None:
        """`measured` is laid out as `reference.weighted` says, if the rows have weights."""
        measured = weighted.in_parts(measured)
        scale = measured.pop(weighted.LOG_WEIGHT, np.zeros(len(counts)))
        values = np.column_stack(list(measured.values()))
        table = np.column_stack([np.ones_like(counts), counts, steps, scale, values, values**2])
        shapes = tuple((name, array.shape[1:]) for name, array in measured.items())
        stretches = self.found[place].setdefault((shapes, origin.label), [])
        blocks = np.split(table, np.flatnonzero(np.diff(counts) < 0) + 1)
        if len(blocks) > max(MOST_FALLS, len(counts) / 10):
            raise InputError("the count falls again and again; sort the rows, or give --columns NAME=chain")
        for block in blocks:
            if (
                not stretches
                or stretches[-1].origin != origin
                or block[0, FIRST_COUNT] < stretches[-1].blocks[-1][-1, FIRST_COUNT]
            ):
                stretches.append(Stretch(origin, block[0, FIRST_COUNT], []))
                self._all.append(stretches[-1])
            stretches[-1].blocks.append(block)
        self._room -= table.size
        if self._room < 0:
            kept = sum(stretch.bins(self.most_bins).size for stretch in self._all)
            self._room = (kept + MOST_NUMBERS / 8) / 3
            self.most_bins //= 2 if kept > MOST_NUMBERS else 1
