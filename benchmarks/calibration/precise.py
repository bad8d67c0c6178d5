"""The original integral in as many digits as it needs, to check `exact` and the terms of `series` against.

It stays on the group, with no shifted contour, and shares only the model's definition with `reference.exact`. It solves
one site, rings in U(1) and Z(3), and the ring of two in SU(3). Means and variances are finite differences of ln Z.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import mpmath
import numpy as np

from reference import Point
from reference.exact import PRESSURE
from reference.observables import Key

DIGITS = 50
# A second difference with this step loses 24 of those digits.
STEP = "1e-12"
# With a steeper site weight than this, one point takes minutes.
LARGEST_EXPONENT = 200
# The same on the ring of two in SU(3), for the sum of that exponent and 4 Σ τ±ν.
LARGEST_EXPONENT_OF_A_PAIR = 3

# Values of L on the group, each with its weight in the Haar measure.
Nodes = list[tuple[Any, Any]]


class _Sources(NamedTuple):
    """Small changes of the action, by which ln Z is differentiated.

    Attributes:
        loop: A field on Σ L.
        conjugate: A field on Σ L*.
        scale: The change of λ, a common factor on τ and κ.
        mu: The change of μ.
    """

    loop: Any = 0
    conjugate: Any = 0
    scale: Any = 0
    mu: Any = 0


def can_solve(point: Point) -> bool:
    """Whether `solve` takes this `point`, and needs no more than seconds for it."""
    if point.model.group.has_real_loops:
        return False
    if point.uncoupled or (point.lattice.dimension == 1 and point.model.group.is_abelian):
        return _exponent(point) <= LARGEST_EXPONENT
    is_pair = point.lattice.extents == (2,)
    return is_pair and _exponent(point) + 4 * point.neighbour_coupling <= LARGEST_EXPONENT_OF_A_PAIR


def solve(point: Point) -> dict[Key, float]:
    """The pressure and the bulk observables at a `point`. In U(1) or Z(3), its neighbours' correlators too."""
    # The terms of the integral exceed their sum by up to exp(exponent), times the size of the quarks' polynomials.
    cancelling_digits = _exponent(point) + sum(quark.factor.power * math.log10(1 + quark.h) for quark in point.species)
    with mpmath.workdps(DIGITS + int(cancelling_digits)), localcontext(prec=DIGITS, Emax=10**9, Emin=-(10**9)):
        nodes, step = _nodes(point), mpmath.mpf(STEP)
        pressure = _pressure(point, nodes, _Sources())
        slope, curvature = {}, {}
        for name in _Sources._fields:
            up, down = (_pressure(point, nodes, _Sources(**{name: change})) for change in (step, -step))
            slope[name] = (up - down) / (2 * step)
            curvature[name] = (up - 2 * pressure + down) / step**2
        values = {
            PRESSURE: pressure,
            Key("polyakov"): slope["loop"],
            Key("polyakov_conj"): slope["conjugate"],
            Key("density"): slope["mu"],
            Key("energy"): -slope["scale"],
            Key("susceptibility"): curvature["loop"],
            Key("heat_capacity"): curvature["scale"],
        }
        if not point.uncoupled and point.model.group.is_abelian:
            values |= _neighbour_correlators(point, _transfer_matrix(point, nodes, _Sources()))
        return {key: float(value) for key, value in values.items()}


def _exponent(point: Point) -> float:
    """How steep the exponent of a site's weight is at its largest. For exp(hL + h̄L*) that is h + h̄."""
    peak = point.model.group.largest_loop
    return sum(quark.at(quark.factor.exponent.curvature(), peak, peak) for quark in point.species) / peak


def _highest_charge(point: Point) -> int:
    """The highest k for which a link in U(1) carries the character Lᵏ, to 16 digits."""
    return int(6 + 9 * math.sqrt(point.neighbour_coupling) + point.neighbour_coupling)


def _nodes(point: Point) -> Nodes:
    """The trapezoid rule in the angles. It needs more nodes for a steeper weight, and for higher powers of L."""
    group, factors = point.model.group, point.model.factors
    polynomial_degree = sum(factor.power * factor.polynomial.degree for factor in factors)
    exponent_degree = max(factor.exponent.degree for factor in factors)
    if group.is_abelian:
        needed = 4 * _exponent(point) + 30 * exponent_degree + 2 * polynomial_degree + 4 * _highest_charge(point) + 9
        count = int(needed) if group.continuous else 3
        return [(root, mpmath.mpf(1) / count) for root in mpmath.unitroots(count)]
    steepness = _exponent(point) + 4 * point.neighbour_coupling
    count = int(11 * max(1, exponent_degree) + 6 * math.sqrt(steepness)) + polynomial_degree
    nodes = []
    # a and b are two of the three half gaps between the eigenvalues' angles, which add up to π.
    for first in range(1, count):
        for second in range(1, count - first):
            a, b = mpmath.pi * first / count, mpmath.pi * second / count
            loop = sum(mpmath.expj(2 * angle / 3) for angle in (2 * a + b, b - a, -a - 2 * b))
            nodes.append((loop, (mpmath.sin(a) * mpmath.sin(b) * mpmath.sin(a + b)) ** 2))
    total = sum(weight for _, weight in nodes)
    return [(loop, weight / total) for loop, weight in nodes]


