"""The rows from which the report draws the chains of one point: their histories, and how their samples spread."""

from __future__ import annotations

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.outcome import Rows

# A trace has enough points to show a jump or a trend, and few enough to keep the tables small.
TRACE_POINTS = 100
# The number of bins in the histogram of a distribution.
BINS = 30
# The measurements to draw, with the most telling first.
SHOWN = ("polyakov", "plaquette", "energy", "polyakov_conj")


def curves(history: History) -> Rows:
    """For curves.csv: the trace of every chain of the `history`, in one measurement."""
    return [row | {"curve": f"trace {name}"} for name in _shown(history)[:1] for row in _traces(history, name)]


def histories(history: History, warm_up: float) -> Rows:
    """For histories.csv: the traces and distributions of two measurements, for the chains at the smallest step.

    Args:
        history: All that the chains measured.
        warm_up: The number of measurements that the distributions leave out.
    """
    finest, *_ = history.by_step().values()
    warm = finest.last(max(1, finest.length - int(warm_up) // finest.bin))
    return [
        row | {"observable": name}
        for name in _shown(finest)[:2]
        for row in _traces(finest, name) + _distributions(warm, name)
    ]


def _shown(history: History) -> list[str]:
    return [name for name in SHOWN if name in history.data]


def _traces(history: History, name: str) -> Rows:
    """Each chain's history of one measurement, as at most TRACE_POINTS means."""
    blocks = np.array_split(np.arange(history.length), min(history.length, TRACE_POINTS))
    return [
        {
            "kind": "history",
            "start": chain.start,
            "label": f"{chain.start} {index}",
            "x": block[0] * history.bin,
            "y": history[name][index, block].mean(),
        }
        for index, chain in enumerate(history.chains)
        for block in blocks
    ]


def _distributions(warm: History, name: str) -> Rows:
    """For each start, the share of its samples of one measurement that falls in each bin."""
    finite = warm[name][np.isfinite(warm[name])]
    # Samples that differ by rounding alone have no distribution.
    if not finite.size or np.ptp(finite) <= 1e-9 * np.abs(finite).max():
        return []
    edges = np.histogram_bin_edges(finite, BINS)
    rows = []
    for start in warm.starts:
        samples = warm.of_start(start)[name]
        for centre, count in zip((edges[1:] + edges[:-1]) / 2, np.histogram(samples, edges)[0], strict=True):
            rows.append({"kind": "distribution", "start": start, "x": centre, "y": count / samples.size})
    return rows
