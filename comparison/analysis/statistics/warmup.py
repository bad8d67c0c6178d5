"""How much of the start of a run to discard."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from comparison.analysis.statistics.gamma import SHORTEST_CHAIN, estimate_all, p_value_if_settled

# An initial offset has then fallen by e⁻⁸.
TAU_INTS = 8


def warm_up(watched: Iterable[np.ndarray]) -> int:
    """The number of samples to drop from each chain, at most half. Each series is shaped (chains, samples)."""
    return max((_warm_up(series) for series in watched), default=0)


def _warm_up(series: np.ndarray) -> int:
    """Twice the time until every chain has crossed the late mean, or TAU_INTS tau_int; more while they drift."""
    half = series.shape[1] // 2
    (late,) = estimate_all(list(series[:, None, half:]), checked=False)
    if half < SHORTEST_CHAIN or not late.error > 0 or not np.isfinite(series).all():
        return half if half < SHORTEST_CHAIN else 1
    above = series > late.value
    crossed = above != above[:, :1]
    crossing = np.where(crossed.any(axis=1), crossed.argmax(axis=1), half).max()
    cut = max(2 * int(crossing), math.ceil(TAU_INTS * late.tau_int))
    while cut < half and p_value_if_settled(list(series[:, cut:])) < 1e-3:
        cut *= 2
    return min(cut, half)
