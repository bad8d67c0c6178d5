"""Tests for slips in a user's program that make its chains look more precise than they are.

Our own samplers cannot have these faults. `external` applies the tests, and sets the statuses.
"""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.statistics.autocorrelation import is_constant
from comparison.analysis.statistics.gamma import FEWEST_INDEPENDENT, SHORTEST_CHAIN, estimate

# A test finds a fault only at this many standard deviations. `twins` picks the most alike of up to thousands of pairs
# of chains, and among so many, four standard deviations occur by chance.
SURELY = 6
# Two chains share their noise if the share of moves in the same direction exceeds that of opposite ones by this much.
IN_STEP = 0.2
# The noise that single and double precision leave in a sum of terms of order one.
SINGLE_ROUNDING = 1e-6
DOUBLE_ROUNDING = 1e-14
# A chain counts as at rest only if its spread is below this share of its mean. That spares a truly tiny observable, and
# one that jumps between a few distinct values, both of which would otherwise pass for rounding.
AT_REST = 1e-2
# A larger share of repeated values is suspect. In a bootstrap sample of n rows from n, 37% repeat an earlier one.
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
    # This is the spread of single measurements, if those in a bin are independent.
    spread = chain.std() * math.sqrt(rows_in_a_bin)
    size = abs(chain.mean())
    # Rounding in the arithmetic is relative to the value, or to the terms of order one that make up a small value.
    # A value that flickers in its last printed digit takes only two or three values.
    is_rounding = spread < SINGLE_ROUNDING * max(1, size) or len(np.unique(chain)) <= 3
    # The last test is for a chain at rest at zero, whose spread is no small share of its mean.
    return (is_rounding and spread < AT_REST * size) or spread < DOUBLE_ROUNDING


def is_stuck(chain: np.ndarray) -> bool:
    """Whether a weighted `chain` keeps one value in its later half. Zeros do not count, since the weight may vanish."""
    late = chain[-max(FEWEST_INDEPENDENT, len(chain) // 2) :]
    return len(late) >= SHORTEST_CHAIN and bool(late.all() and is_constant(late))


def is_drawn_again(chain: np.ndarray) -> bool:
    """Whether the `chain` is a few values drawn with replacement, so that its error is that of the drawing alone.

    Three harmless things repeat values too, and each is ruled out below: rejected moves, rounding and discrete states.
    """
    # A rejected move repeats the row before it, so such rows are dropped.
    moves = chain[np.diff(chain, prepend=np.nan) != 0]
    values, counts = np.unique(moves, return_counts=True)
    # There must be enough distinct values for the tests below, and more than the share MOST_REPEATED must be repeats.
    if not FEWEST_INDEPENDENT <= len(values) < (1 - MOST_REPEATED) * len(moves):
        return False
    # Rounding puts values on a grid, where the least of 20 neighbouring gaps is as large as their median. Among random
    # values it is 7% of the median. The limit of 0.3 lies between the two.
    gaps = np.lib.stride_tricks.sliding_window_view(np.diff(values), 20)
    is_on_a_grid = np.median(gaps.min(axis=1) / np.median(gaps, axis=1)) > 0.3
    # Discrete states differ widely in how often they come. Values that are drawn again have counts like Poisson's, with
    # the standard deviation √mean. The 1 is a margin for the long tail of Poisson's distribution at a small mean.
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
    # The product counts, for each pair of chains, the moves in the same direction less those in opposite ones.
    first, second = np.transpose(pairs)[(moves @ moves.T)[pairs].argmax()]
    count = moves.shape[1]
    # The mean of the products is 1 if the two always move together, and 0 if they are independent.
    agreement = estimate([moves[first] * moves[second]])
    # The error is at least that of independent signs.
    error = max(agreement.error, math.sqrt((1 - agreement.value**2) / count))
    is_significant = count >= FEWEST_INDEPENDENT and agreement.value > SURELY * error
    is_sure = is_significant or np.array_equal(late[first], late[second])
    return (first, second) if is_sure and agreement.value > IN_STEP else None
