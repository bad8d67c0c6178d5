"""The oscillating integrals over a fitted density of states, in as many digits as cancel."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import NamedTuple

import mpmath
import numpy as np

from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.observables import Key

# Coefficients, by the power of u.
Polynomial = dict[int, Linear]
# Past this the average phase is below about exp(-1000), and the sums take minutes.
LARGEST_RANGE = 3000
# The trapezoid rule mistakes the frequency 1 for 2π/step - 1. With these nodes a Gaussian has nothing left there.
LARGEST_STEP, FEWEST_NODES = 1.0, 40


class Polynomials(NamedTuple):
    """An observable's odd powers are imaginary. `spacing` is that of the values of X, or 0 if they are continuous."""

    log_density: Polynomial
    observables: dict[str, Polynomial]
    range: float
    spacing: float


def spacing(point: Point) -> float | None:
    """None if the values of X are discrete, but not multiples of one step."""
    group = point.model.group
    if group.continuous:
        return 0.0
    parts = np.abs(group.centre.imag)
    unit = parts[parts > 1e-9].min()
    if (
        point.model.link_charge
        or not point.model.has_linear_factor
        or not np.allclose(parts / unit, np.round(parts / unit))
    ):
        return None
    return unit * abs(sum(own.h for own in point.species[0::2]) - sum(own.h for own in point.species[1::2]))


def nodes(fit: Polynomials, end: float) -> np.ndarray:
    """From X = 0 to this share of the range."""
    return np.arange(0, end * fit.range, fit.spacing or min(LARGEST_STEP, fit.range / FEWEST_NODES))


def means(fit: Polynomials, end: float) -> dict[Key, Linear] | None:
    """The observables, and as `phase` the logarithm of the average phase. None if that is not positive."""
    highest = 2 * max(fit.log_density)
    (log_z, moments), (log_quenched, quenched) = (_moments(fit, end, highest, frequency) for frequency in (1, 0))
    if math.isnan(log_z):
        return None
    deltas = {power: own - own.value for power, own in fit.log_density.items()}

    def moment(n: int) -> Linear:
        """With the noise that it has from ln ρ."""
        slopes = {power: moments[n + power] - moments[n] * moments[power] for power in deltas}
        return _sum(own * slopes[power] for power, own in deltas.items()) + moments[n]

    found = {Key(name): _sum(own * moment(n) for n, own in terms.items()) for name, terms in fit.observables.items()}
    change = _sum(own * (moments[power] - quenched[power]) for power, own in deltas.items())
    return found | {Key("phase"): change + (log_z - log_quenched)}


def _sum(terms: Iterable[Linear]) -> Linear:
    return reduce(add, terms)


def _moments(fit: Polynomials, end: float, highest: int, frequency: int) -> tuple[float, list[float]]:
    """ln ∫ ρ exp(i · frequency · X), and the means of uⁿ with that weight, times i for odd n so that all are real."""
    x = nodes(fit, end)
    fall = np.ptp(sum(own.value * (x / fit.range) ** power for power, own in fit.log_density.items()))
    with mpmath.workdps(30 + int(min(fall, LARGEST_RANGE) / math.log(10))):
        sums, step = [mpmath.mpf(0)] * (highest + 1), mpmath.mpf(x[1] if len(x) > 1 else 0)
        for index in range(len(x)):
            u, (cosine, sine) = index * step / fit.range, mpmath.cos_sin(frequency * index * step)
            # The node at -X is counted with that at X.
            density = mpmath.exp(sum(float(own.value) * u**power for power, own in fit.log_density.items())) * min(
                index + 1, 2
            )
            sums = [total + density * u**n * (-sine if n % 2 else cosine) for n, total in enumerate(sums)]
        if not sums[0] > 0:
            return math.nan, []
        return float(mpmath.log(sums[0])), [float(total / sums[0]) for total in sums]
