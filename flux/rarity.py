"""The rare events of flux's ratio estimators, and where the worms' own estimators take over.

The ratios of `flux.site_tables` are far more precise than the worms' histograms, but only if the run meets the
configurations that carry them. In a weak field a site where flux ends is rare, and its ratio is as large as the site is
rare. A worm builds that configuration itself, and its tally grows in bounded steps.

`reference.events` says how much a run may have missed, from the probability of each state of a site. With J = Σ τ±ν
and neighbours whose loops are p and q, that is

    P(n,m) ∝ W(n,m) (Jq)ⁿ (Jp)ᵐ / (n! m!),

plus the same for one pair l, l̄ more, which needs no field and has the weight Σ τ₊ν τ₋ν. Linear links allow
only n + m ≤ 2d, and a closed line of flux takes the place of the pair. See `lines_of_flux`.

The worms give a loop, (Σ L)², the correlators or the energy if a short run of the ratios could miss more of it than a
worm's statistical error. They also give the energy if they give both loops, and their energy has the smaller error.

The worms give the density in three cases:

1. With dilute linear quarks, nine tenths of its terms in ⟨L⟩ and ⟨L*⟩ cancel. See `flux.baryons`.
2. Only the links carry μ, and lines that wind round t are too rare for the ratios to count.
3. The links carry no μ, and the worms give a loop. See `flux.quarks`.

`flux/__init__.py` defines the words unit, leg, worm, ratios, target and linear.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax, xlogy

from flux import baryons
from flux.schedule import configurations_for, snapshots_for, steps_for
from flux.site_tables import SiteTables
from flux.weights import one_site_loops, site_weights, table_size
from reference import Model, Point
from reference.events import HARMLESS, MISSED, Events, Site
from reference.models.observables import linear_density
from reference.observables import MOMENTS

# The measurements of the shortest run that can give a verdict.
SHORTEST_RUN = 200
# A run that expects this many events of a kind cannot miss enough of them to matter. With k events it may miss
# MISSED, and its error is √k events, so the harmless share needs MISSED ≤ HARMLESS · √k.
MANY_EVENTS = (MISSED / HARMLESS) ** 2
# A worm's estimate has about the relative error of a count of one event in this many steps.
STEPS_FOR_AN_EVENT = 10
# The pair worm's energy is this many times noisier than such a count. Its (Σ L)² needs every displacement, and so is
# noisier by another factor of √V.
PAIRS_NOISIER = 5
# The pair worm gives the energy only while the baryons that it may miss hold less than this share of the energy
# of the pairs l, l̄.
FEW_BARYONS = 0.05
# A change that takes this many tries still comes hundreds of times in the shortest run.
MOST_TRIES = 1000
# A pair worm stays open for a time that grows as the square of a loop's mean. At this mean, a round takes a second.
LARGEST_LOOP = 2500
# With a smaller loop than this, as in cold matter, the states that carry the ratios are too light for the tables.
FAINTEST = 1e-70


class Estimators(NamedTuple):
    """Whether the worms give each group of measurements. The ratios give the others. The order is stored.

    `baryons` is for the density of `flux.baryons`, and `density` for the worms' count of quarks and of flux along t.
    Each value is a bool, or an array of them by target.
    """

    polyakov: Any = False
    polyakov_conj: Any = False
    polyakov_squared: Any = False
    energy: Any = False
    correlators: Any = False
    baryons: Any = False
    density: Any = False

    @property
    def any_moment(self) -> bool:
        """Whether flux is so rare that a worm gives a loop, its square or the energy."""
        # Those are the first four fields.
        return bool(np.any(self[:4]))

    @property
    def both_loops(self) -> bool:
        """Whether the field is so weak that the worms give L and L*."""
        return self.polyakov & self.polyakov_conj

    def of(self, measurement: str) -> Any:
        """Whether the worms give the `measurement` of this name. Any name but a moment's counts as a correlator."""
        moments = self._asdict() | {"energy_squared": self.energy, "density": self.density | self.baryons}
        return moments.get(measurement, self.correlators)


