"""The rare events of flux's ratio estimators, and where the worms' own estimators take over.

The ratios of `flux.site_tables` are far more precise than the worms' histograms, but only if the run meets the
configurations that carry them. In a weak field a site where flux ends is rare, and its ratio is as large as it is
rare. A worm builds that configuration itself, and its tally grows in bounded steps.

`reference.events` needs the probability of each site. With J = Σ τ±ν and neighbours whose loops are p and q, it is

    P(n,m) ∝ W(n,m) (Jq)ⁿ (Jp)ᵐ / (n! m!),

and the same for one pair l, l̄ more, which needs no field, with the weight Σ τ₊ν τ₋ν.

The worms give
    a loop, (Σ L)², the correlators   if a short run of the ratios could miss more than a worm's statistical error
    the energy                        likewise, or if they give both loops and have the smaller error here too
    the density                       by `flux.baryons` if nine tenths of its two terms cancel in a dilute linear model;
                                      if only the links carry μ, and lines that wind round t are too rare to count;
                                      or by `flux.quarks`, if they give a loop and the links carry no μ
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from flux import baryons
from flux.schedule import configurations_for, snapshots_for, steps_for
from flux.site_tables import SiteTables
from flux.weights import one_site_loops, site_weights, table_size
from reference import Point
from reference.events import HARMLESS, MISSED, Events, Site
from reference.models.observables import linear_density
from reference.observables import MOMENTS

# The measurements of the shortest run that can give a verdict.
SHORTEST_RUN = 200
# A worm's estimate has about the relative error of a count of one event in this many steps.
STEPS_FOR_AN_EVENT = 10
# The pair worm's energy is this many times rougher. Its (Σ L)² needs every separation, and is so by √V times this.
PAIRS_ROUGHER = 5
# The pair worm gives the energy only while the baryons that it may miss hold less of it than this.
FEW_BARYONS = 0.05
CONNECTED = ("subtracted_pq", "subtracted_pp", "subtracted_qq")


class Estimators(NamedTuple):
    """One value for each group of measurements that share an estimator.

    `density` is for the worms' count of quarks and of flux along t, and `baryons` for `flux.baryons`.
    """

    polyakov: Any
    polyakov_conj: Any
    polyakov_squared: Any
    energy: Any
    correlators: Any
    baryons: Any
    density: Any

    @property
    def any_moment(self) -> bool:
        """Whether flux is so rare that a worm gives a loop or the energy."""
        return bool(np.any([self.polyakov, self.polyakov_conj, self.polyakov_squared, self.energy]))

    def of(self, measurement: str) -> Any:
        if measurement == "density":
            return self.density | self.baryons
        return getattr(self, {"energy_squared": "energy"}.get(measurement, measurement), self.correlators)


def events_of_ratios(point: Point, polyakov: float = 0, polyakov_conj: float = 0) -> dict[str, Events]:
    """By measurement. Without the true loops, the rates are lower limits."""
    size, scale, lattice = table_size(point), point.model.group.largest_loop, point.lattice
    # In U(1), μ stretches one loop's mean far past the unit circle, and shrinks the other.
    largest = scale if point.model.group.has_baryons else math.inf
    p, q = np.clip([polyakov, polyakov_conj], one_site_loops(point), largest)
    counts, fields = np.arange(size), scale * point.neighbour_coupling * np.array([[q], [p]])
    log_legs = np.add.outer(*(xlogy(counts, fields) - gammaln(counts + 1)))
    with np.errstate(divide="ignore"):
        with_pair = np.log(scale**2 * _pairs_on_links(point)) + log_legs[:-1, :-1]
        log_legs[1:, 1:] = np.logaddexp(log_legs[1:, 1:], with_pair)
        log_weights = (log_legs + np.log(site_weights(point, size))).ravel()
    weights = np.exp(log_weights - log_weights.max())
    met = weights > 1e-150 * weights.max()
    ratios, _, terms = SiteTables.of(point, size)
    p, q, pq, pp, qq = (table[met] for table in ratios)
    _, _, minus_action, _, action_contact, density, *_ = terms[met].T
    site = Site(weights[met] / weights.sum(), p, q, minus_action, density, (pq, pp, qq), action_contact)
    found = site.events(point)
    if point.link_asymmetry > 1:
        # Flux can then run forwards alone: round t, or as a baryon on one link. It carries charge, and has no more
        # units than the lattice has.
        group, coupling = point.model.group, point.neighbour_coupling
        fewest = min(lattice.extents[-1], group.baryon if group.has_baryons else math.inf)
        forwards = Events.of(
            np.array(max(lattice.extents[-1], group.baryon) / lattice.volume), np.array(scale**2 * coupling)
        )
        found["density"] = found["density"].joined(forwards.times(abs(point.model.link_charge)))
        forwards = forwards._replace(parts=forwards.parts * min(1, coupling) ** (fewest - 1))
        found["energy"] = found["energy"].joined(forwards)
        found["energy_squared"] = found["energy_squared"].joined(forwards.times(forwards.sizes.max(initial=0)))
    return found


def configurations_in(point: Point, measurement: str) -> int:
    """Those from which the ratios give it, in one measurement."""
    return (configurations_for if measurement in MOMENTS else snapshots_for)(point.lattice)


def left_to_worms(point: Point, polyakov: float = 0, polyakov_conj: float = 0, share: float = 1) -> Estimators:
    """Whether a short run could miss more of a ratio than a harmless share of its error, and than a worm's error.

    `share` is that of its time which the run spends in the phase that has these loops.
    """
    alone = one_site_loops(point)
    p, q = np.maximum([polyakov, polyakov_conj], alone)
    if point.uncoupled:
        return Estimators(*[False] * len(Estimators._fields))
    events, length = events_of_ratios(point, p, q), share * SHORTEST_RUN
    precision = math.sqrt(STEPS_FOR_AN_EVENT / (length * steps_for(point.lattice)))

    def is_rare(name: str, value: float) -> bool:
        count = length * configurations_in(point, name)
        # Without a field no site is charged, and only a worm can bring L or L* to one.
        return not value or events[name].unseen(count) > max(HARMLESS * events[name].error(count), precision * value)

    # The energy and (Σ L/V)² to leading order. They serve only as scales.
    energy = point.neighbour_coupling * (point.tau / 2 + p * q) + point.field * min(p, q)
    square = PAIRS_ROUGHER * math.sqrt(point.lattice.volume) * (p * p + q / point.lattice.volume)
    correlators = any(map(is_rare, CONNECTED, (p * q, p * p, q * q)))
    loops = is_rare("polyakov", p), is_rare("polyakov_conj", q), is_rare("polyakov_squared", square)

    def is_rough(name: str, value: float) -> bool:
        count = length * configurations_in(point, name)
        return events[name].unseen(count) + events[name].error(count) > precision * value

    # Where the pair worm runs in any case, or so much cancels as in the density, noise alone is a reason.
    energy *= (asymmetry := point.link_asymmetry)
    energy_by_worm = is_rare("energy", energy) or all(loops[:2]) and is_rough("energy", PAIRS_ROUGHER * energy)
    by_baryons = baryons.are_better(point, p, q) and is_rough("density", abs(linear_density(point, *alone)))
    density = any(loops[:2])
    if asymmetry > 1:
        energy_by_worm &= forward_baryons(point) < FEW_BARYONS * _pairs_on_links(point)
        is_winding = not point.model.group.has_baryons and not any(own.charge and own.h for own in point.species)
        # A wrong guess costs precision or the status `ok`, and never the value.
        windings = point.forward_weight ** point.lattice.extents[-1] * SHORTEST_RUN * configurations_for(point.lattice)
        density = is_winding and windings < (MISSED / HARMLESS) ** 2
    return Estimators(*loops, energy_by_worm, correlators, by_baryons, density)


def forward_baryons(point: Point) -> float:
    """Their part of -S/V to leading order: B units on one link along t, in excess of those that run backwards.

    The pair worm's weights are even in t, so it builds them too seldom.
    """
    group = point.model.group
    if point.uncoupled or not group.has_baryons:
        return 0.0
    forward, backward = ((point.tau * factor) ** group.baryon for factor in point.link_factors[-2:])
    return abs(forward - backward) * group.moment(group.baryon, 0) ** 2 / math.factorial(group.baryon - 1)


def has_many_pairs(point: Point) -> bool:
    """Whether even a short run meets so many pairs l, l̄ that those it misses do no harm."""
    expected = _pairs_on_links(point) / 2 * point.lattice.volume * SHORTEST_RUN * configurations_for(point.lattice)
    return bool(expected > (MISSED / HARMLESS) ** 2)


def _pairs_on_links(point: Point) -> float:
    """Σ 2τ₊ν τ₋ν, the part of -S/V from pairs l, l̄ to leading order."""
    return 2 * point.tau**2 * np.reshape(point.link_factors, (-1, 2)).prod(axis=1).sum()
