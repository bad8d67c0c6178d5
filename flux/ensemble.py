"""The weight in N, the number of units of flux, as the moves see it.

At a coupling τ a configuration weighs τ^N times factors that do not depend on τ. `Canonical` samples just that.
`Multicanonical` multiplies it by a factor g(N), which `flux.multicanonical` chooses (Berg and Neuhaus,
hep-lat/9202004).

A target is an ensemble that the run is reweighted to: one phase at one τ. With w its weight over the sampled one,

    ⟨O⟩ = ⟨w O⟩_g / ⟨w⟩_g,        w(N) = (τ_target/τ)^N / g(N) within that phase.

`flux/__init__.py` says what a hop is.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import read
from flux.random import uniform


class Multicanonical(NamedTuple):
    """Tables with a row for each N.

    A worm closes far more often in the disordered phase. So that a batch of worms takes equally long in both phases, a
    closed state counts towards the batch's end only with a probability a(N). Batches therefore end on configurations
    that are distributed with g(N) a(N), and that is the weight which the sweeps keep.
    """

    ratios: Any  # three columns: g(N-1)/g(N), 1 and g(N+1)/g(N)
    pair_ratios: Any  # g(N+2) a(N+2) / (g(N) a(N))
    counting: Any  # a(N)
    target_weights: Any  # w(N), for each target

    @classmethod
    def of(cls, slopes: np.ndarray, counting: np.ndarray, target_weights: np.ndarray) -> Multicanonical:
        """The tables, from three arrays by N.

        Args:
            slopes: ln g(N+1)/g(N).
            counting: a(N).
            target_weights: w(N), with a column for each target.
        """
        # `np.roll` wraps round at both ends. That does no harm, since N never falls below 0 or nears the last row.
        ratios = np.exp(np.column_stack([-np.roll(slopes, 1), 0 * slopes, slopes]))
        pair_ratios = np.exp(slopes + np.roll(slopes, -1)) * np.roll(counting, -2) / counting
        return cls(ratios, pair_ratios, counting, target_weights)

    def ratio(self, total: Array, change: Array) -> Array:
        """g(N + `change`) / g(N) at N = `total`, for a change of -1, 0 or 1."""
        return read(self.ratios, total, change + 1)

    def pair_ratio(self, total: Array) -> Array:
        """The factor by which g a changes when a sweep adds two units to N = `total`."""
        return read(self.pair_ratios, total)

    def counts(self, total: Array, word: Array) -> Array:
        """Whether a closed state with N = `total` counts towards the end of a batch, as a random `word` decides."""
        return uniform(word) < read(self.counting, total)

    def weights(self, total: Array) -> Array:
        """Each target's weight of a worm's state with N = `total`."""
        return read(self.target_weights, total)

    def weights_at_end(self, total: Array) -> Array:
        """Each target's weight of a configuration with N = `total` on which a batch of worms ended."""
        return self.weights(total) / read(self.counting, total)

    def no_flows(self) -> Array:
        """The value of `Walk.flows` before the first hop."""
        return jnp.zeros((len(self.counting), 2))


class Canonical(NamedTuple):
    """The methods of `Multicanonical` for g = a = 1 and one target. The compiler removes every trace of them."""

    def ratio(self, *_: Array) -> float:
        return 1.0

    def pair_ratio(self, _: Array) -> float:
        return 1.0

    def counts(self, *_: Array) -> bool:
        return True

    def weights(self, _: Array) -> Array:
        return jnp.ones(1)

    def weights_at_end(self, _: Array) -> Array:
        return jnp.ones(1)

    def no_flows(self) -> None:
        """There is no weight to learn, so no flows are kept."""


Ensemble = Canonical | Multicanonical