def left_to_worms(point: Point, polyakov: float = 0, polyakov_conj: float = 0, share: float = 1) -> Estimators:
    """The choice of estimators, by the rules at the top of this file.

    Args:
        point: Where the run is.
        polyakov: ⟨L⟩, if it is known yet.
        polyakov_conj: ⟨L*⟩, likewise.
        share: The part of its time that the run spends in the phase which has these loops.
    """
    if point.uncoupled:
        return Estimators()
    if _has_forbidden_sites(point.model):
        # The energy and the density only count what a configuration has, so their ratios still hold.
        return Estimators(polyakov=True, polyakov_conj=True, polyakov_squared=True, correlators=True)
    # The loops of a site without neighbours are lower limits, and stand in until the run has measured its own.
    alone = one_site_loops(point)
    p, q = np.maximum([polyakov, polyakov_conj], alone)
    events, length = events_of_ratios(point, p, q), share * SHORTEST_RUN
    worm_precision = math.sqrt(STEPS_FOR_AN_EVENT / (length * steps_for(point.lattice)))

    def is_rare(name: str, value: float) -> bool:
        """Whether the ratios could miss more than a harmless share of their error, and more than a worm's error."""
        count = length * configurations_in(point, name)
        # Without a field no site is charged, and only a worm can bring L or L* to one. A faint field is like none.
        if not value or (min(alone) < FAINTEST and name != "energy"):
            return True
        return events[name].unseen(count) > max(HARMLESS * events[name].error(count), worm_precision * value)

    def is_noisy(name: str, value: float) -> bool:
        """Whether the ratios are less precise than a worm, with all that they could miss."""
        count = length * configurations_in(point, name)
        return events[name].unseen(count) + events[name].error(count) > worm_precision * value

    # The next two are rough scales, which times `worm_precision` give a worm's error.
    volume = point.lattice.volume
    # The energy has terms from pairs l, l̄, from links between the mean loops, and from the field. The pair worm sees
    # the stronger of τ₊t and τ₋t more rarely by their ratio, which raises its error.
    energy = (point.neighbour_coupling * (point.tau / 2 + p * q) + point.field * min(p, q)) * point.link_asymmetry
    # (Σ L/V)² is p² from two sites, and about q/V from one, since L² contains L* in SU(3).
    square = PAIRS_NOISIER * math.sqrt(volume) * (p * p + q / volume)
    loops = is_rare("polyakov", p), is_rare("polyakov_conj", q)
    # Where the pair worm runs in any case, noise alone is a reason to use it.
    energy_by_worm = is_rare("energy", energy) or (all(loops) and is_noisy("energy", PAIRS_NOISIER * energy))
    density_by_worm = any(loops)
    if point.link_asymmetry > 1:
        # The links along t carry μ. FEW_BARYONS and case 2 at the top of this file then apply.
        energy_by_worm &= forward_baryons(point) < FEW_BARYONS * _pairs_on_links(point)
        density_by_worm = _rests_on_few_windings(point)
    if point.model.has_linear_links:
        # The pair worm counts only the share of its visits that find the link empty, so its error goes as the root of
        # that share. It can beat the ratios only at its full rate, which it has where the worms give both loops.
        of_links = PAIRS_NOISIER * math.sqrt(lines_of_flux(point, p, q).parts.sum() * on_neighbours(point, p, q))
        energy_by_worm = all(loops) and is_rare("energy", of_links + point.field * min(p, q))
        density_by_worm &= energy_by_worm or not point.model.link_charge
    return Estimators(
        *loops,
        polyakov_squared=is_rare("polyakov_squared", square),
        energy=energy_by_worm,
        correlators=any(map(is_rare, ("subtracted_pq", "subtracted_pp", "subtracted_qq"), (p * q, p * p, q * q))),
        baryons=baryons.are_better(point, p, q) and is_noisy("density", abs(linear_density(point, *alone))),
        density=density_by_worm,
    )


