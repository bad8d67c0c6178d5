"""Connected correlators, between two sites and at zero momentum, and the effective masses of the latter.

C(t) = Σ_⊥ (⟨A_0 B_(t,⊥)⟩ - ⟨A⟩⟨B⟩),    C(t) / C(t+1) = cosh m(n/2 - t) / cosh m(n/2 - t - 1)
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from comparison.analysis.statistics.gamma import Estimate, estimate
from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.observables import SLABS, Key
from reference.statuses import Status

PAIRS = ("pq", "pp", "qq")
LOOPS = {"p": "polyakov", "q": "polyakov_conj"}
# A mass is given as far as both correlators lie this many errors above zero.
SIGNAL = 3
# Its error is trusted from this many on. A miss of 5 of its errors is then about as rare as a Gaussian's.
RESOLVED = 10
# A correlator is taken to be negative, or to rise, from this many errors on. A long ring has many chances.
CLEARLY = 4
# A complex mass passes for real while it turns the correlator by less than this angle, which lowers it by 5%.
LARGEST_PHASE = 0.3
MADE_FROM = {"connected": "slab", "subtracted": "corr"}
# What the difference of two exact correlators, each up to 9, loses to rounding.
ROUNDING = 1e-13


def subtracted(point: Point, means: Mapping[Key, Linear]) -> dict[Key, Linear]:
    """`subtracted_pq` and its kin: ⟨A_x B_y⟩ - ⟨A⟩⟨B⟩, by distance."""
    return {
        Key(f"subtracted_{pair}", r): means[Key(f"corr_{pair}", r)] - product
        for pair, product in _disconnected(means).items()
        for r in point.lattice.distances
        if Key(f"corr_{pair}", r) in means
    }


def of_exact(point: Point, values: Mapping[Key, Estimate]) -> dict[Key, Estimate]:
    """All that exact correlators give. On a ring they are the slabs too."""
    loops = [values[Key(name)] for name in LOOPS.values()]
    # In U(1) a complex weight can put a loop's mean far outside the unit circle.
    largest = max(point.model.group.largest_loop, *(abs(loop.value) for loop in loops))
    of_loops = ROUNDING + 2 * largest * max(loop.error for loop in loops)
    # The correlators carry the loops' errors too, with the signs that are worst for the ratio of two neighbours.
    signs = {key: 0 if key.distance is None else (-1) ** key.distance for key in values}
    means = {key: Linear(own.value, np.array(signs[key] * (own.error + of_loops))) for key, own in values.items()}

    def error_of(value: Linear) -> float:
        return abs(float(value.delta))

    found = subtracted(point, means)
    if point.lattice.dimension == 1:
        slabs = {Key(key.observable.replace("corr", "slab"), key.distance): mean for key, mean in means.items()}
        found |= from_slabs(point, slabs, error_of)
    return unless_oscillating(point, {key: Estimate(value.value, error_of(value)) for key, value in found.items()})


def from_slabs(
    point: Point, means: Mapping[Key, Linear], error_of: Callable[[Linear], float] | None = None
) -> dict[Key, Linear]:
    """`connected_pq`, `mass_pq` and so on, by t."""
    lattice = point.lattice
    results: dict[Key, Linear] = {}
    error_of = error_of or (lambda series: estimate(list(series.samples())).error)
    for pair, disconnected in _disconnected(means).items():
        if Key(f"slab_{pair}", 0) not in means:
            continue
        plane = lattice.volume // lattice.long_extent
        connected = [plane * (means[Key(f"slab_{pair}", t)] - disconnected) for t in lattice.distances]
        results |= {Key(f"connected_{pair}", t): value for t, value in enumerate(connected)}
        for t, (near, far) in enumerate(pairwise(connected)):
            if not near.value > far.value > SIGNAL * error_of(far) > 0:
                break
            results[Key(f"mass_{pair}", t)] = effective_mass(near / far, lattice.long_extent / 2 - t)
    return results


def if_resolved(mass: Estimate, far: Estimate) -> Estimate:
    """A mass goes as ln C(t+1) where C falls fast, and as √(C(t) - C(t+1)) where it falls slowly.

    Its linearised error holds only while both stand well clear of their noise. The mass's own error tells the second.
    """
    shortfall = (RESOLVED * max(far.error / far.value, 2 * mass.error / mass.value)) ** 2
    note = "the correlator's fall is not resolved well enough for a linear error"
    return mass.flagged(Status.SHORT, note, shortfall) if not shortfall < 1 else mass


def unless_oscillating(point: Point, estimates: Mapping[Key, Estimate]) -> dict[Key, Estimate]:
    """With no mass `ok` unless its correlator can be a sum of falling exponentials."""
    correlators = {
        pair: [result for key, result in estimates.items() if key.observable == f"connected_{pair}"] for pair in PAIRS
    }
    # Along links that μ favours, ⟨L L*⟩ and ⟨L* L⟩ differ, and their mean does not give the eigenvalues.
    is_directed = point.lattice.dimension == 1 and point.link_asymmetry > 1
    is_complex = not is_directed and _final_phase(**correlators) > LARGEST_PHASE
    without_mass = [f"mass_{pair}" for pair in PAIRS if is_complex or _turns(correlators[pair])]
    fault = Status.OSCILLATING
    return {
        key: replace(result, status=fault, note=fault.meaning) if key.observable in without_mass else result
        for key, result in estimates.items()
    }


def _final_phase(pq: list[Estimate], pp: list[Estimate], qq: list[Estimate]) -> float:
    """About how far a complex mass has turned the correlators at their largest distance.

    The matrix of the correlators of L and L* has the eigenvalues C_pq ± √(C_pp C_qq), whose phase grows as t + 1.
    That shows an oscillation even where its first zero is lost in the noise.
    """
    rates = [
        math.atan2(math.sqrt(max(-left.value * right.value, 0)), abs(mixed.value)) / (t + 1)
        for t, (mixed, left, right) in enumerate(zip(pq, pp, qq, strict=False))
        if _sign(left) and _sign(right)
    ]
    # The last one is that of the lightest states.
    return max(rates) * len(pq) if rates and rates[-1] else 0.0


def _turns(correlator: list[Estimate]) -> bool:
    falls = [Estimate(near.value - far.value, near.error + far.error) for near, far in pairwise(correlator)]
    return any(_sign(result) < 0 for result in correlator + falls)


def _sign(result: Estimate) -> float:
    """Zero unless it is clear of the noise."""
    return math.copysign(1, result.value) if abs(result.value) > CLEARLY * result.error + ROUNDING else 0


def _disconnected(means: Mapping[Key, Linear]) -> dict[str, Linear]:
    """⟨A⟩⟨B⟩ for each pair. The loops on the slabs' own configurations share their noise, which then cancels."""
    loops = {kind: means.get(Key(f"slab_{kind}")) or means.get(Key(name)) for kind, name in LOOPS.items()}
    factors = {pair: (loops[pair[0]], loops[pair[1]]) for pair in PAIRS}
    return {pair: left * right for pair, (left, right) in factors.items() if left and right}


