"""Connected correlators and their effective masses, which are the rows of masses.csv.

A pair is `pq`, `pp` or `qq`, where p stands for the loop L and q for L*. With A and B for its two loops:

    subtracted_AB(r) = ⟨A_x B_(x+r)⟩ - ⟨A⟩⟨B⟩                  between two sites, from `corr_AB`
    connected_AB(t)  = Σ_⊥ (⟨A_0 B_(t,⊥)⟩ - ⟨A⟩⟨B⟩) = C(t)     at zero momentum, from `slab_AB`
    mass_AB(t)       = the m at which C(t) / C(t+1) = cosh m(n/2 - t) / cosh m(n/2 - t - 1),   on an axis of n sites

At complex couplings the correlators have imaginary parts, and give no effective masses. `lightest` fits the
rows `mass` and `mass_imag`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from comparison.analysis.statistics.gamma import Estimate, estimate
from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.observables import Key, as_complex, as_real
from reference.statuses import Status

PAIRS = ("pq", "pp", "qq")
LOOPS = {"p": "polyakov", "q": "polyakov_conj"}
# The measured correlator that each connected one is made from.
MADE_FROM = {"subtracted": "corr", "connected": "slab"}
# A mass is given as far as the correlator lies this many errors above zero.
SIGNAL = 3
# A mass's error is trusted once the correlator and its fall both lie this many errors above zero. A miss of 5 errors
# in the mass is then about as rare as for a Gaussian.
RESOLVED = 10
# A correlator is taken to be negative, or to rise, from this many errors on. A long ring has many distances at which
# noise could make it seem so.
CLEARLY = 4
# A complex mass passes for real while it turns the correlator by less than this angle, which lowers it by 5%.
LARGEST_PHASE = 0.3
# Only an exact mass has so small an error, and is then called real.
REAL_WITHIN = 1e-6
# What the difference of two exact correlators loses to rounding. In SU(3) each is up to |Tr P|² = 9.
ROUNDING = 1e-13


def _sampled_error(quantity: Linear) -> float:
    return estimate(quantity.samples()).error


def from_correlators(
    point: Point, means: Mapping[Key, Linear], error_of: Callable[[Linear], float] = _sampled_error
) -> dict[Key, Linear]:
    """Every connected correlator and mass that the means give.

    Args:
        point: Where they were measured.
        means: The means of the loops and of the measured correlators.
        error_of: Gives the error of a correlator, which decides how far out there are masses.
    """
    means = as_complex(point, means)
    # A slab is the plane of all sites at one t. `slab_p` and `slab_q` are the loops on the very configurations that
    # gave `slab_AB`. They are preferred, since they share its noise, which then cancels in the difference.
    loops = {letter: means.get(Key(f"slab_{letter}")) or means.get(Key(name)) for letter, name in LOOPS.items()}
    results = {}
    for kind, pair in product(MADE_FROM, PAIRS):
        left, right = map(loops.get, pair)
        for t in point.lattice.distances:
            key = Key(f"{kind}_{pair}", t)
            # The last part is the measured correlator.
            measured = means.get(parts_of(key)[-1])
            if measured and left and right:
                results[key] = sites_summed(point, key) * (measured - left * right)
        if kind == "connected" and not point.is_complex:
            for t in point.lattice.distances:
                key = Key(f"mass_{pair}", t)
                near, far = map(results.get, parts_of(key))
                # The masses end where C(t+1) is missing, does not lie below C(t), is lost in the noise or has no error.
                if not (near and far and near.value > far.value > SIGNAL * error_of(far) > 0):
                    break
                results[key] = effective_mass(near / far, point.lattice.long_extent / 2 - t)
    return as_real(point, results)


def effective_mass(ratio: Linear, to_middle: float) -> Linear:
    """The m at which cosh(m · `to_middle`) / cosh(m · (`to_middle` - 1)) is `ratio`, which must be above 1."""
    # This is slow to import, and workers never need it.
    from scipy.optimize import brentq

    distances = np.array([to_middle, to_middle - 1])

    def mismatch(mass: float) -> float:
        # ln 2cosh x, in a form that cannot overflow.
        near, far = np.logaddexp(mass * distances, -mass * distances)
        return near - far - math.log(ratio.value)

    # The ratio of the two cosh is at least exp(m)/2, which bounds m from above. The 1 is a margin.
    mass = brentq(mismatch, 0, math.log(2 * ratio.value) + 1)
    # The derivative of ln cosh(m·d) by m is d·tanh(m·d). That turns the fluctuations of ln ratio into those of m.
    slope_near, slope_far = distances * np.tanh(mass * distances)
    return Linear(mass, ratio.log().delta / (slope_near - slope_far))


def of_exact(point: Point, values: Mapping[Key, Estimate]) -> dict[Key, Estimate]:
    """The connected correlators and masses that the exact `values` at this `point` give."""
    loops = [result for key, result in values.items() if key.real.observable in LOOPS.values()]
    # In U(1) a complex weight can put a loop's mean far outside the unit circle.
    largest = max(point.model.group.largest_loop, *(abs(loop.value) for loop in loops))
    # This bounds the error of the product ⟨A⟩⟨B⟩ that is subtracted from each correlator. It has two terms, or four
    # if the loops have imaginary parts.
    from_loops = ROUNDING + len(loops) * largest * max(loop.error for loop in loops)
    # To carry errors through `Linear`, each correlator gets a single fluctuation, which is its error plus that from the
    # loops. The loops themselves, which have no distance, therefore get none. The signs alternate with the distance,
    # which is the worst case for the ratio of two neighbours.
    means = {}
    for (name, distance), result in values.items():
        sign = 0 if distance is None else (-1) ** distance
        mean = Linear(result.value, np.array(sign * (result.error + from_loops)))
        means[Key(name, distance)] = mean
        if point.lattice.of_loops.dimension == 1:
            # On a ring, a slab is one site.
            means[Key(name.replace("corr", "slab"), distance)] = mean

    def error_of(quantity: Linear) -> float:
        return abs(float(quantity.delta))

    derived = from_correlators(point, means, error_of)
    return unless_oscillating(point, {key: Estimate(value.value, error_of(value)) for key, value in derived.items()})


def if_resolved(mass: Estimate, far: Estimate) -> Estimate:
    """The `mass` at t, which is `short` unless its linearised error holds. `far` is the correlator C(t+1).

    A mass goes as ln C(t+1) where C falls fast, and as √(C(t) - C(t+1)) where it falls slowly. So both must stand well
    clear of their noise. The relative error of that difference is twice that of the mass.
    """
    # Errors fall as 1/√samples, so this many times as many samples would bring both relative errors to 1/RESOLVED.
    shortfall = (RESOLVED * max(far.error / far.value, 2 * mass.error / mass.value)) ** 2
    note = "the correlator, or its fall to the next distance, is too noisy for the mass's error to hold"
    return mass if shortfall < 1 else mass.flagged(Status.SHORT, note, shortfall)


def unless_oscillating(point: Point, estimates: Mapping[Key, Estimate]) -> dict[Key, Estimate]:
    """The `estimates` at this `point`, with no mass `ok` unless its correlator can be a sum of falling exponentials."""
    correlators = {
        pair: [result for key, result in estimates.items() if key.observable == f"connected_{pair}"] for pair in PAIRS
    }
    # On a ring whose links μ favours in one direction, ⟨L L*⟩ and ⟨L* L⟩ differ. Only their mean is known, which does
    # not give the eigenvalues that `_final_phase` needs.
    is_directed = point.lattice.dimension == 1 and point.link_asymmetry > 1
    is_complex = not is_directed and _final_phase(**correlators) > LARGEST_PHASE
    without_mass = [f"mass_{pair}" for pair in PAIRS if is_complex or _is_negative_or_rises(correlators[pair])]
    fault = Status.OSCILLATING
    return {
        key: replace(result, status=fault, note=fault.meaning) if key.observable in without_mass else result
        for key, result in estimates.items()
    }


def _final_phase(pq: list[Estimate], pp: list[Estimate], qq: list[Estimate]) -> float:
    """About the angle by which a complex mass has turned the correlators at their largest distance.

    The matrix of the correlators of L and L* has the eigenvalues C_pq ± √(C_pp C_qq). They are complex where C_pp and
    C_qq differ in sign, and their phase grows as t + 1. Each distance at which both signs are clear gives a rate,
    phase/(t + 1), and the largest rate is carried on to the last distance. That shows an oscillation even where its
    first zero is lost in the noise.
    """
    rates = [
        math.atan2(math.sqrt(max(-left.value * right.value, 0)), abs(mixed.value)) / (t + 1)
        for t, (mixed, left, right) in enumerate(zip(pq, pp, qq, strict=False))
        if abs(left.value) > _noise(left) and abs(right.value) > _noise(right)
    ]
    # The last rate is that of the lightest states. If that is zero, only heavier ones oscillate.
    return max(rates) * len(pq) if rates and rates[-1] else 0.0


def _is_negative_or_rises(correlator: list[Estimate]) -> bool:
    falls = [Estimate(near.value - far.value, near.error + far.error) for near, far in pairwise(correlator)]
    return any(result.value < -_noise(result) for result in correlator + falls)


def _noise(result: Estimate) -> float:
    """How far from zero a correlator must be for its sign to count."""
    return CLEARLY * result.error + ROUNDING


def oscillation(imaginary: Estimate) -> str:
    """Whether the `imaginary` part of the lightest mass shows that the correlators oscillate."""
    if abs(imaginary.value) > _noise(imaginary):
        return "resolved"
    return "unresolved" if imaginary.error > REAL_WITHIN else "none"


def sites_summed(point: Point, key: Key) -> int:
    """The number of sites at this `point` that the correlator `key` is summed over: a plane at zero momentum, or 1."""
    return point.lattice.volume // point.lattice.long_extent if key.observable.startswith("connected") else 1


def connected_keys(measured: Iterable[Key]) -> list[Key]:
    """The connected correlators that the `measured` ones give."""
    return [
        Key(name.replace(source, kind), distance)
        for name, distance in measured
        for kind, source in MADE_FROM.items()
        if name.startswith(source) and distance is not None
    ]


def parts_of(key: Key) -> list[Key]:
    """What the quantity `key` is made of. The list is empty unless that is a row of masses.csv.

    A mass is made of C(t) and C(t+1). A connected correlator is made of its two loops, and of the measured correlator.
    """
    kind, _, pair = key.real.observable.partition("_")
    if key.distance is None or pair not in PAIRS:
        return []
    if kind == "mass":
        return [Key(f"connected_{pair}", key.distance + step) for step in (0, 1)]
    if kind in MADE_FROM:
        return [*(Key(LOOPS[letter]) for letter in pair), Key(f"{MADE_FROM[kind]}_{pair}", key.distance)]
    return []
