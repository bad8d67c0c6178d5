"""The original integral in as many digits as it needs, to check `exact` and the terms of `series` against.

It stays on the group, with no shifted contour, and shares only the model's definition with `reference.exact`. Means
and variances are differences of ln Z. It solves one site, rings in U(1) and Z(3), and the ring of two in SU(3).
"""

from __future__ import annotations

import math
from decimal import Decimal, localcontext
from typing import Any, NamedTuple

import mpmath
import numpy as np

from reference import Point
from reference.exact import PRESSURE
from reference.observables import Key

# A second difference with this step loses 24 digits, and the others remain.
STEP, DIGITS = "1e-12", 50
# Past these, one point takes minutes: the exponent of f, and the sum of it and 4 Σ τ±ν on a ring in SU(3).
LARGEST_EXPONENT, LARGEST_ON_PAIRS = 200, 3


class Sources(NamedTuple):
    """The fields on Σ L and on Σ L*, and the changes of λ and of μ."""

    loop: Any = 0
    conjugate: Any = 0
    scale: Any = 0
    mu: Any = 0


def can_solve(point: Point) -> bool:
    if point.uncoupled or point.lattice.dimension == 1 and point.model.group.is_abelian:
        return _exponent(point) <= LARGEST_EXPONENT
    return point.lattice.extents == (2,) and _exponent(point) + 4 * point.neighbour_coupling <= LARGEST_ON_PAIRS


def solve(point: Point) -> dict[Key, float]:
    """The pressure and the bulk observables. On a ring in U(1) or Z(3), also the correlators of neighbours."""
    # The terms are up to exp(exponent) times their sum, or as many times as the polynomials are large.
    cancelled = _exponent(point) + sum(own.factor.power * math.log10(1 + own.h) for own in point.species)
    with mpmath.workdps(DIGITS + int(cancelled)), localcontext(prec=DIGITS, Emax=10**9, Emin=-(10**9)):
        nodes, step = _nodes(point), mpmath.mpf(STEP)
        pressure = _pressure(point, nodes, Sources())
        first, second = {}, {}
        for name in Sources._fields:
            up, down = (_pressure(point, nodes, Sources(**{name: change})) for change in (step, -step))
            first[name] = (up - down) / (2 * step)
            second[name] = (up - 2 * pressure + down) / step**2
        found = {"polyakov": first["loop"], "polyakov_conj": first["conjugate"], "density": first["mu"]}
        found |= {"energy": -first["scale"], "susceptibility": second["loop"], "heat_capacity": second["scale"]}
        values = {Key(name): value for name, value in found.items()} | {PRESSURE: pressure}
        if not point.uncoupled and point.model.group.is_abelian:
            values |= _neighbours(point, _transfer_matrix(point, nodes, Sources()))
        return {key: float(value) for key, value in values.items()}


def _exponent(point: Point) -> float:
    """How steep it is at its largest. For exp(hL + h̄L*) that is h + h̄."""
    peak = point.model.group.largest_loop
    return sum(own.at(own.factor.exponent.curvature(), peak, peak) for own in point.species) / peak


def _highest_charge(point: Point) -> int:
    """Of the characters of U(1) that a link carries, to 16 digits."""
    return int(6 + 9 * math.sqrt(point.neighbour_coupling) + point.neighbour_coupling)


def _nodes(point: Point) -> list[tuple[Any, Any]]:
    """Values of L with their Haar weights, by the trapezoid rule in the angles."""
    degree = sum(factor.power * factor.polynomial.degree for factor in point.model.factors)
    if point.model.group.is_abelian:
        spread = 4 * _exponent(point) + 30 * max(factor.exponent.degree for factor in point.model.factors)
        count = int(spread + 2 * degree + 4 * _highest_charge(point) + 9) if point.model.group.continuous else 3
        return [(root, mpmath.mpf(1) / count) for root in mpmath.unitroots(count)]
    least = 11 * max(1, *(factor.exponent.degree for factor in point.model.factors))
    count = int(least + 6 * math.sqrt(_exponent(point) + 4 * point.neighbour_coupling)) + degree
    nodes = []
    # Half of the gaps between the three eigenvalues' angles, which add up to π.
    for first in range(1, count):
        for second in range(1, count - first):
            a, b = mpmath.pi * first / count, mpmath.pi * second / count
            loop = sum(mpmath.expj(2 * angle / 3) for angle in (2 * a + b, b - a, -a - 2 * b))
            nodes.append((loop, (mpmath.sin(a) * mpmath.sin(b) * mpmath.sin(a + b)) ** 2))
    total = sum(weight for _, weight in nodes)
    return [(loop, weight / total) for loop, weight in nodes]


