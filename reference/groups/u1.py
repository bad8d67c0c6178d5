"""U(1). A site has one angle, L = exp(iφ), the measure is flat, and the characters are the powers of L."""

from __future__ import annotations

from typing import Any

import numpy as np

from reference.groups import Group
from reference.models.polynomial import H, L


class U1(Group):
    name, largest_loop, rank, continuous = "u1", 1, 1, True
    has_baryons, casimir, beta = False, 1.0, 2.0
    # Every phase is in the centre. These three are enough to average away one factor L or two.
    centre = np.exp(2j * np.pi / 3 * np.arange(3))
    determinant = 1 + H * L

    def trace(self, eigenvalues: Any) -> Any:
        return eigenvalues[0]

    def drift(self, independent: Any, u: Any, v: Any) -> list[Any]:
        return [u * independent[0] - v / independent[0]]

    def metric(self, p: Any, q: Any) -> tuple[Any, Any, Any]:
        return -1 * p * p, p * q, -1 * q * q

    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        if sector is None:
            return random.uniform(-np.pi, np.pi, (1, sites))
        return random.uniform(-0.3, 0.3, (1, sites)) + 2 * np.pi / 3 * sector

    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        count = 2 * level + 2
        return np.exp(2j * np.pi * np.arange(count) / count), np.full(count, 1 / count)

    def moment(self, n: int, m: int) -> int:
        return int(n == m)

    def one(self, degree: int) -> np.ndarray:
        """The powers run from -degree to degree."""
        return np.eye(1, 2 * degree + 1, degree)[0]

    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        return np.append(0, coefficients[:-1])

    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[::-1]
