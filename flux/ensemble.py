"""The weight in the number of units of flux N, as the moves see it.

At a coupling τ a configuration weighs τ^N times factors that do not depend on τ. `Canonical` samples just that.
`Multicanonical` multiplies it by a factor g(N), which `flux.multicanonical` chooses (Berg and Neuhaus,
hep-lat/9202004).

A target is an ensemble that the run is reweighted to: one phase at one τ. With w its weight over the sampled one,

    ⟨O⟩ = ⟨w O⟩_g / ⟨w⟩_g,        w(N) = (τ_target/τ)^N / g(N) within that phase.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flux.compiler import read
from flux.random import uniform


class Canonical(NamedTuple):
    """g = 1 and one target. The compiler removes every trace of these methods."""

    @property
    def targets(self) -> int:
        return 1

    def ratio(self, total: Array, change: Array) -> float:
        return 1.0

    def pair_ratio(self, total: Array) -> float:
        return 1.0

    def counts(self, total: Array, word: Array) -> bool:
        return True

    def weights(self, total: Array) -> Array:
        return jnp.ones(1)

    def weights_at_end(self, total: Array) -> Array:
        return jnp.ones(1)


class Multicanonical(NamedTuple):
    """Lookups with a row for each N.

    A worm closes far more often in the disordered phase. So that a run of worms takes equally long in both, a closed
    state counts towards the run's end only with the probability a(N). Runs therefore end on configurations that are
    distributed with g(N) a(N), and that is the weight which the sweeps keep.
    """

    ratios: Any  # g(N-1)/g(N), 1 and g(N+1)/g(N)
    pair_ratios: Any  # g(N+2) a(N+2) / (g(N) a(N))
    counting: Any  # a(N)
    target_weights: Any  # for each target, its weight over the sampled one

    @classmethod
    def of(cls, slopes: np.ndarray, counting: np.ndarray, target_weights: np.ndarray) -> Multicanonical:
        """`slopes` are ln g(N+1)/g(N)."""
        ratios = np.exp(np.column_stack([-np.roll(slopes, 1), 0 * slopes, slopes]))
        pair_ratios = np.exp(slopes + np.roll(slopes, -1)) * np.roll(counting, -2) / counting
        return cls(ratios.ravel(), pair_ratios, counting, target_weights)

    @property
    def targets(self) -> int:
        return self.target_weights.shape[1]

    def ratio(self, total: Array, change: Array) -> Array:
        """g(N + change) / g(N), for a change of -1, 0 or 1."""
        return read(self.ratios, 3 * total + change + 1)

    def pair_ratio(self, total: Array) -> Array:
        return read(self.pair_ratios, total)

    def counts(self, total: Array, word: Array) -> Array:
        """Whether this closed state counts towards the end of a run of worms."""
        return uniform(word) < read(self.counting, total)

    def weights(self, total: Array) -> Array:
        """Of a state of a worm, for each target."""
        return read(self.target_weights, total)

    def weights_at_end(self, total: Array) -> Array:
        """Of the configuration on which a run of worms ended."""
        return self.weights(total) / read(self.counting, total)


Ensemble = Canonical | Multicanonical
