"""SU(2). P has the eigenvalues exp(±iφ), so L = 2 cos φ is real, and dP ∝ sin²φ dφ.

The characters are labelled by twice the spin.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reference.groups import Group
from reference.models.polynomial import H, L


class SU2(Group):
    name, largest_loop, rank, continuous = "su2", 2, 1, True
    centre = np.array([1, -1], complex)
    casimir = 3 / 2
    determinant = 1 + H * L + H**2

    def trace(self, eigenvalues: Any) -> Any:
        return eigenvalues[0] + eigenvalues[0].conj()

    def eigenvalues(self, independent: Any) -> list[Any]:
        return [independent[0], 1 / independent[0]]

    def eigenvalues_at(self, p: Any, q: Any) -> list[Any]:
        root = (p * q / 4 - 1) ** 0.5
        return [p / 2 + root, p / 2 - root]

    def loops(self, angles: Any, xp: Any) -> tuple[Any, Any]:
        return (2 * xp.cos(angles[0] + 0j),) * 2

    def log_measure(self, angles: Any, xp: Any) -> Any:
        return xp.log(xp.sin(angles[0]) ** 2)

    def root_of_haar(self, eigenvalues: Any, are_unitary: bool = False) -> Any:
        return eigenvalues[0] - 1 / eigenvalues[0]

    def forces(self, eigenvalues: Any, u: Any, v: Any) -> Any:
        """The mean of the two forces is taken out, since it would change det P."""
        free = super().forces(eigenvalues, u, v)
        return free - (free[0] + free[1]) / 2

    def drift(self, independent: Any, u: Any, v: Any) -> list[Any]:
        a, b = self.eigenvalues(independent)
        return [(a - b) * (u + v) + 2 * (a + b) / (a - b)]

    def metric(self, p: Any, q: Any) -> tuple[Any, Any, Any]:
        return (-0.5 * p * q + 2,) * 3

    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        sectors = random.integers(2, size=sites) if sector is None else sector
        return random.uniform(0.5, 1.1, (1, sites)) + np.pi * sectors

    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        angles = np.pi * np.arange(1, level + 2) / (level + 2)
        return 2 * np.cos(angles) + 0j, 2 * np.sin(angles) ** 2 / (level + 2)

    def moment(self, n: int, m: int) -> int:
        """Catalan's numbers."""
        pairs, odd = divmod(n + m, 2)
        return 0 if odd else math.comb(2 * pairs, pairs) // (pairs + 1)

    def one(self, degree: int) -> np.ndarray:
        return np.eye(1, degree + 1)[0]

    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        return (np.append(0, coefficients[:-1]) + np.append(coefficients[1:], 0)) / 2

    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients
