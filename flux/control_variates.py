"""Control variates from the worms' random choices of exit, and one from the pairs on the links.

For any function φ of a site and the exit taken there, φ less its mean over the possible exits has mean zero. A run that
is high in some observable got there by such choices, so the analysis can fit sums of them to the run's own error, and
subtract it. The hops only count their choices. Once in a measurement, the counts become one variate for each φ.

The pairs l, l̄ on the links, less the number that the sites' ratios predict, have mean zero too. So has the difference
between each loop's two estimators. Chains that roam a range of N use no variates.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add, choose
from flux.moves.exits import AGAINST, ALONG, CERTAIN, CLOSE, CONJUGATE, EXITS, REVERSE, Exits
from reference import Lattice

# Choices on sites with more factors of a kind are not counted, which keeps the mean zero. It is a power of two.
COUNTS = 16
SHAPE = (COUNTS, COUNTS, 2, EXITS, EXITS)
ENTRIES = int(np.prod(SHAPE))


class Choices(NamedTuple):
    """Flat over the two worms, n, m, the head's kind, its entrance and its exit. A last entry takes the rest."""

    counts: Any

    @classmethod
    def none(cls) -> Choices:
        return cls(jnp.zeros(2 * ENTRIES + 1, jnp.int32))

    def after_hop(self, worm: int, n: Array, m: Array, kind: Array, entrance: Array, taken: Array) -> Choices:
        place = worm * ENTRIES + (((n * COUNTS + m) * 2 + kind) * EXITS + entrance) * EXITS + taken
        return Choices(add(self.counts, choose((n | m) < COUNTS, place, 2 * ENTRIES), jnp.int32(1)))

    def variates(self, of_field: Array, of_pair: Array) -> Array:
        """From each worm's `deviations`."""
        return of_field @ self.counts[:ENTRIES] + of_pair @ self.counts[ENTRIES:-1]


class NoChoices(NamedTuple):
    """Counts nothing. Chains that roam a range of N have no use for the variates."""

    def after_hop(self, *_: Any) -> NoChoices:
        return self

    def variates(self, of_field: Array, of_pair: Array) -> Array:
        return jnp.zeros(len(of_field))


def of_pairs(lattice: Lattice, taus: Array, ratios: Array, legs: Array) -> Array:
    """One more variate, from a configuration. Pairs l, l̄ carry most of a disordered lattice's noise in N.

    One more pair changes the weight by the two sites' `ratios` R = W(n+1,m+1)/W(n,m), so ⟨l l̄⟩ = τ₊ν τ₋ν ⟨R_x R_y⟩.
    `legs` are shaped (sites, kinds, directions), and `taus` are τ±ν.
    """
    ratios = ratios.reshape(lattice.extents)
    ahead = sum(taus[2 * nu] * taus[2 * nu + 1] * jnp.roll(ratios, -1, nu) for nu in range(lattice.dimension))
    return ((legs[:, 0] * legs[:, 1]).sum(dtype=jnp.int32) / 2 - (ratios * ahead).sum()) / lattice.volume


def deviations(exits: Exits, can_close: bool) -> np.ndarray:
    """φ less its mean, for each φ and each entry of `Choices`. Those that helped most at four couplings come first."""
    size = round((exits.weight.size / 2) ** 0.5)
    probabilities = np.diff(
        exits.thresholds.reshape(size, size, 2, EXITS, -1)[:COUNTS, :COUNTS] / CERTAIN, prepend=0, append=1
    )
    n, m, kind, entrance, taken = np.indices(SHAPE)
    triality = (n - m + (1 - 2 * kind) * (ALONG - AGAINST)[taken]) % 3
    functions = [(ALONG + AGAINST)[taken], *((taken == CLOSE) & (kind == own) for own in (0, 1))]
    functions += [triality == 2, triality == 1, *((taken == REVERSE) & (kind == own) for own in (0, 1))]
    functions += [(taken == CONJUGATE) & (kind == own) for own in (0, 1)]
    values = np.stack(functions, axis=-1, dtype=float)
    values -= (probabilities[..., None] * values).sum(axis=-2, keepdims=True)
    # A new field worm is as likely L as L*.
    starts = can_close * (entrance == CLOSE) * (2.0 * kind - 1)
    return np.concatenate([values, starts[..., None]], axis=-1).reshape(ENTRIES, -1).T.copy()
