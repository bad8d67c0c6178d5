"""Control variates from the worms' random choices.

Each choice gives one: what it did, less what it was expected to do. That has mean zero, and a run that is high in some
observable got there by such choices, so the analysis can fit them to the run's own error and subtract it.

To tell how much a choice matters, we follow features: sums over the sites of functions of their counts (n, m). The
moves only add their variates to histograms, by the counts of the sites that they touch. Once in a measurement, those
are turned into a variate for each feature.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import add

# Counts from this on share a bin. Any binning keeps the mean zero.
COUNTS = 16
BINS = COUNTS**2
# A head is L or L*, and a hop adds, removes or reverses.
KINDS, MOVES = 2, 3
NO_HEAD = KINDS


class Variates(NamedTuple):
    """Flat over the bin of a site and the head's kind, and then over the hop's move or the new kind of head.

    `leaving` and `arriving` are for the acceptance of hops, by the two sites. `proposed` is for the choice of move,
    and `ends` for the opening, closing and conjugating of a field worm, by the counts without its head.
    """

    leaving: Any
    arriving: Any
    proposed: Any
    ends: Any

    @classmethod
    def none(cls) -> Variates:
        hops = jnp.zeros(BINS * KINDS * MOVES)
        return cls(hops, hops, jnp.zeros((BINS * KINDS, 2)), jnp.zeros(BINS * (KINDS + 1)))

    def after_hop(self, x: Array, y: Array, kind: Array, move: Array, accepted: Array, proposed: Array) -> Variates:
        """x and y are bins. `proposed` has the variates of choosing to add, and to add or remove."""
        return self._replace(
            leaving=add(self.leaving, (x * KINDS + kind) * MOVES + move, accepted),
            arriving=add(self.arriving, (y * KINDS + kind) * MOVES + move, accepted),
            proposed=add(self.proposed, x * KINDS + kind, proposed),
        )

    def after_end(self, bare: Array, before: Array, offered: Array, accepted: Array) -> Variates:
        first = bare * (KINDS + 1)
        return self._replace(ends=add(add(self.ends, first + offered, accepted), first + before, -accepted))


class NoVariates(NamedTuple):
    """Keeps nothing, and so saves a fifth of a step's time. Chains that roam a range of N have no use for them."""

    def after_hop(self, *_: Array) -> NoVariates:
        return self

    def after_end(self, *_: Array) -> NoVariates:
        return self


class Features(NamedTuple):
    """What each entry of `Variates` adds to each feature, and what a site in each bin does."""

    of_variates: Any
    of_sites: Any

    @classmethod
    def of(cls, changes: Any, acceptance: float, add_shares: np.ndarray) -> Features:
        """From `flux.moves.hop`: what its moves do to the counts at their two sites, and how often they are accepted.

        `add_shares` is the share of proposals to add, by n, m and the head's kind.
        """
        values = np.stack([_functions(head, add_shares) for head in range(KINDS + 1)])
        n, m = np.indices((COUNTS, COUNTS)).reshape(2, -1)

        def change(site: int, kind: int, move: int) -> np.ndarray:
            same, other = (counts[move] for counts in changes[site])
            dn, dm = (other, same) if kind else (same, other)
            before, after = (NO_HEAD, kind) if site else (kind, NO_HEAD)
            return values[after, np.maximum(n + dn, 0), np.maximum(m + dm, 0)] - values[before, n, m]

        leaving, arriving = (
            np.stack([np.stack([change(site, kind, move) for move in range(MOVES)], 1) for kind in range(KINDS)], 1)
            for site in (0, 1)
        )
        proposed = acceptance * -np.diff(leaving, axis=2)
        ends = np.stack([values[0, n + 1, m], values[1, n, m + 1], values[NO_HEAD, n, m]], axis=1)
        parts = (leaving, arriving, proposed, ends)
        return cls(np.concatenate([part.reshape(-1, values.shape[-1]) for part in parts]), values[NO_HEAD, n, m])

    def trends(self, variates: Variates | NoVariates, bins_before: Array, bins_after: Array) -> Array:
        """How each feature changed, less its variate. The mean is zero in equilibrium.

        The variate alone would do for a long mean, but would add quick noise that hides the gain from the Gamma method.
        """
        if isinstance(variates, NoVariates):
            return jnp.zeros(self.of_sites.shape[1])
        more = jnp.zeros(BINS).at[bins_after].add(1).at[bins_before].add(-1)
        return more @ self.of_sites - jnp.concatenate([part.ravel() for part in variates]) @ self.of_variates


def _functions(head: int, add_shares: np.ndarray) -> np.ndarray:
    """By a site's counts, with this head among them. Those that helped most at five trial couplings come first."""
    # A move adds up to two to a count.
    size = COUNTS + 2
    n, m = np.indices((size, size))
    legs, is_open = np.maximum(n + m - (head != NO_HEAD), 0), head != NO_HEAD
    ones, charged = np.ones(n.shape), (n - m) % 3 != 0
    functions = [legs == 0, is_open * add_shares[:size, :size, head % KINDS], legs**2, np.sqrt(legs)]
    functions += [charged / (1 + legs), ones * (head == 1), ones * (head == 0), legs, (n - m) ** 2, is_open * legs]
    return np.stack(functions, axis=-1, dtype=float)
