"""The step sizes and the starts of a Langevin run, from its scheme, its couplings and its budget.

A "relative step" s is a step size times the fastest rate at which anything relaxes at the point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from comparison.analysis.statistics.extrapolation import Order
from comparison.methods import Options
from langevin.bounds import largest_force, quark_forces
from langevin.schemes import Scheme
from reference import Point, devices
from reference.observables import is_averaged_out
from reference.plain import plain
from reference.sampling import ORDERED_STARTS, Chain, measurement_seconds
from reference.spin_events import sector_fields

# Past this V times the field, the rotated Z(3) sectors carry no weight, and a chain there could only be metastable.
WEAK_FIELD = 10
# Up to this volume slow tunnelling limits the error long before the step size does, so steps are longer by this factor.
SMALL_VOLUME, LONGER_STEPS = 64, 1.5
# In a gauge theory the weight is nearer to a Gaussian, for which the matrix scheme is exact, so steps are longer too.
LONGER_ON_LINKS = 3
# The cap on the rate that the determinant's zeros add in `_fastest_rate`. A higher rate would shorten the steps, and
# leave a large lattice too few independent samples.
FASTEST_AT_ZEROS = 50
# With `Scheme.wide_steps` the bias is b·s²(1 + γs), so its power differs from 2 by about γs. This bounds |γ|, which
# is 0.1 to 0.15 on 10³, whether the lattice is ordered or not.
LARGEST_CURVATURE = 0.2
# In a run of T seconds, the error from not knowing the bias's power goes as s³, and the statistical error as 1/√(sT).
# So the best step goes as T^(-1/7). But new step sizes need new samples. So that most runs can be extended, the steps
# shrink only in jumps: by SHRINKING once T passes FIRST_SECONDS, and again for each tenfold T.
FIRST_SECONDS, SHRINKING = 60, 10 ** (-1 / 7)
# As an estimate, a GPU takes this many times as many steps in a second as one core.
GPU_SPEED = 100
# The error that the uncertainty about the power gives the energy, at the longest steps and in the ordered phase.
SYSTEMATIC_AT_LONGEST = 5e-4


def relative_steps(scheme: Scheme, point: Point, options: Options) -> list[float]:
    """The relative steps of the `scheme` at this `point`.

    They shrink for a long budget in the `options`, but no further than the precision that is asked for needs.
    """
    scheme = scheme.on(point.model)
    # A scan is limited by a budget in seconds, or by a number of samples, whose time is estimated.
    seconds = options.budget or (options.samples or 0) * measurement_seconds(point.lattice.volume)
    if options.device == devices.GPU:
        # These are the seconds that a CPU would need for the same error. One of the GPU's measurements has about a
        # tenth of its sites, since about ten chains share them.
        sites = max(point.lattice.volume, devices.GPU_SITES // 10)
        seconds = GPU_SPEED * (options.budget or 0) or (options.samples or 0) * measurement_seconds(sites)
    decades = math.log10(max(1, seconds / FIRST_SECONDS))
    if options.precision:
        # Each decade multiplies the systematic error by SHRINKING³. The logarithm is the number of decades that bring
        # that error down to half the precision.
        decades = min(decades, math.log(min(1, options.precision / (2 * SYSTEMATIC_AT_LONGEST)), SHRINKING**3))
    steps = scheme.wide_steps if _takes_wide_steps(scheme, point) else scheme.relative_steps
    return [SHRINKING ** math.ceil(decades) * step for step in steps]


def order_of(scheme: Scheme, point: Point, chains: Sequence[Chain]) -> Order:
    """The order of the `scheme`'s bias at this `point`, at the step sizes of these `chains`."""
    scheme = scheme.on(point.model)
    if not _takes_wide_steps(scheme, point):
        return Order(scheme.order, scheme.uncertainty)
    steps = [chain.step for chain in chains]
    # The uncertainty is γs, with s midway between the shortest and the longest relative step.
    return Order(scheme.order, LARGEST_CURVATURE * _fastest_rate(point) * (min(steps) + max(steps)) / 2)