def _site_weights(point: Point, nodes: Nodes, sources: _Sources) -> list[Any]:
    """At each node, the Haar weight times the quarks' factors. Here p is L, and q is L*."""
    # The sources are mpmath's numbers or zero, so the couplings are converted before any arithmetic rounds them.
    kappa = mpmath.mpf(point.kappa) * (1 + sources.scale)
    mu = mpmath.mpf(point.mu) + sources.mu
    quarks = point.model.species(point.model.fugacities(kappa, mu, mpmath.exp))
    weights = []
    for p, haar_weight in nodes:
        q = p.conjugate()
        exponent = sum(quark.at(quark.factor.exponent, p, q) for quark in quarks)
        polynomial = math.prod(quark.at(quark.factor.polynomial, p, q) ** quark.factor.power for quark in quarks)
        weights.append(haar_weight * mpmath.exp(exponent + sources.loop * p + sources.conjugate * q) * polynomial)
    return weights


def _link(point: Point, sources: _Sources) -> Callable[[Any], Any]:
    """The weight of a link along a ring, as a function of L_x L*_y."""
    tau = mpmath.mpf(point.tau) * point.model.anisotropy * (1 + sources.scale)
    asymmetry = mpmath.exp(point.model.link_charge * (mpmath.mpf(point.mu) + sources.mu))

    def weight(product: Any) -> Any:
        hopping = tau * (asymmetry * product + product.conjugate() / asymmetry)
        return 1 + hopping if point.model.has_linear_links else mpmath.exp(hopping)

    return weight


def _pressure(point: Point, nodes: Nodes, sources: _Sources) -> Any:
    """ln Z/V."""
    if point.uncoupled:
        return mpmath.log(sum(_site_weights(point, nodes, sources)).real)
    if point.model.group.is_abelian:
        round_the_ring = np.linalg.matrix_power(_transfer_matrix(point, nodes, sources), point.lattice.volume)
        return mpmath.log(str(np.trace(round_the_ring))) / point.lattice.volume
    # The two sites of a ring in SU(3) share two links, whose weights are each other's conjugates.
    link = _link(point, sources)
    weights = _site_weights(point, nodes, sources)
    links = ([abs(link(p * q.conjugate())) ** 2 for q, _ in nodes] for p, _ in nodes)
    return mpmath.log(mpmath.fdot(weights, [mpmath.fdot(row, weights) for row in links]).real) / 2


def _transfer_matrix(point: Point, nodes: Nodes, sources: _Sources) -> np.ndarray:
    """From the character Lᵏ on one link of a ring to that on the next.

    No entry is negative, so no more digits cancel. The entries are decimals, which multiply much faster than mpmath's.
    """
    roots, count = [root for root, _ in nodes], len(nodes)
    highest = _highest_charge(point) if point.model.group.continuous else 1
    charges = range(-highest, highest + 1)

    def fourier_coefficient(weights: list[Any], charge: int) -> Decimal:
        return Decimal(str(mpmath.fdot(weights, [roots[-charge * node % count] for node in range(count)]).real))

    link_weights = [weight / count for weight in map(_link(point, sources), roots)]
    links = {charge: fourier_coefficient(link_weights, charge) for charge in charges}
    site_weights = _site_weights(point, nodes, sources)
    sites = {change: fourier_coefficient(site_weights, change) for change in range(-len(charges), len(charges))}
    return np.array([[links[before] * sites[before - after] for after in charges] for before in charges])


def _neighbour_correlators(point: Point, transfer: np.ndarray) -> dict[Key, Any]:
    """A factor L on a site moves the charge of the next link by one, and L* moves it back. That gives p and q."""
    rest = np.linalg.matrix_power(transfer, point.lattice.volume - 2)
    p, q = (np.roll(transfer, shift, axis=1) for shift in (-1, 1))
    # Charges wrap round in Z(3), but not in U(1).
    if point.model.group.continuous:
        p[:, -1] = q[:, 0] = 0
    products = {"corr_pq": (p @ q + q @ p) / 2, "corr_pp": p @ p, "corr_qq": q @ q}
    z = np.trace(transfer @ transfer @ rest)
    return {Key(name, 1): np.trace(product @ rest) / z for name, product in products.items()}
