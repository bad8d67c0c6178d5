"""What a quadrature loses to cancellation, and the contour that loses least.

Terms as large as Z_pq add up to Z, so rounding grows by Z_pq/Z. In U(1) that can be exp(h) for each site. But there
the links do not change if every L is multiplied by r and every L* by 1/r. By Cauchy's theorem neither does Z, so the
integrals run over the circle |L| = r through the saddle point of f, where little cancels.

Complex links, the signs of linear links and sums of characters cancel too, and Z itself may be near a zero. No simple
bound holds for that, so it is measured. The sum is repeated at couplings that differ in their last digits, where all
terms round differently.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from reference import site
from reference.action import log_factor
from reference.models.quark import Species
from reference.observables import Key
from reference.point import Point

# What rounding can add to a value for each site, relative to the value or to 1, where nothing cancels.
ROUNDING_A_SITE = 1e-11
# What rounding adds for each site, relative to the terms of a sum.
ROUNDING_OF_TERMS = 1e-14
# The most sites whose phases turn together. This is the susceptibility of a ring at the largest τ.
LARGEST_CLUSTER = 40
# No fugacity moves the saddle point further than this in ln r.
LARGEST_SHIFT = 128.0
# A product of two transfer matrices sums over one layer, with those on both sides still open.
OPEN_LAYERS = 3
# The relative changes of the couplings by which rounding is measured. The error is MARGIN times the larger effect.
# Two effects are both that much smaller than the rounding itself about once in 10⁴ times.
NUDGES, MARGIN = (3e-15, 7e-15), 100
TOO_FEW_DIGITS = "the terms of the integral cancel, and rounding leaves too few digits"


@lru_cache(maxsize=64)
def radius(point: Point) -> float:
    """The radius of the contour at this `point`. It is 1 in any group but U(1)."""
    if point.model.group.has_baryons:
        return 1.0
    return saddle(site.moduli(point), min(point.lattice.volume, LARGEST_CLUSTER))


def saddle(species: Sequence[Species], cluster: int) -> float:
    """The radius r that makes the largest term of the integral, r^±2 f(r, 1/r)ⁿ, smallest.

    Args:
        species: The quarks and antiquarks, which make up f.
        cluster: n, the number of sites whose phases turn together. The factor r^±2 is that of a correlator.
    """
    shift = 0.0
    # The logarithm of that term is convex in ln r, so each scan can zoom in on the best of the last. Its 17 points
    # lie an eighth of its width apart, which is the width of the next scan.
    for width in LARGEST_SHIFT / 8 ** np.arange(8):
        shifts = shift + np.linspace(-width, width, 17)
        with np.errstate(over="ignore"):
            log_f = log_factor(species, np.exp(shifts), np.exp(-shifts), np)
        shift = shifts[np.argmin(cluster * log_f + 2 * abs(shifts))]
    return math.exp(shift)


@lru_cache(maxsize=64)
def relative_error(point: Point) -> float:
    """The relative error of Z at this `point`, and at most 1.

    The error is divided by the average phase |∫f| / ∫|f| once for each site that a partial sum holds open.
    """
    loop, haar = point.model.group.nodes(site.fine_level(point, radius(point)))
    weights = haar * site.factor(point, loop, radius(point)).value
    average_phase = abs(weights.sum()) / abs(weights).sum()
    volume = point.lattice.volume
    open_sites = min(volume, OPEN_LAYERS * volume // point.lattice.of_loops.longest)
    lost = ROUNDING_OF_TERMS * volume
    return float(lost / max(average_phase**open_sites, lost))


def errors(point: Point, values: Mapping[Key, float]) -> dict[Key, float]:
    """A bound on the rounding in each of the `values` at this `point`.

    It grows with the terms that are summed. For a variance, those are the two squares whose difference it is.
    """
    # On the contour the terms of L have the size r, and those of L* the size 1/r, however small their means are.
    p = max(radius(point), modulus(values, Key("polyakov")))
    q = max(1 / radius(point), modulus(values, Key("polyakov_conj")))
    energy = max(1, modulus(values, Key("energy")))
    terms = {"polyakov": p, "polyakov_conj": q, "susceptibility": p * p, "heat_capacity": energy * energy}
    terms |= {"corr_pq": p * q, "corr_pp": p * p, "corr_qq": q * q}
    # A mass m is -ln of an eigenvalue, which rounds like the largest one. Past m = 100 no digit is left anyway.
    terms["mass"] = math.exp(min(values.get(Key("mass"), 0), 100))
    least = ROUNDING_A_SITE * point.lattice.volume
    return {
        key: max(least * max(1, modulus(values, key)), relative_error(point) * terms.get(key.real.observable, energy))
        for key in values
    }


def nudged(point: Point) -> list[Point]:
    """Points that differ from this `point` by little more than rounding. They lie within the couplings' limits too."""
    return [replace(point, tau=point.tau * (1 - nudge), kappa=point.kappa * (1 - nudge)) for nudge in NUDGES]


def without_noise(point: Point, means: Any) -> Any:
    """The `means` at this `point`, less the imaginary parts that rounding alone gives them at real couplings."""
    return means if point.is_complex else means.real


def modulus(values: Mapping[Key, float], key: Key) -> float:
    """That of the number among the `values` whose real or imaginary part is `key`."""
    return math.hypot(values.get(key.real, 0), values.get(key.imag, 0))