def langevin_chains(point: Point, steps: Sequence[float] | None, relative_steps: Sequence[float]) -> list[Chain]:
    """A chain from each start at this `point`, for each of the `steps`, or if None for each of the `relative_steps`.

    The smallest step decides the error of the limit, so it gets twice the chains.
    """
    if steps is None:
        # A small lattice tunnels slowly between its sectors, and takes LONGER_STEPS. A single site has no neighbours to
        # hold it in a sector, so it keeps the usual steps.
        is_small = 1 < point.lattice.volume <= SMALL_VOLUME and not point.model.is_gauge
        rate = _fastest_rate(point) / (LONGER_STEPS if is_small else 1)
        # The steps name the samples and appear in the tables, so they are rounded to three digits.
        steps = [float(f"{step / rate:.3g}") for step in relative_steps]
    steps = sorted({float(plain(step)) for step in steps})
    # The quarks favour the sector 0 of the centre, unless μ has an imaginary part. That may also bring two to a tie.
    fields = sector_fields(point)
    first, second = np.argsort(-fields, kind="stable")[:2] if point.mu.imag else (0, 1)
    starts = ["disordered", ORDERED_STARTS[first]]
    # U(1) at κ = 0 needs no second sector, since there each configuration is averaged over the loops' common phase.
    lead = min(point.field, fields[first] - fields[second])
    if point.lattice.volume * lead < WEAK_FIELD and not is_averaged_out(point, "polyakov"):
        starts.append(ORDERED_STARTS[second])
    return [Chain(start, step) for step in [steps[0], *steps] for start in starts]


def steps_of(chains: Sequence[Chain]) -> dict[str, Any]:
    """The settings that name the samples of these `chains`. Their number counts only if `--chains` added more."""
    steps = {"steps": sorted({chain.step for chain in chains})}
    # One set from `langevin_chains` holds its first chain twice, since it doubles the smallest step.
    return steps | {"chains": len(chains)} if chains.count(chains[0]) > 2 else steps


def _takes_wide_steps(scheme: Scheme, point: Point) -> bool:
    """Wide steps need a bias that is a power series in the step.

    Tunnelling on a small lattice, and the drift's poles, spoil that with rare events that no step resolves.
    """
    has_poles = point.model.has_zeros or point.model.has_linear_links
    return bool(scheme.wide_steps) and point.lattice.volume > SMALL_VOLUME and not has_poles


def _fastest_rate(point: Point) -> float:
    """The fastest rate at which anything relaxes at the point.

    Without couplings that is the group's Casimir. The action's second derivative adds up to twice `largest_force`.

    At the distance d from a zero of detⁿ the force is n/d, so the largest force F is met at d = n/F. The weight falls
    as dⁿ there, so sites come that close less often for larger n. As a rule of thumb, the step therefore resolves only
    the distance n·d = n²/F. The noise crosses a distance in a time that is its square, which adds the rate (F/n²)².
    """
    group = point.model.group
    at_zeros = [
        (force / species.factor.power**2) ** 2
        for species, force in zip(point.species, quark_forces(point), strict=True)
        if species.factor.has_zeros
    ]
    at_zero = min(max(at_zeros, default=0), FASTEST_AT_ZEROS)
    if not point.model.is_gauge:
        return group.casimir + 2 * largest_force(point) + at_zero
    # A plaquette has 4 links, and their stiffest mode has the rate 16τ. A complex τ takes the links further from the
    # group, which halves the steps. A loop has N_t links, so it moves N_t times as fast as a spin.
    of_plaquettes = (4 * group.casimir + 16 * abs(point.tau)) * (2 if point.tau.imag else 1)
    of_loops = point.lattice.extents[1] * (group.casimir + 2 * sum(quark_forces(point)) + at_zero)
    return max(of_plaquettes, of_loops) / LONGER_ON_LINKS
