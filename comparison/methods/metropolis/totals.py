"""The sums over a configuration's sites. Compiled code makes them, and the methods measure everything from them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from reference import Model
from reference.action import Derivatives

# Compiled code returns the totals as one real array. `loops`, `conjugates`, `links` and the three `derivatives` each
# take two rows, for their real and imaginary parts. `angle` takes one, and so does a gauge theory's `plaquette`.
COMPLEX_ROWS = 12


class Totals(NamedTuple):
    """The sums over the sites, for each walker. A walker is one of a chain's independent copies of the lattice.

    Compiled code fills in one configuration's sums, as `Complex` pairs shaped (walkers,). The methods get those of a
    whole measurement from `of_rows`, as arrays shaped (chains, configurations, walkers).

    Attributes:
        loops: Σ L.
        conjugates: Σ L*.
        links: τ ∂(-S)/∂τ. Unless the links are linear, it is their part of -S.
        derivatives: Those of all of -S: once and twice by a factor λ on both τ and κ, and once by μ.
        angle: The argument of the weight, which is -Im S on the real angles. It is real.
        plaquette: In a gauge theory, the mean of Re Tr U_p/N.
    """

    loops: Any
    conjugates: Any
    links: Any
    derivatives: Derivatives
    angle: Any
    plaquette: Any = None

    @property
    def library(self) -> Any:
        """NumPy or `jax.numpy`, whichever made the arrays."""
        return self.angle.__array_namespace__()

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> Totals:
        """From real `rows`: the real and the imaginary part of each complex sum in turn, and then the others."""
        loops, conjugates, links, *derivatives = rows[:COMPLEX_ROWS:2] + 1j * rows[1:COMPLEX_ROWS:2]
        return cls(loops, conjugates, links, Derivatives(*derivatives), *rows[COMPLEX_ROWS:])


def row_count(model: Model) -> int:
    """The number of rows that the totals of this `model` take."""
    return COMPLEX_ROWS + 1 + model.is_gauge


def chain_means(measured: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The real part of all that was `measured` in a round, averaged over each chain's configurations and walkers."""
    return {name: values.real.mean(axis=(1, 2)) for name, values in measured.items()}
