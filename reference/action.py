"""The action in the original variables. This is the plain statement of every model (see `reference.models.model`):

    -S = Σ_{x,ν} (τ₊ν p_x q_{x+ν} + τ₋ν q_x p_{x+ν}) + Σ_x ln f(p_x, q_x)

p = Tr P and q = Tr P⁻¹ continue L and L* to complex angles. λ multiplies both τ and κ, and is then set to 1.
The drift and the flux weights are tested against it. Arrays may be NumPy's or JAX's, with the sites as first axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple

from reference.errors import InputError
from reference.models.quark import Species

if TYPE_CHECKING:
    from reference.point import Point


class Derivatives(NamedTuple):
    """Of ln f or of -S: by λ, twice by λ, and by μ."""

    by_lambda: Any
    by_lambda_twice: Any = 0
    by_mu: Any = 0


def action(point: Point, angles: Any) -> Any:
    p, q = point.model.group.loops(angles, xp := _library(point, angles))
    return -(sum(_links(point, p, q)) + log_factor(point.species, p, q, xp).sum(axis=0))


def log_measure(point: Point, angles: Any) -> Any:
    return point.model.group.log_measure(angles, _library(point, angles)).sum(axis=0)


def observables(point: Point, angles: Any) -> dict[str, Any]:
    p, q = point.model.group.loops(angles, _library(point, angles))
    volume, links = point.lattice.volume, _links(point, p, q)
    by_lambda, _, by_mu = (part.sum(axis=0) for part in site_derivatives(point.species, p, q))
    charges = point.model.link_charges(point.lattice.dimension)
    return {
        "polyakov": p.mean(axis=0),
        "polyakov_conj": q.mean(axis=0),
        "density": (by_mu + sum(charge * link for charge, link in zip(charges, links, strict=True))) / volume,
        "energy": -(by_lambda + sum(links)) / volume,
    }


def log_factor(species: Sequence[Species], p: Any, q: Any, xp: Any) -> Any:
    """ln f at each site. The logarithm's branch changes it by multiples of 2πi, and so leaves f alone."""
    total = 0 * p
    for own in species:
        exponent, polynomial, power, _ = own.factor
        total = total + own.at(exponent, p, q) + power * xp.log(own.at(polynomial, p, q))
    return total


def site_derivatives(species: Sequence[Species], p: Any, q: Any) -> Derivatives:
    """Those of ln f at each site. With F = exp(E) Qⁿ and ′ = h ∂/∂h, the number of quarks is (ln F)′ = E′ + n Q′/Q."""
    terms = []
    for own in species:
        exponent, polynomial, power, _ = own.factor
        inverse = 1 / own.at_each_site(polynomial, p, q)
        first, second = (inverse * own.at(polynomial.in_h(order), p, q) for order in (1, 2))
        quarks = first * power + own.at(exponent.in_h(1), p, q)
        terms.append((quarks, (second - first * first) * power + own.at(exponent.in_h(2), p, q), quarks * own.charge))
    return Derivatives(*(reduce(add, parts) for parts in zip(*terms, strict=True)))


def moments_from(volume: int, p: Any, q: Any, derivatives: Derivatives) -> dict[str, Any]:
    """`reference.observables.MOMENTS` on one configuration, from the means over its sites of the loops and of -S."""
    by_lambda, by_lambda_twice, by_mu = derivatives
    return {
        "polyakov": p,
        "polyakov_conj": q,
        "energy": by_lambda * -1.0,
        "polyakov_squared": p * p,
        "energy_squared": by_lambda * by_lambda + by_lambda_twice * (1 / volume),
        "density": by_mu,
    }


def _links(point: Point, p: Any, q: Any) -> list[Any]:
    """Their part of -S, for each direction."""
    directions = zip(point.link_factors, point.lattice.neighbours.T, strict=True)
    return [point.tau * factor * (p * q[neighbour]).sum(axis=0) for factor, neighbour in directions]


def _library(point: Point, angles: Any) -> Any:
    """NumPy or `jax.numpy`, once the shape is checked."""
    if getattr(angles, "shape", ())[:2] != (shape := (point.model.group.rank, point.lattice.volume)):
        given = getattr(angles, "shape", type(angles).__name__)
        raise InputError(f"at {point}, angles must be an array of NumPy or JAX shaped {shape}, not {given}")
    return angles.__array_namespace__()
