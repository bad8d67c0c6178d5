"""Histories in bounded memory: each stretch of rows whose count never falls, summed over bins."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from comparison.reading.bins import COUNT, bin_for, summed
from comparison.reading.notices import Account, Place
from reference import InputError, weighted

# A chain is averaged over blocks of 2, 4, 8, … rows to stay within the first, and all together within the second.
MOST_BINS, MOST_NUMBERS = 2**16, 4 * 10**7
# Each measurement of each chain is analysed by itself, which for this many takes minutes.
MOST_SERIES = 200_000
# A count may fall at a restart. If it falls this often, and in over a tenth of the rows, they are unsorted.
MOST_FALLS = 20
# The step of a place whose step changes from row to row.
VARYING = -1.0
UNFILLED = "as the unfilled end of an array does, and were left out"


class Rows(NamedTuple):
    """What is known of some rows of one chain, besides their measurements."""

    counts: np.ndarray
    steps: np.ndarray
    lines: np.ndarray
    log_weights: np.ndarray | None = None

    def of(self, index: Any) -> Rows:
        return Rows._make(None if own is None else own[index] for own in self)


class Origin(NamedTuple):
    """`resamples` is the kind that the rows are said to be, if any."""

    source: str
    chain: str
    resamples: str


# The names and shapes of what a row measures. The squares of all these follow them.
Shapes = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass
class Stream:
    """Its last bin may have fewer than `bin` rows."""

    origin: Origin
    line: int
    first: float
    last: float = -math.inf
    bin: int = 1
    rows: int = 0
    blocks: list[np.ndarray] = field(default_factory=list)

    def extend(self, rows: np.ndarray, most_bins: int) -> None:
        before, self.rows = self.rows, self.rows + len(rows)
        self.coarsen(most_bins)
        if before % self.bin:
            rows, self.blocks[-1] = np.concatenate([self.blocks[-1][-1:], rows]), self.blocks[-1][:-1]
        self.blocks.append(summed(rows, self.bin))

    def coarsen(self, most_bins: int) -> None:
        before, self.bin = self.bin, max(self.bin, bin_for(self.rows, most_bins))
        if self.bin > before and self.blocks:
            self.blocks = [summed(np.concatenate(self.blocks), self.bin)]

    @property
    def numbers(self) -> int:
        return sum(block.size for block in self.blocks)


class Streams:
    def __init__(self, account: Account) -> None:
        self.account, self.most_bins, self.rows = account, MOST_BINS, 0
        self.found: dict[tuple[Place, Shapes, Origin], list[Stream]] = defaultdict(list)
        self._numbers = self._series = 0

    def add(self, place: Place, origin: Origin, rows: Rows, measured: Mapping[str, np.ndarray]) -> None:
        counts = rows.counts
        measured = dict(measured) if rows.log_weights is None else weighted.rows(measured, rows.log_weights)
        scale = measured.pop(weighted.LOG_WEIGHT, np.zeros(len(counts)))
        measured = weighted.in_parts(measured)
        values = np.column_stack([own.reshape(len(own), -1) for own in measured.values()]).astype(float)
        table = np.column_stack([np.ones(len(counts)), counts, rows.steps, scale, values, values**2])
        streams = self.found[place, tuple((name, own.shape[1:]) for name, own in measured.items()), origin]
        self.rows += len(counts)
        falls = np.flatnonzero(np.diff(counts) < 0) + 1
        if len(falls) > max(MOST_FALLS, len(counts) / 10):
            raise InputError("the count falls again and again; sort the rows, or give --columns NAME=chain")
        for start, end in zip([0, *falls], [*falls, len(counts)], strict=True):
            if not streams or counts[start] < streams[-1].last:
                streams.append(Stream(origin, int(rows.lines[start]), counts[start]))
                self._series += len(measured)
                if self._series > MOST_SERIES:
                    raise InputError(f"the input is past the limit of {MOST_SERIES} histories of one measurement each")
            self._check_repeats(place, counts[start:end], rows.lines[start:end])
            self._extend(streams[-1], table[start:end])

    def _check_repeats(self, place: Place, counts: np.ndarray, lines: np.ndarray) -> None:
        """A rounded time stands still now and then. Chains that take turns repeat every count equally often."""
        if len(still := np.flatnonzero(np.diff(counts) == 0)):
            self.account.notice("the count stands still; those rows were kept", int(lines[still[0] + 1]))
            runs = np.diff(np.flatnonzero(np.diff(counts)), prepend=-1)[:3]
            if still[0] == 0 and len(set(runs)) < 2:
                problem = "several rows have each count. If a column tells chains apart, give --columns NAME=chain"
                self.account.guess(place, f"{problem}; if the count is only rounded, add one that numbers the rows")

    def _extend(self, stream: Stream, table: np.ndarray) -> None:
        self._numbers -= stream.numbers
        stream.extend(table, self.most_bins)
        stream.last = table[-1, COUNT]
        self._numbers += stream.numbers
        while self._numbers > MOST_NUMBERS and self.most_bins > 1:
            self.most_bins //= 2
            everything = [other for streams in self.found.values() for other in streams]
            for other in everything:
                other.coarsen(self.most_bins)
            self._numbers = sum(other.numbers for other in everything)
