"""SU(3). A site has two angles, and the third is φ₃ = -φ₁ - φ₂. By Weyl's integration formula,

    L = Σ_j exp(iφ_j),        dP ∝ Π_{j<k} sin²((φ_j - φ_k)/2) dφ₁ dφ₂.

Characters are labelled by their Dynkin labels (p,q), and L is that of (1,0).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from reference import haar
from reference.groups import Group
from reference.models.polynomial import L_STAR, H, L


class SU3(Group):
    name, largest_loop, rank, continuous = "su3", 3, 2, True
    centre = np.exp(2j * np.pi / 3 * np.arange(3))
    # (N² - 1)/N, with generators normalised to Tr T_a T_b = δ_ab.
    casimir = 8 / 3
    # The determinant vanishes where an eigenvalue of P is -1/h, which gives Langevin's drift poles. Dividing by h³
    # turns it into the same polynomial with 1/h for h, and with L and L* swapped.
    determinant = 1 + H * L + H**2 * L_STAR + H**3
    link_gaps = {("exponential", 3): 1.0, ("exponential", 4): 1.0, ("linear", 3): 0.25, ("linear", 4): 0.5}
    # The transition lies 2% above mean field on a cube, or 40% with linear links, and further on a thin lattice.
    mean_field_excess = {"exponential": 1.08, "linear": 1.55}
    moment = staticmethod(haar.moment)

    def trace(self, eigenvalues: Any) -> Any:
        a, b = eigenvalues
        return a + b + (a * b).conj()

    def loops(self, angles: Any, xp: Any) -> tuple[Any, Any]:
        a, b, c = self.eigenvalues(xp.exp(1j * angles))
        # Since abc = 1, the inverse of each eigenvalue is the product of the other two.
        return a + b + c, a * b + b * c + c * a

    def eigenvalues(self, independent: Any) -> list[Any]:
        a, b = independent
        return [a, b, 1 / (a * b)]

    def forces(self, eigenvalues: Any, u: Any, v: Any) -> Any:
        """The mean of the three forces is taken out, since it would change det P."""
        free = super().forces(eigenvalues, u, v)
        return free - (free[0] + free[1] + free[2]) / 3

    def drift(self, independent: Any, u: Any, v: Any) -> list[Any]:
        a, b, c = self.eigenvalues(independent)
        # Each is a cotangent of half a difference of angles, over i. They come from the Haar measure.
        ab, ac, bc = (a + b) / (a - b), (a + c) / (a - c), (b + c) / (b - c)
        # φ₃ falls as φ₁ rises. So ∂p/∂φ₁ = i(a - c) and ∂q/∂φ₁ = i(a - c)b, and φ₁ - φ₃ changes at twice the rate.
        return [(a - c) * (u + v * b) + ab + 2 * ac + bc, (b - c) * (u + v * a) - ab + ac + 2 * bc]

    def metric(self, p: Any, q: Any) -> tuple[Any, Any, Any]:
        # These follow from Σ_a Tr(T_a A) Tr(T_a B) = Tr AB - Tr A Tr B / 3, and from Tr P² = p² - 2q.
        return 2 * q - 2 / 3 * p * p, -1 / 3 * p * q + 3, 2 * p - 2 / 3 * q * q

    def log_measure(self, angles: Any, xp: Any) -> Any:
        a, b = angles
        return sum(xp.log(xp.sin(gap / 2) ** 2) for gap in (a - b, 2 * a + b, a + 2 * b))

    def root_of_haar(self, eigenvalues: Any, are_unitary: bool = False) -> Any:
        """Vandermonde's determinant."""
        a, b = eigenvalues
        c = (a * b).conj() if are_unitary else 1 / (a * b)
        return (a - b) * (a - c) * (b - c)

    def starting_angles(self, sector: int | None, sites: int, random: np.random.Generator) -> np.ndarray:
        """They keep well away from where two angles meet, since the drift has poles there."""
        jitter = random.uniform(-0.3, 0.3, (2, sites))
        # Angles ±gap and 0 give |L| = 1 + 2 cos(gap). It is 0.35 for a disordered start, and 2.2 for an ordered one.
        gap = 1.9 if sector is None else 0.9
        sectors = random.integers(3, size=sites) if sector is None else sector
        return np.array([[gap], [-gap]]) + jitter + 2 * np.pi / 3 * sectors

    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        return haar.quadrature(level)

    def node_count(self, level: int) -> int:
        return (level + 1) * (level + 2) // 2

    def one(self, degree: int) -> np.ndarray:
        # A product of N triplets has next to no weight on Dynkin labels above 5 √N. The 3 is a margin.
        coefficients = np.zeros((int(5 * math.sqrt(degree)) + 3,) * 2)
        coefficients[0, 0] = 1
        return coefficients

    def times_loop(self, coefficients: np.ndarray) -> np.ndarray:
        """(1,0) ⊗ (p,q) = (p+1,q) ⊕ (p-1,q+1) ⊕ (p,q-1)."""
        product = np.zeros_like(coefficients)
        product[1:] += coefficients[:-1]
        product[:-1, 1:] += coefficients[1:, :-1]
        product[:, :-1] += coefficients[:, 1:]
        return product / 3

    def conjugate(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.T