def _site_weights(point: Point, nodes: list[tuple[Any, Any]], sources: Sources) -> list[Any]:
    kappa, mu = mpmath.mpf(point.kappa) * (1 + sources.scale), mpmath.mpf(point.mu) + sources.mu
    species = point.model.species(point.model.fugacities(kappa, mu, mpmath.exp))
    weights = []
    for p, weight in nodes:
        q = p.conjugate()
        exponent = sources.loop * p + sources.conjugate * q + sum(own.at(own.factor.exponent, p, q) for own in species)
        polynomial = math.prod(own.at(own.factor.polynomial, p, q) ** own.factor.power for own in species)
        weights.append(weight * mpmath.exp(exponent) * polynomial)
    return weights


def _couplings(point: Point, sources: Sources) -> tuple[Any, Any]:
    """τ₊ and τ₋ on a ring."""
    tau = mpmath.mpf(point.tau) * point.model.anisotropy * (1 + sources.scale)
    asymmetry = mpmath.exp(point.model.link_charge * (mpmath.mpf(point.mu) + sources.mu))
    return tau * asymmetry, tau / asymmetry


def _pressure(point: Point, nodes: list[tuple[Any, Any]], sources: Sources) -> Any:
    if point.uncoupled:
        return mpmath.log(sum(_site_weights(point, nodes, sources)).real)
    if point.model.group.is_abelian:
        whole = np.linalg.matrix_power(_transfer_matrix(point, nodes, sources), point.lattice.volume)
        return mpmath.log(str(np.trace(whole))) / point.lattice.volume
    coupling, weights = 2 * sum(_couplings(point, sources)), _site_weights(point, nodes, sources)
    loops = [loop for loop, _ in nodes]
    links = ([mpmath.exp(coupling * (p.real * q.real + p.imag * q.imag)) for q in loops] for p in loops)
    return mpmath.log(mpmath.fdot(weights, [mpmath.fdot(row, weights) for row in links]).real) / 2


def _transfer_matrix(point: Point, nodes: list[tuple[Any, Any]], sources: Sources) -> np.ndarray:
    """Between the characters Lᵏ of two links. No entry is negative, and decimals multiply much faster than mpmath's."""
    roots, count = [root for root, _ in nodes], len(nodes)
    charges = range(-_highest_charge(point), _highest_charge(point) + 1) if count > 3 else range(-1, 2)

    def coefficient(weights: list[Any], charge: int) -> Decimal:
        return Decimal(str(mpmath.fdot(weights, [roots[-charge * node % count] for node in range(count)]).real))

    forward, backward = _couplings(point, sources)
    link_weights = [mpmath.exp(forward * root + backward / root) / count for root in roots]
    links = {charge: coefficient(link_weights, charge) for charge in charges}
    site_weights = _site_weights(point, nodes, sources)
    sites = {change: coefficient(site_weights, change) for change in range(-len(charges), len(charges))}
    return np.array([[links[before] * sites[before - after] for after in charges] for before in charges])


def _neighbours(point: Point, transfer: np.ndarray) -> dict[Key, Any]:
    """A factor L on a site moves the charge of the link after it by one, and L* moves it back."""
    rest = np.linalg.matrix_power(transfer, point.lattice.volume - 2)
    p, q = (np.roll(transfer, shift, axis=1) for shift in (-1, 1))
    if point.model.group.continuous:
        p[:, -1] = q[:, 0] = 0
    products = {"corr_pq": (p @ q + q @ p) / 2, "corr_pp": p @ p, "corr_qq": q @ q}
    z = np.trace(transfer @ transfer @ rest)
    return {Key(name, 1): np.trace(product @ rest) / z for name, product in products.items()}
