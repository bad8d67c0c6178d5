"""Z(3). L is a cube root of 1, each with the weight 1/3, and the characters are 1, L and L².

At κ = 0 the model is the three-state Potts model with the coupling 3τ. A site is given as that multiple of the unit
matrix of SU(3), so it has two angles, and both are the phase of L.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from reference.errors import InputError
from reference.groups import Group


class Z3(Group):
    name, largest_loop, rank, continuous = "z3", 1, 2, False
    centre = np.exp(2j * np.pi / 3 * np.arange(3))
    # The transition is weak. The latent heat of the Potts model gives the first gap, and mean-field theory the second.
    # A linear link is that model too, with exp 3τ replaced by (1 + 2τ)/(1 - τ), and has nearly the same gaps.
    link_gaps = {("exponential", 3): 0.09, ("exponential", 4): 0.23, ("linear", 3): 0.09, ("linear", 4): 0.23}
    # The transition lies 19% above mean field on a cube, or 27% with linear links, and further on a thin lattice.
    mean_field_excess = {"exponential": 1.27, "linear": 1.37}

    def trace(self, eigenvalues: Any) -> Any:
        return eigenvalues[0]

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        # The traces are those of SU(3), so they are 3L. L³ must be 1, to the digits that a file keeps.
        if (abs((super().from_traces(traces) / 3) ** 3 - 1) > 1e-3).any():
            raise InputError("in z3, both angles of a site must be the same multiple of 2π/3")
        return traces / 3

    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        return np.full((2, sites), 2 * np.pi / 3) * (random.integers(3, size=sites) if sector is None else sector)

    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        return self.centre, np.full(3, 1 / 3)

    def moment(self, n: int, m: int) -> int:
        return int((n - m) % 3 == 0)

    def one(self, degree: int) -> np.ndarray:
        return np.array([1.0, 0.0, 0.0])

    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        return np.roll(coefficients, 1)

    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[[0, 2, 1]]
