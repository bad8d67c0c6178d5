"""How much of the start of a run to discard. `History.warmed_up` applies it."""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.statistics.autocorrelation import first_true, p_value_if_settled
from comparison.analysis.statistics.gamma import SHORTEST_CHAIN, estimate_all

# After this many tau_int, an initial offset has fallen by e⁻⁸.
TAU_INTS = 8
# Below this p-value, what is left of the chains is taken to be still drifting.
DRIFTING = 1e-3


def warm_up(series: np.ndarray) -> int:
    """The number of samples to drop from each chain of a `series` that is shaped (chains, samples).

    It is twice the time until every chain has crossed the mean of the second half, or TAU_INTS times tau_int if that
    is more. It is then doubled for as long as the rest still drifts, but is at most half of the chains' length.
    """
    half = series.shape[1] // 2
    if half < SHORTEST_CHAIN:
        return half
    # The new axis makes a batch of one series, which is what `estimate_all` and `p_value_if_settled` take.
    (late,) = estimate_all(list(series[:, None, half:]), checked=False)
    # A series that ends up constant, or is not finite, has no tau_int to go by. Only its first sample is dropped.
    if not (late.error > 0 and np.isfinite(series).all()):
        return 1
    above = series > late.value
    crossing = first_true(above != above[:, :1], half).max()
    cut = math.ceil(max(2 * crossing, TAU_INTS * late.tau_int))
    while cut < half and p_value_if_settled(list(series[:, None, cut:])) < DRIFTING:
        cut *= 2
    return min(cut, half)
