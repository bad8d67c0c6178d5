"""What the chains of one point look like: their histories, and the distribution of their measurements."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Rows

# Enough to show a jump or a trend, and few enough to keep the tables small.
TRACE_POINTS = 100
BINS = 30
SHOWN = ("polyakov", "energy", "polyakov_conj")


def rows(history: History, warm_up: float) -> Rows:
    """For histories.csv: the chains at the smallest step, in the first two of SHOWN that they have."""
    finest, found = next(iter(history.by_step().values())), []
    for name in [name for name in SHOWN if name in finest.data][:2]:
        found += [{"observable": name, "kind": "history"} | row for row in of_chains(finest, name)]
        warm = finest[name][:, min(int(warm_up) // finest.bin, finest.length - 1) :]
        finite = warm[np.isfinite(warm)]
        # Rounding alone has no distribution.
        if finite.size and np.ptp(finite) > 1e-9 * np.abs(finite).max():
            edges, starts = np.histogram_bin_edges(finite, BINS), np.array([chain.start for chain in finest.chains])
            for start in dict.fromkeys(starts):
                shares = np.histogram(warm[starts == start], edges)[0] / warm[starts == start].size
                found += [
                    {"observable": name, "kind": "distribution", "start": start, "x": centre, "y": share}
                    for centre, share in zip((edges[1:] + edges[:-1]) / 2, shares, strict=True)
                ]
    return found


def of_chains(history: History, name: str) -> Iterator[dict[str, object]]:
    """The history of each chain, in at most TRACE_POINTS means."""
    blocks = np.array_split(np.arange(history.length), min(history.length, TRACE_POINTS))
    for index, (chain, trace) in enumerate(zip(history.chains, history[name], strict=True)):
        for block in blocks:
            where = {"start": chain.start, "label": f"{chain.start} {index}", "x": block[0] * history.bin}
            yield where | {"y": trace[block].mean()}