def sites_summed(point: Point, key: Key) -> int:
    """The factor that `key` has beyond its measured part: a plane, for a correlator at zero momentum."""
    return point.lattice.volume // point.lattice.long_extent if key.observable.startswith("connected") else 1


def connected_keys(measured: Iterable[Key]) -> list[Key]:
    """The connected correlators that these give."""
    pairs = [(name, f"{whole}_") for name, whole in MADE_FROM.items()]
    return [
        Key(key.observable.replace(whole, f"{name}_"), key.distance)
        for key in measured
        for name, whole in pairs
        if key.observable.startswith(whole) and key.distance is not None
    ]


def parts_of(key: Key) -> list[Key]:
    """What a connected correlator or an effective mass is made of. Empty for anything else."""
    kind, _, pair = key.observable.partition("_")
    if kind == "mass" and key.distance is not None:
        return [Key(f"connected_{pair}", key.distance + step) for step in (0, 1)]
    if kind in MADE_FROM and f"slab_{pair}" in SLABS:
        return [*(Key(LOOPS[loop]) for loop in dict.fromkeys(pair)), Key(f"{MADE_FROM[kind]}_{pair}", key.distance)]
    return []


def effective_mass(ratio: Linear, to_middle: float) -> Linear:
    """The m at which cosh(m · to_middle) / cosh(m · (to_middle - 1)) is `ratio`, which must be above 1."""
    # Slow to import, and workers never need it.
    from scipy.optimize import brentq

    def mismatch(mass: float) -> float:
        near, far = mass * to_middle, mass * (to_middle - 1)
        return np.logaddexp(near, -near) - np.logaddexp(far, -far) - math.log(ratio.value)

    mass = brentq(mismatch, 0, math.log(2 * ratio.value) + 1)
    slope = to_middle * math.tanh(mass * to_middle) - (to_middle - 1) * math.tanh(mass * (to_middle - 1))
    return Linear(mass, ratio.delta / (ratio.value * slope))
