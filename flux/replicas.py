"""Replica exchange in τ, for tunnelling through the first-order transition.

The weight depends on τ only as τ^N, with N the number of links, so neighbours on a ladder of τ values
trade configurations with the Metropolis ratio (τ_a/τ_b)^(N_b - N_a).
"""

from __future__ import annotations

import math

import numpy as np

from reference import Point

# The ladder reaches this far in ln τ to each side, where the other phase soon decays.
REACH = 0.02
MOST_PER_SIDE = 8


def ladder(point: Point) -> np.ndarray:
    """Values of τ about the point's own, which is in the middle."""
    # Near the transition Var(N) is about 30 V; rungs one deviation apart swap half of the time.
    spacing = min(REACH, 1.2 / math.sqrt(30 * point.lattice.volume))
    per_side = min(MOST_PER_SIDE, round(REACH / spacing))
    return point.tau * np.exp(spacing * np.arange(-per_side, per_side + 1))


def can_help(point: Point) -> bool:
    """On a large lattice the rungs lie so close that the ladder stays inside the metastable region."""
    return ladder(point)[-1] > point.tau * math.exp(REACH / 2)


def exchange(taus: np.ndarray, links: np.ndarray, parity: int, random: np.random.Generator) -> np.ndarray:
    """Try every other pair of rungs. Returns, for each rung, the rung whose configuration it now holds."""
    order = np.arange(len(taus))
    for a in range(parity, len(taus) - 1, 2):
        if -random.exponential() < (links[a + 1] - links[a]) * math.log(taus[a] / taus[a + 1]):
            order[[a, a + 1]] = a + 1, a
    return order


def phases_differ(count: float, sums: np.ndarray, squares: np.ndarray) -> bool:
    """Whether the chains' mean energies lie further apart than each chain's own energies do."""
    means = sums / count
    return bool(np.var(means, ddof=1) > 3 * np.mean(squares / count - means**2) > 0)
