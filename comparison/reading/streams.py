"""Histories in bounded memory, as they are read.

A row's count says where it comes in its chain. It is the entry of a column such as `sweep` or `time`, or else the
row's number. A stretch is a run of one chain's rows whose count never falls. A restart from a checkpoint begins a new
stretch, and `chains` joins them at the end. Each stretch is summed over bins, which grow as more rows come.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from comparison.reading.places import Place
from reference import InputError, weighted

# A stretch is summed over bins of 2, 4, 8, … rows, so that it has at most this many.
MOST_BINS = 65_536
# That limit is lowered if all stretches together hold more numbers than this.
MOST_NUMBERS = 30_000_000
# A count may fall at a restart. If it falls this often, and in over a tenth of the rows, they are unsorted.
MOST_FALLS = 20
# The columns of a table of bins. A bin holds its number of rows, their first count, and the sum of their step sizes.
# From MEASURED on come the sums of the measurements, and then those of their squares, all in units of exp(SCALE).
# SCALE is the largest ln|w| of the bin's rows, or 0 if they have no weights w.
SIZE, FIRST_COUNT, STEP_SUM, SCALE, MEASURED = range(5)


class Origin(NamedTuple):
    """Where a chain is from, its label there, and the kind of resamples that its rows are said to be, if any."""

    source: str
    label: str
    resamples: str


@dataclass
class Stretch:
    """Rows of one chain whose count never falls.

    Attributes:
        origin: Where the chain is from.
        first: The count of the first row.
        blocks: Tables of bins. The first has bins of `bin` rows, and those that came since have one row to a bin.
        bin: A power of 2.
    """

    origin: Origin
    first: float
    blocks: list[np.ndarray]
    bin: int = 1

    @property
    def last(self) -> float:
        """The count at which the last bin starts."""
        return self.blocks[-1][-1, FIRST_COUNT]

    def rebin(self, most: float = np.inf, size: int = 1) -> np.ndarray:
        """Join the blocks as one table, and give it.

        It has no more than `most` bins. Each has at least `size` rows, except that the last may be short.
        """
        bins = np.concatenate(self.blocks)
        rows_before = np.cumsum(bins[:, SIZE]) - bins[:, SIZE]
        # The last argument is the smallest power of 2 that leaves no more than `most` bins.
        self.bin = max(size, self.bin, 2 ** int(rows_before[-1] // most).bit_length())
        starts = np.flatnonzero(np.diff(rows_before // self.bin, prepend=-1))
        # Each bin is on the largest of its parts' scales.
        scales, factors = weighted.common_scales(bins[:, SCALE], starts)
        bins[:, MEASURED:] *= factors[:, None]
        sums = np.add.reduceat(bins, starts)
        sums[:, SCALE] = scales
        sums[:, FIRST_COUNT] = bins[starts, FIRST_COUNT]
        self.blocks = [sums]
        return sums


class Streams:
    """All the stretches that have been read.

    Attributes:
        stretches: By place, and then by the names and shapes of the measurements and the chain's label.
        most_bins: The present limit for each stretch.
    """

    def __init__(self) -> None:
        self.stretches: dict[Place, dict[tuple, list[Stretch]]] = defaultdict(dict)
        self.most_bins = MOST_BINS
        self._all: list[Stretch] = []
        # How many more numbers may come before all stretches are binned again.
        self._room = 0.0

    def add(self, place: Place, origin: Origin, counts: Any, steps: Any, measured: Mapping[str, np.ndarray]) -> None:
        """Add the next rows of one chain.

        Args:
            place: Where the chain belongs.
            origin: Where it is from.
            counts: Each row's count.
            steps: Each row's step size.
            measured: Arrays by name. If the rows have weights, they are laid out as `reference.weighted` says.
        """
        measured = weighted.in_parts(measured)
        scale = measured.pop(weighted.LOG_WEIGHT, np.zeros(len(counts)))
        values = np.column_stack(list(measured.values()))
        table = np.column_stack([np.ones_like(counts), counts, steps, scale, values, values**2])
        shapes = tuple((name, array.shape[1:]) for name, array in measured.items())
        stretches = self.stretches[place].setdefault((shapes, origin.label), [])

        blocks = np.split(table, np.flatnonzero(np.diff(counts) < 0) + 1)
        if len(blocks) > max(MOST_FALLS, len(counts) / 10):
            raise InputError("the count falls again and again; sort the rows, or give --columns NAME=chain")
        for block in blocks:
            first = block[0, FIRST_COUNT]
            if not stretches or stretches[-1].origin != origin or first < stretches[-1].last:
                stretches.append(Stretch(origin, first, []))
                self._all.append(stretches[-1])
            stretches[-1].blocks.append(block)

        self._room -= table.size
        if self._room < 0:
            kept = sum(stretch.rebin(self.most_bins).size for stretch in self._all)
            # Binning again once a third more has come makes it take a fixed share of the time. The eighth of
            # MOST_NUMBERS keeps it rare while little is kept. Both fractions only trade time against memory.
            self._room = (kept + MOST_NUMBERS / 8) / 3
            if kept > MOST_NUMBERS:
                self.most_bins //= 2
