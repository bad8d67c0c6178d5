"""What an answer costs: the time in which a run would just reach its targets, in units of a reference computation."""

from __future__ import annotations

import math
import timeit
from collections.abc import Iterable
from functools import cache

import numpy as np

# The unit of time is that of so many complex exponentials, which any language can repeat. It is some 30 ms.
EXPONENTIALS = 10**6
# They are timed in short parts and the fastest counts, so that other work on the machine does not.
PARTS = 20


@cache
def reference_seconds() -> float:
    """The unit of time on this machine."""
    arguments = (0.1 + 1j) * np.linspace(-math.pi, math.pi, EXPONENTIALS // PARTS)
    return PARTS * min(timeit.repeat(lambda: np.exp(arguments), repeat=PARTS, number=1))


def cost(
    time: float, fixed: float, biases: Iterable[float], errors: Iterable[float], targets: Iterable[float]
) -> float:
    """fixed + (time - fixed) × (bias² + error²)/target², for the observable that is furthest from its target.

    Args:
        time: What the run took.
        fixed: The part of that which a shorter run would take too, such as training. It is NaN if it is not known.
        biases: For each observable, how far it is from the truth.
        errors: For each, its statistical error.
        targets: For each, the precision that is asked for.
    """
    fixed = np.nan_to_num(fixed)
    triples = zip(biases, errors, targets, strict=True)
    return fixed + (time - fixed) * max((bias**2 + error**2) / target**2 for bias, error, target in triples)


def typical(costs: Iterable[float]) -> float:
    """The median of the `costs`. It is NaN if there are none, or if one is not known.

    A method that is exact at one point costs next to nothing there, which would decide a geometric mean.
    """
    return float(np.median(list(costs) or math.nan))
