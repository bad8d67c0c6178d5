"""How large the drift can be at real angles. That sets the step sizes, and the scale of the drift's tail.

The force on the angle of the eigenvalue z is |u z - v/z|, less its mean over the three. This module loads no JAX.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from reference import Point
from reference.models.quark import Species

# At h = 1 the determinant vanishes at real angles, where the force has no bound. It is counted up to this many times
# the quark's field, which is its size within about a tenth of a radian of a zero.
STEEPEST = 20


def largest_force(point: Point) -> float:
    return sum(map(quark_force, point.species)) + link_force(point)


def link_force(point: Point) -> float:
    """Each neighbour adds up to 3τ±ν to |u| and to |v|."""
    return 6 * point.neighbour_coupling


@lru_cache(maxsize=1024)
def quark_force(species: Species) -> float:
    """The largest |∂ ln F/∂φ| of one of the three angles, which is h for F = exp(hL)."""
    exponent, polynomial, power, _ = species.factor
    if species.factor.is_linear:
        return species.h
    # The grid holds an eigenvalue of -1, where the determinant is steepest, and never two equal to it.
    a, b = np.exp(1j * np.pi * np.array(np.meshgrid(np.arange(48), np.arange(48) + 0.5)) / 24)
    p = a + b + 1 / (a * b)
    at = species.h, p, p.conj()
    u, v = (
        exponent.derivative(loop)(*at) + power * polynomial.derivative(loop)(*at) / (polynomial(*at) + 1e-100)
        for loop in "pq"
    )
    forces = np.array([u * z - v / z for z in (a, b, 1 / (a * b))])
    return min(float(np.abs(forces - forces.mean(axis=0)).max()), STEEPEST * species.field)
