"""Tests for slips in a user's program that make its chains look more precise than they are.

Our own samplers cannot have these faults. `external` applies the tests, and sets the statuses.
"""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.statistics.gamma import FEWEST_INDEPENDENT, estimate

# A sign of a fault must stand this many errors clear. Among thousands of pairs of chains, four come about by accident.
SURELY = 6
# Two chains share their noise if they move the same way this much more often than not.
IN_STEP = 0.2
# The noise that single and double precision leave in a sum of terms of order one.
SINGLE_ROUNDING = 1e-6
DOUBLE_ROUNDING = 1e-14
# A chain that moves by under this share of its value is at rest, if rounding explains how it moves.
AT_REST = 1e-2
# Over this share of repeated values is suspect. A bootstrap sample of n rows from n repeats 37% of them.
MOST_REPEATED = 0.3


def is_at_rest(chain: np.ndarray, rows_in_a_bin: int) -> bool:
    """Whether a chain changes only by rounding, in the arithmetic or in the last printed digit.

    One that never changes at all does not count. It is either exact, or `frozen` already.

    Args:
        chain: Its samples.
        rows_in_a_bin: The number of measurements in each sample.
    """
    if len(chain) < FEWEST_INDEPENDENT or not np.ptp(chain) > 0:
        return False
    spread = chain.std() * math.sqrt(rows_in_a_bin)
    size = abs(chain.mean())
    is_rounding = spread < SINGLE_ROUNDING * max(1, size) or len(np.unique(chain)) <= 3
    return (is_rounding and spread < AT_REST * size) or spread < DOUBLE_ROUNDING


def is_drawn_again(chain: np.ndarray) -> bool:
    """Whether the `chain` is a few values drawn with replacement, so that its error is that of the drawing alone.

    Three harmless things repeat values too: a rejected move does so in the next row, rounding puts them on a grid, and
    discrete states differ widely in how often they come.
    """
    moves = chain[np.diff(chain, prepend=np.nan) != 0]
    values, counts = np.unique(moves, return_counts=True)
    if not FEWEST_INDEPENDENT <= len(values) < (1 - MOST_REPEATED) * len(moves):
        return False
    # On a grid, the least of 20 neighbouring gaps is a typical one. Among random values it is 7% of that.
    gaps = np.lib.stride_tricks.sliding_window_view(np.diff(values), 20)
    is_on_a_grid = np.median(gaps.min(axis=1) / np.median(gaps, axis=1)) > 0.3
    return not is_on_a_grid and counts.max() < counts.mean() + SURELY * (1 + math.sqrt(counts.mean()))


def twins(chains: list[np.ndarray]) -> tuple[int, int] | None:
    """The indices of the two `chains` that move most alike, if they surely share their random numbers."""
    length = min(map(len, chains))
    if len(chains) < 2 or length < FEWEST_INDEPENDENT:
        return None
    # Chains from different starts fall into step only after a while.
    late = [chain[length // 2 : length] for chain in chains]
    # Only the directions of the moves are compared, so that spikes do not count.
    moves = np.nan_to_num(np.sign(np.diff(late)))
    pairs = np.triu_indices(len(chains), 1)
    first, second = np.transpose(pairs)[(moves @ moves.T)[pairs].argmax()]
    count = moves.shape[1]
    agreement = estimate([moves[first] * moves[second]])
    error = max(agreement.error, math.sqrt((1 - agreement.value**2) / count))
    is_significant = count >= FEWEST_INDEPENDENT and agreement.value > SURELY * error
    is_sure = is_significant or np.array_equal(late[first], late[second])
    return (first, second) if is_sure and agreement.value > IN_STEP else None
