"""How large the action's force can be at real angles. That sets the step sizes, and the scale of the drift's tail.

A study is planned from these bounds, so this module loads no JAX.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from reference import Point, rounding
from reference.groups import Group
from reference.models.quark import Species

# At h = 1 the determinant vanishes at real angles, where the force has no bound. So the force is counted only up to
# this many times `Species.field`. It reaches that size about a tenth of a radian from a zero.
STEEPEST = 20
# Likewise, this is the force a tenth of a radian from the zero of a linear link in U(1). In SU(N) it is divided by N,
# since the Haar measure keeps sites away from the centre, where a link is least.
STEEPEST_LINK = 10


def largest_force(point: Point) -> float:
    """The largest |∂S/∂φ| of any one eigenvalue's angle φ, at this `point`."""
    return sum(quark_forces(point)) + link_force(point)


def quark_forces(point: Point) -> list[float]:
    """The part of `largest_force` from each of the species at this `point`.

    In U(1) the process moves to the circle of `rounding.radius`. What counts is how near to that the zeros lie.
    """
    radius = rounding.radius(point) if point.model.has_zeros else 1
    moved = (kind._replace(h=kind.h / radius if kind.is_anti else kind.h * radius) for kind in point.species)
    return [species_force(point.model.group, kind) for kind in moved]


def link_force(point: Point) -> float:
    """The links' part of `largest_force` at this `point`.

    The force is at most |u| + |v|, with the local fields of `langevin.action`. Each neighbour adds up to τ±ν times the
    largest loop to each of the two.
    """
    if point.model.is_gauge:
        # A link lies in two plaquettes, each with u = v = τ.
        return 4 * abs(point.tau)
    largest_loop = point.model.group.largest_loop
    if not point.model.has_linear_links:
        return 2 * largest_loop * point.neighbour_coupling
    # A linear link's force is divided by its weight. One link is taken at its least weight, and all at the typical
    # loop L = 1. So this is an estimate, and no strict bound.
    sizes = [abs(forward) + abs(backward) for forward, backward in point.couplings_by_axis]
    steepest = largest_loop * max(sizes, default=0) / max(point.least_link, 1e-100)
    return min(steepest, STEEPEST_LINK / largest_loop) + sum(2 * largest_loop * size / (1 + size) for size in sizes)


def stays_on_group(point: Point) -> bool:
    """Whether the drift is real on the group at this `point`, so that only rounding could take the process off it.

    That includes real links that change sign. The process then samples the modulus of the weight.
    """
    return point.has_real_weight if point.model.has_linear_links else point.is_real


@lru_cache(maxsize=1024)
def species_force(group: Group, species: Species) -> float:
    """The part of a `species` with the factor F: the largest |∂ ln F/∂φ| on the `group`. For exp(hL) it is |h|."""
    # A phase of h only moves the angles at which the force is largest.
    species = species._replace(h=abs(species.h))
    if species.factor.is_linear:
        return species.h
    exponent, polynomial, power, _ = species.factor
    # Each angle takes 48 values round the circle. The first angle passes π, where the determinant is steepest. The
    # second is offset by half a spacing, so that two eigenvalues are never -1 at once.
    angles = np.pi / 24 * np.array(np.meshgrid(*(np.arange(48) + axis / 2 for axis in range(group.rank))))
    at = species.h, *group.loops(angles, np)
    # These are ∂ ln F/∂p and ∂ ln F/∂q. The tiny term keeps the division finite at a zero.
    u, v = (
        exponent.derivative(loop)(*at) + power * polynomial.derivative(loop)(*at) / (polynomial(*at) + 1e-100)
        for loop in "pq"
    )
    forces = group.forces(np.array(group.eigenvalues(np.exp(1j * angles))), u, v)
    return min(float(np.abs(forces).max()), STEEPEST * species.field)
