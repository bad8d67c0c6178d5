"""Time series made by another program, gathered chain by chain in bounded memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from comparison.reading.notices import Account
from comparison.reading.places import Place
from reference import InputError

# A chain is averaged over blocks of 2, 4, 8, … rows to stay within the first, and all together within the second.
MOST_BINS, MOST_NUMBERS = 2**16, 2 * 10**7
# Each measurement of each chain is analysed by itself, which for this many takes minutes.
MOST_STREAMS = 200_000
# A count may fall at a restart. If it falls this often, and in over a tenth of the rows, they are unsorted.
MOST_FALLS = 20
# More step sizes than this at one point are those of an adaptive scheme, row by row.
MOST_STEPS = 24


class Binned(NamedTuple):
    """One measurement of one chain. `means` is shaped (bins, ...), and `variance` is that of the rows themselves."""

    means: np.ndarray
    bin: int
    rows: int
    variance: float


@dataclass
class Stream:
    """Means of `bin` rows each, the rows that do not fill a bin yet, and how far the count has got."""

    first: float
    last: float = -np.inf
    bin: int = 1
    rows: int = 0
    blocks: list[np.ndarray] = field(default_factory=list)
    pending: np.ndarray | float = 0.0
    origin: float | None = None
    sums: np.ndarray = field(default_factory=lambda: np.zeros(2))

    @property
    def size(self) -> int:
        return self.rows // self.bin * np.size(self.pending)

    def extend(self, values: np.ndarray) -> None:
        if values.ndim == 1:
            # About the first value, so that a large mean costs no digits.
            self.origin = values[0] if self.origin is None else self.origin
            self.sums += (values - self.origin).sum(), ((values - self.origin) ** 2).sum()
        missing = -self.rows % self.bin
        self.pending = self.pending + values[:missing].sum(axis=0)
        self.rows += len(values)
        if len(values) < missing:
            return
        if missing:
            self.blocks.append(np.asarray(self.pending)[None] / self.bin)
        whole = missing + (len(values) - missing) // self.bin * self.bin
        self.blocks.append(values[missing:whole].reshape(-1, self.bin, *values.shape[1:]).mean(axis=1))
        self.pending = values[whole:].sum(axis=0)

    def coarsen(self, most_bins: int) -> None:
        while self.rows // self.bin > most_bins:
            means = np.concatenate(self.blocks)
            if len(means) % 2:
                means, self.pending = means[:-1], self.pending + self.bin * means[-1]
            self.blocks, self.bin = [(means[0::2] + means[1::2]) / 2], 2 * self.bin

    def binned(self) -> Binned:
        mean, square = self.sums / self.rows
        return Binned(np.concatenate(self.blocks), self.bin, self.rows, float(square - mean**2))


# By place, then by chain, then by the measurement's name.
Chains = dict[Place, list[dict[str, Binned]]]


class Histories:
    def __init__(self, account: Account) -> None:
        self.account = account
        self._streams: dict[tuple[Place, str, str, str], list[Stream]] = defaultdict(list)
        self._falls: dict[tuple[Place, str, str, str], int] = defaultdict(int)
        self._steps: dict[tuple, set[float]] = defaultdict(set)
        self._most_bins, self._size, self._count, self.rows = MOST_BINS, 0, 0, 0

    def add(
        self, place: Place, chain: str, name: str, counts: np.ndarray, values: np.ndarray, lines: np.ndarray
    ) -> None:
        """Rows of one measurement, in their order. `lines` are 0 where there are none."""
        steps = self._steps[place.method, place.point]
        steps.add(place.step)
        if len(steps) > MOST_STEPS:
            raise InputError(
                "the step size keeps changing; give each chain its mean step, or set that column to ignore"
            )
        key = place, self.account.source, chain, name
        streams, self.rows = self._streams[key], self.rows + len(counts)
        before = np.concatenate([[streams[-1].last if streams else np.inf], counts[:-1]])
        starts = np.union1d([0], np.flatnonzero(counts < before))
        self._falls[key] += len(starts) - 1
        if self._falls[key] > max(MOST_FALLS, (len(counts) + sum(stream.rows for stream in streams)) / 10):
            raise InputError("the count falls again and again; sort the rows, or give --columns NAME=chain")
        for start, end in zip(starts, [*starts[1:], len(counts)], strict=True):
            own = slice(start, end)
            self._extend(streams, counts[own], values[own], lines[own])

    def _extend(self, streams: list[Stream], counts: np.ndarray, values: np.ndarray, lines: np.ndarray) -> None:
        """With rows whose count never falls."""
        line = int(lines[0])
        if not streams or counts[0] <= streams[-1].first < streams[-1].last:
            if streams:
                self.account.notice("the count starts again, so a new chain starts here", line)
            streams.append(Stream(counts[0]))
            self._count += 1
            if self._count > MOST_STREAMS:
                raise InputError(f"the input is past the limit of {MOST_STREAMS} histories of one measurement each")
        elif counts[0] < streams[-1].last:
            self.account.notice("the count goes back, as after a restart; the rows that it repeats were left out", line)
            fresh = counts > streams[-1].last
            counts, values, lines = counts[fresh], values[fresh], lines[fresh]
        stream = streams[-1]
        repeated = np.flatnonzero(counts == np.concatenate([[stream.last], counts[:-1]]))
        if len(repeated) and counts[repeated[0]] == stream.first:
            raise InputError(
                f"{f'line {lines[repeated[0]]}: ' * bool(line)}a second row with the count {stream.first:g}. If a "
                "column tells chains apart, give --columns NAME=chain; if these are means, give NAME=error"
            )
        if len(repeated):
            self.account.notice("the count stands still; those rows were kept", int(lines[repeated[0]]))
        if not len(counts):
            return
        self._size -= stream.size
        with np.errstate(all="ignore"):
            stream.extend(values)
            stream.coarsen(self._most_bins)
        stream.last = counts[-1]
        self._size += stream.size
        while self._size > MOST_NUMBERS and self._most_bins > 1:
            self._most_bins //= 2
            for other in self._all():
                other.coarsen(self._most_bins)
            self._size = sum(other.size for other in self._all())

    def places(self) -> list[Place]:
        return [place for place, *_ in self._streams]

    def chains(self, canonical: Callable[[Place], Place]) -> Chains:
        by_chain: dict[tuple, dict[str, Binned]] = defaultdict(dict)
        for (place, source, chain, name), streams in self._streams.items():
            for number, stream in enumerate(streams):
                by_chain[place, source, chain, number][name] = stream.binned()
        chains: Chains = defaultdict(list)
        for (place, *_), measured in by_chain.items():
            chains[canonical(place)].append(measured)
        return chains

    def _all(self) -> Iterator[Stream]:
        return (stream for streams in self._streams.values() for stream in streams)
