"""The step sizes and the starts of a Langevin run, from its couplings and from how far it will go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from langevin.bounds import largest_force, species_force
from reference import Point
from reference.observables import is_averaged_out
from reference.sampling import Chain, measurement_seconds

# Past this V times the field, the rotated Z(3) sectors carry no weight, and a chain there could only be metastable.
WEAK_FIELD = 10
# Up to this volume slow tunnelling limits the error long before the step size does, so steps are longer.
SMALL_VOLUME, LONGER_STEPS = 64, 1.5
# Steps that resolve the zeros any better would leave a large lattice too few independent samples.
FASTEST_AT_ZEROS = 50
# The default scheme on a large lattice with no poles, in units of the fastest relaxation time. The error of the limit
# is least with these at about 20 seconds.
WIDE_STEPS = (0.28, 0.56, 0.84)
# There the bias is b·s²(1 + γs), so its power differs from 2 by about γs. On 10³ in both phases γ is -0.1 to -0.15.
LARGEST_CURVATURE = 0.2
# The uncertainty about the power adds an error as s³, and the noise one as 1/√(sT), so the best step goes as T^(-1/7).
# Steps shrink only once for each tenfold time past the first, so that most runs can be extended.
FIRST_SECONDS, SHRINKING = 60, 10 ** (-1 / 7)
# What that uncertainty leaves of the energy's error at the longest steps, in the ordered phase.
SYSTEMATIC_AT_LONGEST = 5e-4


def shrinking(point: Point, options: Options) -> float:
    """The factor on the automatic steps that suits the budget, or the precision if that comes first."""
    seconds = options.budget or (options.samples or 0) * measurement_seconds(point.lattice.volume)
    decades = math.log10(max(1, seconds / FIRST_SECONDS))
    if options.precision:
        decades = min(decades, math.log(min(1, options.precision / (2 * SYSTEMATIC_AT_LONGEST)), SHRINKING**3))
    return SHRINKING ** math.ceil(decades)


def is_smooth(point: Point) -> bool:
    """Whether the bias is a power series in the step. Tunnelling and poles add rare events that no step resolves."""
    return point.lattice.volume > SMALL_VOLUME and not point.model.has_zeros


def smooth_order(point: Point, chains: Sequence[Chain]) -> Order:
    steps = [chain.step for chain in chains]
    return Order(2, LARGEST_CURVATURE * _rate(point) * (min(steps) + max(steps)) / 2)


def langevin_chains(point: Point, steps: Sequence[float] | None, relative_steps: Sequence[float]) -> list[Chain]:
    """The smallest step decides the error of the limit, so it gets twice the chains."""
    rate = _rate(point) / (LONGER_STEPS if 1 < point.lattice.volume <= SMALL_VOLUME else 1)
    steps = sorted(
        set(map(float, steps)) if steps is not None else [float(f"{own / rate:.3g}") for own in relative_steps]
    )
    weak = point.lattice.volume * point.field < WEAK_FIELD and not is_averaged_out(point, "polyakov")
    starts = ["disordered", "ordered", "rotated"] if weak else ["disordered", "ordered"]
    return [Chain(start, step) for step in [steps[0], *steps] for start in starts]


def _rate(point: Point) -> float:
    """A free loop relaxes at the group's Casimir. The action's second derivative adds up to 2(|u| + |v|)."""
    return point.model.group.casimir + 2 * largest_force(point) + _rate_at_zeros(point)


def _rate_at_zeros(point: Point) -> float:
    """The noise carries a site across the distance d to a zero in the time d², and the force there is n/d.

    The weight keeps sites away as d^n, so for larger n it is enough to resolve n·d.
    """
    with_zeros = [own for own in point.species if own.factor.has_zeros]
    rates = [(species_force(point.model.group, own) / own.factor.power**2) ** 2 for own in with_zeros]
    return min(max(rates, default=0), FASTEST_AT_ZEROS)


def steps_of(chains: Sequence[Chain]) -> dict[str, Any]:
    """The settings that these `chains` stand for. Their number is one only if the study asked for more than usual."""
    steps = {"steps": sorted({chain.step for chain in chains})}
    return steps | {"chains": len(chains)} if chains.count(chains[0]) > 2 else steps
