"""One site in the original variables: its nodes, its factor f = F(h; L, L*) F(h̄; L*, L), and its force."""

from __future__ import annotations

from functools import lru_cache, reduce
from operator import mul

import numpy as np

from reference.haar import quadrature
from reference.jet import Jet
from reference.models import Model
from reference.point import Point

OMEGA = np.exp(2j * np.pi / 3 * np.arange(3))
# How h and h̄ move, relative to themselves, with λ and with μ.
ALONG_LAMBDA, ALONG_MU = (1, 1), (1, -1)
# At h = 1 the determinant vanishes at real angles, where the force has no bound. It is counted up to this many times
# the model's field, which is its size within about a tenth of a radian of a zero.
STEEPEST = 20


def nodes(model: Model, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of L and their weights. For SU(3) they are those of `haar.quadrature`."""
    return quadrature(level) if model.group.continuous else (OMEGA, np.full(3, 1 / 3))


def factor(point: Point, loop: np.ndarray, along: tuple[int, int] = ALONG_LAMBDA, less: float = 0) -> Jet:
    """f exp(-less · ε), with h and h̄ moved by `along` times ε of themselves. It is scaled to stay in range."""
    model = point.model
    halves = (point.eta, loop, loop.conj(), along[0]), (point.eta_bar, loop.conj(), loop, along[1])
    exponent, first, second = (
        sum(rate**order * model.exponent.in_h(order)(h, p, q) for h, p, q, rate in halves) + 0 * loop
        for order in range(3)
    )
    weight = np.exp(exponent - exponent.real.max())
    parts = [Jet(weight, weight * (first - less), weight * ((first - less) ** 2 + second))]
    for h, p, q, rate in halves:
        polynomial = Jet(*(rate**order * model.polynomial.in_h(order)(h, p, q) for order in range(3)))
        parts += [polynomial.scaled(1 / model.polynomial(h, 0, 0))] * model.power
    return reduce(mul, parts)


def largest_field(point: Point) -> float:
    """A bound on what drives a site at real angles. Each of 2d neighbours adds up to 3τ to the pull on L and on L*."""
    own = largest_force(point.model, point.eta) + largest_force(point.model, point.eta_bar)
    return own + 4 * point.model.group.largest_loop * point.lattice.dimension * point.tau


@lru_cache(maxsize=1024)
def largest_force(model: Model, h: float) -> float:
    """The largest |∂ ln F/∂φ| of one of the three angles of SU(3), which is h for F = exp(hL)."""
    if model.is_linear:
        return h
    # The grid holds an eigenvalue of -1, where the determinant is steepest, and never two equal to it.
    a, b = np.exp(1j * np.pi * np.array(np.meshgrid(np.arange(48), np.arange(48) + 0.5)) / 24)
    p = a + b + 1 / (a * b)
    at = h, p, p.conj()
    u, v = (
        model.exponent.derivative(loop)(*at)
        + model.power * model.polynomial.derivative(loop)(*at) / (model.polynomial(*at) + 1e-100)
        for loop in "pq"
    )
    forces = np.array([u * z - v / z for z in (a, b, 1 / (a * b))])
    return min(float(np.abs(forces - forces.mean(axis=0)).max()), STEEPEST * model.field(h))
