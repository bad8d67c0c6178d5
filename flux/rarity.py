"""Which estimator each observable can rely on.

The ratios of `flux.estimators` are far more precise than the worms' histograms, but only if the run meets the
configurations that carry them. In a weak field a site where flux ends is rare, and its ratio is as large as it is
rare. A run that never meets one has a small error about a wrong value. So we predict how often each estimator's
rarest relevant configuration turns up, and use the worms where that is too seldom. A worm builds the configuration
itself, and its tally grows in bounded steps, so what it has not seen is smaller than its error.

The predictions for baryons are for a group whose centre is Z(3).
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from flux.schedule import snapshots_for, turns_for
from flux.weights import one_site_loops
from reference import Point

# Below this ⟨L⟩ of a single site, a product of two ratios is so much larger than one that it counts as its own kind.
HEAVY_TAIL = 0.2
# With this many events in a measurement, the shortest run that can give a verdict meets enough of them.
EVENTS_IN_A_MEASUREMENT = 0.4
# Where the worms give both loops, they also give a smaller error than counting fewer links than this does.
FEW_LINKS = 30
# A lattice counts as ordered once its loop passes this share of the largest. The jump at the transition ends near it.
ORDERED = 0.4
# With more quarks and antiquarks than this on the whole lattice, their steps of three no longer show.
MANY_QUARKS = 20
# Twice the squared skewness of a Gaussian's square, which every estimate of a variance has to live with.
USUAL_SKEW = 16


class Estimators(NamedTuple):
    """One value for each group of measurements that share an estimator."""

    polyakov: Any
    polyakov_conj: Any
    polyakov_squared: Any
    energy: Any
    correlators: Any

    def of(self, measurement: str) -> Any:
        if measurement == "density":
            # Where it is measured, it rests on the configurations of both loops. This is for choices, not for counts.
            return self.polyakov | self.polyakov_conj
        return getattr(self, {"energy_squared": "energy"}.get(measurement, measurement), self.correlators)


def expected_events(point: Point, polyakov: float = 0, polyakov_conj: float = 0) -> Estimators:
    """How often one measurement meets the rare configurations on which each ratio estimator rests.

    Flux that ends on a site gives it the weight of a single site's loop, and the rest of the lattice the true loop's.
    Without the true loops, the result is a lower limit.
    """
    if point.uncoupled:
        return Estimators(*[math.inf] * len(Estimators._fields))
    lattice, (alone, alone_conj) = point.lattice, one_site_loops(point)
    polyakov, polyakov_conj = max(alone, polyakov), max(alone_conj, polyakov_conj)
    # Stronger links in time add no events to the correlators in space.
    coupling, turns = min(2 * lattice.dimension * point.tau, point.neighbour_coupling), turns_for(lattice)
    # The shares of sites on which the ratios for L and for L* are large.
    for_loop, for_conj = coupling * alone_conj * polyakov, coupling * alone * polyakov_conj
    anywhere, rarer = lattice.volume * for_loop, min(for_loop, for_conj)
    # A product of two ratios needs two such sites.
    twice = min(1, anywhere) if alone_conj < HEAVY_TAIL else 1
    on_a_line = min(1, len(lattice.long_axes) * rarer) if min(alone, alone_conj) < HEAVY_TAIL else 1
    links = turns * lattice.volume * coupling * (point.tau / 2 + polyakov * polyakov_conj)
    pairs = snapshots_for(lattice) * lattice.volume * rarer * on_a_line
    return Estimators(turns * anywhere, turns * lattice.volume * for_conj, turns * anywhere * twice, links, pairs)


def baryons_met(point: Point, polyakov: float, polyakov_conj: float, measurements: int, error: float) -> float:
    """How many baryons on three separate sites a run has met. Infinite if they add less than the density's `error`.

    In a weak field most flux joins a quark to an antiquark, and those cancel in the density. The ratios sum over
    baryons on one or two sites. The rest, a site and two neighbours joined by flux, must turn up in the run.
    """
    lattice, (alone, alone_conj) = point.lattice, one_site_loops(point)
    two_links = sum(map(math.prod, itertools.combinations(point.link_factors, 2)))
    joined = two_links * point.tau**2 if lattice.volume >= 3 else 0
    baryons, antibaryons = joined * alone_conj * polyakov_conj**2, joined * alone * polyakov**2
    # At μ = 0 the two cancel, and differ here only by the noise of the measured loops.
    if point.mu == 0 or 3 * abs(baryons - antibaryons) <= error:
        return math.inf
    sites = measurements * turns_for(lattice) * lattice.volume
    # The prediction is too high on a small ordered lattice, so count from the noise too: n baryons give 3√n/sites.
    return min(sites * abs(baryons + antibaryons), (error * sites / 3) ** 2)


def susceptibility_events(point: Point, polyakov: float, polyakov_conj: float, energy: float, visits: float) -> float:
    """How many like events would skew the susceptibility as much as the quarks of an ordered lattice do.

    With the loop m, n quarks and n̄ antiquarks weigh (Vmh)ⁿ (Vmh̄)ⁿ̄ / (n! n̄!) if 3 divides n - n̄. The ratios estimate
    Σ L by n/h, and the susceptibility by (n - ⟨n⟩)² - n. Near ⟨n⟩ = 1 that is the same for no baryon and for one, so a
    run that misses the rare second baryon has a wrong value and almost no error.
    `visits` is ⟨L⟩² over its variance, and shows how often the run drew n anew.
    """
    lattice, largest, (alone, alone_conj) = point.lattice, point.model.group.largest_loop, one_site_loops(point)
    of_quarks = sum(own.filling for own in point.species) + alone_conj * polyakov + alone * polyakov_conj
    loop = math.sqrt(np.clip((-energy - of_quarks) / point.neighbour_coupling, 0, largest**2))
    quarks, antiquarks = lattice.volume * loop * np.array([alone_conj, alone])
    if not (loop > ORDERED * largest and quarks > 0 and quarks + antiquarks < MANY_QUARKS):
        return math.inf
    n = np.arange(3 * MANY_QUARKS)
    of_n, of_anti = (np.cumprod(np.append(1, mean / n[1:])) for mean in (quarks, antiquarks))
    shares = of_n * np.bincount(n % 3, of_anti)[n % 3]
    shares /= shares.sum()
    mean = shares @ n
    estimator = (n - mean) ** 2 - n
    estimator -= shares @ estimator
    skew = (shares @ estimator**3) ** 2 / (shares @ estimator**2) ** 3
    draws = visits * (shares @ (n - mean) ** 2) / mean**2
    # The mean of k like events has the squared skewness 1/k.
    return float(draws / skew) if skew > USUAL_SKEW else math.inf


def left_to_worms(events: Estimators) -> Estimators:
    """Whether the worms give each group, if a measurement has this many events."""
    rare = Estimators(*(count < EVENTS_IN_A_MEASUREMENT for count in events))
    return rare._replace(energy=rare.energy or rare.polyakov and rare.polyakov_conj and events.energy < FEW_LINKS)