def events_of_ratios(point: Point, polyakov: float, polyakov_conj: float) -> dict[str, Events]:
    """The events that carry each ratio estimator, by its name.

    Args:
        point: Where the run is.
        polyakov: ⟨L⟩. If it is too small, the rates are lower limits.
        polyakov_conj: ⟨L*⟩, likewise.
    """
    group, lattice, size = point.model.group, point.lattice, table_size(point)
    scale, coupling = group.largest_loop, point.neighbour_coupling
    # In U(1), μ stretches one loop's mean far past the unit circle, and shrinks the other.
    loops = np.clip([polyakov, polyakov_conj], one_site_loops(point), scale if group.has_baryons else math.inf)

    # P(n,m), as at the top of this file. A leg L here has a leg L* on the neighbour, so n goes with q and m with p.
    counts = np.arange(size)
    log_legs = np.add.outer(*(xlogy(counts, scale * coupling * loop) - gammaln(counts + 1) for loop in loops[::-1]))
    without_field = lines_of_flux(point, 0, 0).parts.sum() if point.model.has_linear_links else _pairs_on_links(point)
    with np.errstate(divide="ignore"):
        with_pair = np.log(scale**2 * without_field) + log_legs[:-1, :-1]
        log_legs[1:, 1:] = np.logaddexp(log_legs[1:, 1:], with_pair)
        if point.model.has_linear_links:
            log_legs[np.add.outer(counts, counts) > 2 * lattice.dimension] = -np.inf
        probabilities = softmax(log_legs + np.log(site_weights(point, size))).ravel()
    # No run meets the states that are less likely than this.
    met = probabilities > 1e-150 * probabilities.max()

    ratios, _, terms = SiteTables.of(point, size)
    p, q, *products = np.array(ratios)[:, met]
    _, _, minus_action, _, action_contact, density, *_ = terms[met].T
    events = Site(probabilities[met], p, q, minus_action, density, tuple(products), action_contact).events(point)

    if point.model.has_linear_links:
        lines = charged = lines_of_flux(point, *loops)
        squares = Events(lines.sizes**2, lines.sizes * lines.parts)
    elif point.link_asymmetry > 1:
        # The links along t carry μ, so flux can run forwards alone: as a line round t, or as a baryon on one link.
        # Such an event has N_t units, the extent in t, or a baryon's, and the larger is taken. It carries charge. Its
        # part of the mean is at most all of N/V, which `flux.weights.links_at_most` bounds.
        time = lattice.extents[-1]
        charged = Events.of(np.array(max(time, group.baryon) / lattice.volume), np.array(scale**2 * coupling))
        # For the energy that bound is sharpened by a factor J for each unit after the first.
        fewest_units = min(time, group.baryon) if group.has_baryons else time
        lines = charged._replace(parts=charged.parts * min(1, coupling) ** (fewest_units - 1))
        # An event of size Δ has the size Δ² in the square, which is at most Δ times the largest size.
        squares = lines.times(lines.sizes.max(initial=0))
    else:
        return events
    more = {"density": charged.times(abs(point.model.link_charge)), "energy": lines, "energy_squared": squares}
    return events | {name: events[name].joined(more[name]) for name in more}


def lines_of_flux(point: Point, p: float, q: float) -> Events:
    """A bound on the events in N/V on linear links, where all flux forms lines that come and go as a whole.

    A line is closed, or else the field absorbs both of its ends. Where links are mostly full, its absence is the event.

    Args:
        point: Where the run is.
        p: About ⟨L⟩.
        q: About ⟨L*⟩.
    """
    lattice = point.lattice
    # A line goes on in any direction but back. With real loops, each of its units can point either way.
    onward = point.neighbour_coupling - min(point.link_couplings, default=0)
    onward = min(1, onward * (2 if point.model.group.has_real_loops else 1))
    # The shortest closed line winds round the lattice, or else round a square.
    shortest = min(*lattice.extents, 4) if lattice.dimension > 1 else lattice.volume
    lengths = np.arange(1, max(lattice.longest, 2 * lattice.dimension) + 1)
    return Events.of(lengths / lattice.volume, 2 * onward**lengths * (lengths * abs(p * q) + (lengths >= shortest)))


