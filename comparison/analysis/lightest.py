"""The lightest mass of a sampled method, as a complex number: which distances to fit, and what that choice leaves open.

1. `fits` gives the mass from each first distance on, at one step size. Its keys have that distance.
2. `best_range` takes those fits at zero step, and chooses the one whose error is least once the range's is added.

Both parts of a mass have the same error, which is that of the complex number. `two_states` has the fit itself.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparison.analysis.history import History
from comparison.analysis.masses import LOOPS, sites_summed
from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.control_variates import BINS_FOR_EACH, in_bins
from comparison.analysis.statistics.gamma import Estimate
from comparison.analysis.statistics.linear import Linear
from comparison.analysis.two_states import Range, fitted, pairs_at
from comparison.analysis.unseen import LARGEST_SHARE
from reference import Point
from reference.action import log_factor
from reference.observables import Key, as_complex
from reference.statuses import Status

# The most distances in one fit. Each one more adds little, and needs more samples for the covariance.
LONGEST_RANGE = 10
# The correlations between distances are measured on bins of this many tau_int.
BIN_IN_TAU = 4
# A mass is `ok` only if its error is below this share of its real part.
LARGEST_ERROR = 0.2
# Another sector is a state of its own where it is this many times rarer than the quarks alone would make it.
HELD_BY_LINKS = 3


class FittedMass(NamedTuple):
    """A complex `mass`, and an estimate of its real part, whose error and status hold for both parts."""

    mass: complex
    real: Estimate

    def estimates(self, distance: int | None = None) -> Estimates:
        """Its two parts, under keys with this `distance`."""
        return {Key("mass", distance): self.real, Key("mass_imag", distance): replace(self.real, value=self.mass.imag)}


def fits(point: Point, correlators: Mapping[Key, Linear], estimates: Estimates, warm: History) -> Estimates:
    """`mass` and `mass_imag` from each first distance on, until the signal is lost.

    Args:
        point: Where the chains ran.
        correlators: The connected correlators, with their fluctuations.
        estimates: Their errors and statuses.
        warm: The history that they were measured on.
    """
    found: Estimates = {}
    # On a ring whose links μ favours in one direction, ⟨L L*⟩ and ⟨L* L⟩ differ, and only their mean is measured.
    if point.uncoupled or (point.lattice.dimension == 1 and point.link_asymmetry > 1):
        return found
    # The fits end at correlators that are missing, constant or not finite, or that no two states can give.
    with suppress(KeyError, ValueError, ArithmeticError), np.errstate(all="ignore"):
        for first in point.lattice.distances[:-1]:
            fit = _fit_from(first, point, correlators, estimates, warm)
            found |= fit.estimates(first)
            if first and not _is_sharp(fit.real):
                break
    return found


def _fit_from(
    first: int, point: Point, correlators: Mapping[Key, Linear], estimates: Estimates, warm: History
) -> FittedMass:
    """The fit from the `first` distance to as far as the correlators are `ok`, and the samples allow."""
    distances = point.lattice.distances[first : first + LONGEST_RANGE]
    shortest = Range(point, distances[:3])
    needed = {key: estimates[key] for key in shortest.parts()}
    size = math.ceil(BIN_IN_TAU * np.nanmax([0.5, *(part.tau_int / warm.bin for part in needed.values())]))
    count = len(warm.chains) * (warm.length // size)
    # Two distances fix the parameters. Each further one adds residuals, and each of those needs bins.
    spare = count / (BINS_FOR_EACH * len(Range(point, distances[:1]).parts()))
    longer = (Range(point, distances[:length]) for length in range(min(len(distances), 2 + int(spare)), 3, -1))
    span = next((span for span in longer if all(estimates[key].is_ok for key in span.parts())), shortest)

    bins = in_bins(np.dstack([correlators[key].delta for key in span.parts()]), size).reshape(count, -1)
    mass, error = fitted(span, [estimates[key] for key in span.parts()], bins)
    real = Estimate(mass.real, error)
    # An entry near zero is `rare` for its own size, though its error has the bound on what the run may have missed.
    # Here that bound need only be small beside the whole matrix.
    harmless = LARGEST_SHARE * max(abs(part.value) for part in needed.values())
    for key, part in needed.items():
        if not (part.status == Status.RARE and part.measured and part.error < harmless):
            real = real.resting_on(part, f"in {key}")
    return FittedMass(mass, real if spare >= 1 else real.flagged(Status.SHORT, "the covariance needs more samples"))


def _is_sharp(mass: Estimate) -> bool:
    return mass.error < LARGEST_ERROR * mass.value


def best_range(point: Point, limits: Estimates) -> Estimates:
    """`mass` and `mass_imag` at this `point`, from the `limits` at zero step of its means and of what `fits` gave."""
    by_first = []
    for first in range(sum(key.observable == "mass" for key in limits)):
        real, imaginary = limits[Key("mass", first)], limits[Key("mass_imag", first)]
        # Of a conjugate pair we give the upper one. An extrapolation may have passed zero.
        mass = complex(real.value, imaginary.value if point.is_complex else max(0, imaginary.value))
        by_first.append(
            FittedMass(mass, replace(real, error=max(real.error, imaginary.error)).resting_on(imaginary, "mass"))
        )
    if not by_first:
        return {}
    # A judged file may have measured its loops apart from its correlators. The largest loop then bounds them.
    values = dict.fromkeys(map(Key, LOOPS.values()), point.model.group.largest_loop)
    values |= as_complex(point, {key: result.value for key, result in limits.items()})
    with np.errstate(all="ignore"):
        candidates = [_with_range_error(point, values, by_first, first) for first in range(len(by_first))]
    sound = [fit for fit in candidates if fit.real.is_ok]
    return min(sound, key=lambda fit: fit.real.error, default=candidates[0]).estimates()


def _with_range_error(
    point: Point, values: Mapping[Key, complex], by_first: list[FittedMass], first: int
) -> FittedMass:
    """The fit from this `first` distance, with an error that includes the states which it leaves out."""
    mass, real = by_first[first]
    # Later ranges must agree within three of their errors.
    later = max(abs(other.mass - mass) - 3 * other.real.error for other in by_first[first:])
    # A state that winds round the axis has the weight exp(-mn), and adds a constant of up to about |L|² times that.
    loops = abs(values[Key("connected_pq", 0)]) + 2 * abs(values[Key("polyakov")] * values[Key("polyakov_conj")])
    signal = max(abs(values[Key(f"connected_{pair}", first + 1)]) for pair in pairs_at(point))
    winding = np.exp(-mass.real * point.lattice.long_extent) * loops / signal
    hidden = max((abs(mass - other) for other in _hidden_masses(point, values) if other.real < mass.real), default=0)

    systematic = math.hypot(max(_heavier_states(point, by_first, first), later), winding, hidden)
    result = replace(real, error=math.hypot(real.error, systematic), systematic=systematic)
    # Much of the change from one range to the next may be noise.
    is_noisy = 2 * real.error > LARGEST_ERROR * real.value
    status = Status.SHORT if is_noisy else Status.TRUNCATION
    return FittedMass(
        mass, result if _is_sharp(result) else result.flagged(status, "no range of distances fixes the mass")
    )


def _heavier_states(point: Point, by_first: list[FittedMass], first: int) -> float:
    """How far heavier states may have moved the fit from this `first` distance."""
    mass = by_first[first].mass
    if first == 0:
        # No earlier fit shows them. They enter by higher orders of the hop exp(-m), and in a continuous group by a
        # site's higher characters, which a link couples to the loops at the order τ.
        return max(np.exp(-mass.real), max(map(abs, point.link_couplings)) if point.model.group.continuous else 0)
    if first == 1 and _has_only_two_states(point):
        return 0
    # What they add falls by about exp(-m) a step, so the last change bounds the sum of all later ones.
    return abs(mass - by_first[first - 1].mass) * max(1, 1 / np.expm1(mass.real))


def _has_only_two_states(point: Point) -> bool:
    """Whether the transfer matrix has no more beside the vacuum: on a ring of Z(3), or with linear links."""
    return point.lattice.dimension == 1 and (point.model.has_linear_links or not point.model.group.continuous)


def _hidden_masses(point: Point, values: Mapping[Key, complex]) -> list[complex]:
    """About the masses of the states that have next to no weight in the correlators, though they may be the lightest.

    Most are ordered loops that are turned by a phase of the centre, which the loops reach only by tunnelling. Such a
    state costs each plane what the quarks' factors lose by the turn.
    """
    model, group = point.model, point.model.group
    if model.has_linear_links and not group.has_baryons and max(map(abs, point.link_couplings)) >= 1:
        # Flux then fills the links in one of two directions, and no single loop turns it round.
        return [0]
    if _has_only_two_states(point):
        return []
    p, q, variance = (values[key] for key in (Key("polyakov"), Key("polyakov_conj"), Key("connected_pq", 0)))
    area = sites_summed(point, Key("connected_pq", 0))
    logs = area * log_factor(point.species, p * group.centre, q / group.centre, np)
    costs = logs[0] - logs[1:]
    # If the links did not hold a plane in place, it would be turned with the odds exp(-cost), and add this variance.
    if_free = area * abs(p * q * (1 - group.centre[1:]) ** 2 * np.exp(-costs))
    return list(costs[if_free > HELD_BY_LINKS * abs(variance)])
