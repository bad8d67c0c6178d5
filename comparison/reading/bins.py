"""Sums over neighbouring rows of a history."""

import numpy as np

from reference import weighted

# A bin starts with these: its rows, the sums of their counts and of their steps, and the scale of all that follows.
SIZE, COUNT, STEP, SCALE, MEASURED = range(5)


def bin_for(rows: float, most_bins: int) -> int:
    """The least power of two that leaves no more whole bins."""
    return 2 ** (int(rows) // (most_bins + 1)).bit_length()


def summed(bins: np.ndarray, size: int) -> np.ndarray:
    """Neighbouring bins as ones of `size` rows, each on the largest of its parts' scales."""
    if size == 1:
        return bins
    group = (np.cumsum(bins[:, SIZE]) - bins[:, SIZE]) // size
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    scales, factors = weighted.common_scales(bins[:, SCALE], starts)
    if bins[:, SCALE].any():
        bins = np.column_stack([bins[:, :MEASURED], bins[:, MEASURED:] * factors[:, None]])
    sums = np.add.reduceat(bins, starts)
    sums[:, SCALE] = scales
    return sums
