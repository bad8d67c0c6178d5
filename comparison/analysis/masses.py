"""Connected correlators at zero momentum, and their effective masses.

C(t) = Σ_⊥ (⟨A_0 B_(t,⊥)⟩ - ⟨A⟩⟨B⟩),    C(t) / C(t+1) = cosh m(n/2 - t) / cosh m(n/2 - t - 1)
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from comparison.analysis.statistics.gamma import estimate
from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.observables import SLABS, Key

LOOPS = {"p": "polyakov", "q": "polyakov_conj"}
# A mass is given as far as both correlators lie this many errors above zero.
SIGNAL = 3


def from_slabs(point: Point, means: Mapping[Key, Linear]) -> dict[Key, Linear]:
    """`connected_pq`, `mass_pq` and so on, by t."""
    lattice = point.lattice
    results: dict[Key, Linear] = {}
    # The loops on the slabs' own configurations share their noise, which then cancels.
    loops = {kind: means.get(Key(f"slab_{kind}")) or means.get(Key(name)) for kind, name in LOOPS.items()}
    for pair in ("pq", "pp", "qq"):
        left, right = loops[pair[0]], loops[pair[1]]
        if Key(f"slab_{pair}", 0) not in means or left is None or right is None:
            continue
        disconnected = left * right
        plane = lattice.volume // lattice.longest
        connected = [plane * (means[Key(f"slab_{pair}", t)] - disconnected) for t in lattice.distances]
        results |= {Key(f"connected_{pair}", t): value for t, value in enumerate(connected)}
        for t, (near, far) in enumerate(zip(connected, connected[1:], strict=False)):
            if not near.value > far.value > SIGNAL * estimate(list(far.samples())).error > 0:
                break
            results[Key(f"mass_{pair}", t)] = effective_mass(near / far, lattice.longest / 2 - t)
    return results


def parts_of(key: Key) -> list[Key]:
    """What a connected correlator or an effective mass is made of. Empty for anything else."""
    kind, _, pair = key.observable.partition("_")
    if kind == "mass" and key.distance is not None:
        return [Key(f"connected_{pair}", key.distance + step) for step in (0, 1)]
    if kind == "connected" and f"slab_{pair}" in SLABS:
        return [*(Key(LOOPS[loop]) for loop in dict.fromkeys(pair)), Key(f"slab_{pair}", key.distance)]
    return []


def effective_mass(ratio: Linear, reach: float) -> Linear:
    """The m at which cosh(m · reach) / cosh(m · (reach - 1)) is `ratio`, which must be above 1."""
    # Slow to import, and workers never need it.
    from scipy.optimize import brentq

    def mismatch(mass: float) -> float:
        near, far = mass * reach, mass * (reach - 1)
        return np.logaddexp(near, -near) - np.logaddexp(far, -far) - math.log(ratio.value)

    mass = brentq(mismatch, 0, math.log(2 * ratio.value) + 1)
    slope = reach * math.tanh(mass * reach) - (reach - 1) * math.tanh(mass * (reach - 1))
    return Linear(mass, ratio.delta / (ratio.value * slope))