def on_neighbours(point: Point, p: float, q: float) -> float:
    """About Σ τ±ν ⟨L_x L*_{x±ν}⟩ at this `point`, where the loops are `p` and `q` and flux is rare."""
    return point.neighbour_coupling * (max(point.link_couplings, default=0) + abs(p * q))


def configurations_in(point: Point, measurement: str) -> int:
    """The configurations from which the ratios make one `measurement` of this name, at this `point`."""
    return configurations_for(point.lattice) if measurement in MOMENTS else snapshots_for(point.lattice)


def forward_baryons(point: Point) -> float:
    """The part of -S/V at this `point` from baryons on one link along t, less those that run backwards.

    It is to leading order. The pair worm's extra weights c are even in t, so it builds such baryons too seldom.
    """
    group = point.model.group
    if point.uncoupled or not group.has_baryons or point.model.has_linear_links:
        return 0.0
    forward, backward = ((point.tau * factor) ** group.baryon for factor in point.link_factors[-2:])
    # b units on one link weigh τ^b/b! times I(b|0) at either end, and they add b to N.
    return abs(forward - backward) * group.moment(group.baryon, 0) ** 2 / math.factorial(group.baryon - 1)


def has_many_pairs(point: Point) -> bool:
    """Whether even a short run at this `point` meets so many pairs l, l̄ that those which it misses do no harm."""
    # Each pair adds 2 to -S.
    return _are_many(point, _pairs_on_links(point) / 2 * point.lattice.volume)


def freezes(point: Point) -> bool:
    """Whether lines of flux that wind round the lattice would keep their direction for a whole run at this `point`.

    That happens on full linear links in U(1). With no baryons, a head cannot reverse a unit unless the field helps. The
    worms must empty a whole line before they can fill it the other way, which takes about τ^extent tries.
    """
    if point.model.group.has_baryons or not point.model.has_linear_links:
        return False
    weaker = np.minimum(point.link_couplings[0::2], point.link_couplings[1::2])
    is_full = weaker > MOST_TRIES ** (1 / np.array(point.lattice.extents))
    # A reversed unit leaves two charges on each of its sites, for the field to absorb.
    return is_full.any() and one_site_loops(point).prod() ** 2 < 1 / MOST_TRIES


def has_endless_worms(point: Point) -> bool:
    """Whether a loop's mean at this `point` is past LARGEST_LOOP. In U(1) a determinant lets it grow as h does."""
    model = point.model
    return not model.group.has_baryons and model.has_zeros and not max(one_site_loops(point)) <= LARGEST_LOOP


def _has_forbidden_sites(model: Model) -> bool:
    """Whether W(n,m) may vanish where W(n+1,m) does not. In U(1), a polynomial can balance only so much flux.

    No configuration then has such a site, so the ratios of the loops would lack its part however long the run.
    """
    return not model.group.has_baryons and model.has_zeros and not any(factor.is_linear for factor in model.factors)


def _rests_on_few_windings(point: Point) -> bool:
    """Whether only lines that wind round t carry charge, and a short run meets few of them.

    This is a rough guess. A wrong one may cost precision or the status `ok`, but it does not bias the value.
    """
    # Baryons and charged quarks both carry charge without winding.
    if point.model.group.has_baryons or any(quark.charge and quark.h for quark in point.species):
        return False
    return not _are_many(point, point.forward_weight ** point.lattice.extents[-1])


def _are_many(point: Point, rate: float) -> bool:
    """Whether a short run meets many events, of which a configuration has `rate` on average."""
    return rate * SHORTEST_RUN * configurations_for(point.lattice) > MANY_EVENTS


def _pairs_on_links(point: Point) -> float:
    """Σ 2τ₊ν τ₋ν, the part of -S/V from pairs l, l̄ to leading order."""
    return 2 * point.tau**2 * np.dot(point.link_factors[0::2], point.link_factors[1::2])
