"""A site's factor f on the nodes of a quadrature rule, with its first two derivatives:

    f = Π F(h; L, L*) F(h̄; L*, L) over the quarks, as in `reference.models.quark`.

Unlike `reference.action`, it never divides by f, which may vanish on a node.
"""

from __future__ import annotations

import math
from functools import reduce
from operator import mul

import numpy as np

from reference.action import log_factor
from reference.jet import Jet
from reference.models.quark import Species
from reference.point import Point


def factor(point: Point, loop: np.ndarray, radius: float = 1, by_mu: bool = False, less: complex = 0) -> Jet:
    """f on each node, times a constant that keeps it within the range of floats, as a function of a source ε.

    Args:
        point: The model and its couplings.
        loop: L on each node.
        radius: f is taken at L · radius and L*/radius, as `reference.rounding` explains.
        by_mu: Whether ε is added to μ, and not to λ. Only the first derivative is then that by μ.
        less: The result is multiplied by exp(-less · ε). Taking out the source's mean in this way keeps digits.
    """
    p, q = loop * radius, loop.conj() / radius
    exponent, polynomials = Jet.constant(0 * loop), []
    for kind in point.species:
        rate = kind.charge if by_mu else 1
        # The first two fields of a `Factor` are its exponent and its polynomial.
        in_exponent, polynomial = (
            Jet(*(rate**order * kind.at(part.in_h(order), p, q) for order in range(3))) for part in kind.factor[:2]
        )
        exponent += in_exponent
        # A determinant grows as h³. Dividing by its value at L = 0 keeps its powers within the range of floats.
        polynomials += [polynomial.scaled(1 / kind.factor.polynomial(abs(kind.h), 0, 0))] * kind.factor.power
    weight, slope = np.exp(exponent.value - exponent.value.real.max()), exponent.first - less
    return reduce(mul, polynomials, Jet(weight, weight * slope, weight * (slope**2 + exponent.second)))


def moduli(point: Point) -> list[Species]:
    """The quarks and antiquarks of this `point` at the fugacities |h|. Their f bounds the modulus of its own."""
    return [kind._replace(h=abs(kind.h)) for kind in point.species]


def sharpness(point: Point, radius: float) -> tuple[float, int]:
    """What a grid must resolve at this `point`, on the contour of this `radius`.

    Returns:
        The curvature of the exponent in f, and half of the degree of its polynomial.
    """
    peak = point.model.group.largest_loop
    curvature = sum(kind.at(kind.factor.exponent.curvature(), peak * radius, peak / radius) for kind in moduli(point))
    # At the peak, L is a sum of `peak` eigenvalues of 1, and one angle moves only one of them. The model's `factors`
    # leave out the antiquarks, so their degree is half of that of f.
    return curvature / peak, sum(factor.power * factor.polynomial.degree for factor in point.model.factors)


def fine_level(point: Point, radius: float) -> int:
    """The level of a grid that gives ten digits of one site's highest cumulants, at this `point` and `radius`.

    The peak of f has the width 1/√exponent, so the level grows as the root. The 20 and the 7 are a rule of thumb.
    """
    exponent, degree = sharpness(point, radius)
    # With a complex h the exponent may be all phase, and then each of its turns needs nodes.
    turns = exponent if point.mu.imag else 0
    return int(20 + 7 * math.sqrt(exponent) + turns) + degree


def has_kinks(point: Point) -> bool:
    """Whether the weight's modulus may have kinks at this `point`.

    It does where a linear link, or an odd power of a polynomial in f, has zeros on or near the group.
    """
    has_phase = point.model.has_linear_links and (point.tau.imag or point.link_asymmetry > 1)
    if point.links_change_sign or (has_phase and not point.uncoupled):
        return True
    integrals = []
    for level in (fine_level(point, radius=1) + more for more in (0, 7)):
        loop, haar = point.model.group.nodes(level)
        with np.errstate(all="ignore"):
            log_f = log_factor(point.species, loop, loop.conj(), np).real
        integrals.append(np.logaddexp.reduce(log_f + np.log(haar)))
    return bool(abs(integrals[0] - integrals[1]) > 1e-9)
