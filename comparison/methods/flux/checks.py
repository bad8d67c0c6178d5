"""What a flux run must have seen before its errors can be trusted, beyond what any time series must show.

There are two questions. Has it dealt with a second phase? And how much of each mean may rest on events that were too
rare to be met? For the second we make a `Prediction`, which `comparison.analysis.unseen` then applies.

`flux/__init__.py` says what the ratios, a turn and N are.
"""

from __future__ import annotations

import math

import numpy as np

from comparison.analysis.chains import estimates_of
from comparison.analysis.history import History
from comparison.analysis.masses import connected_keys, parts_of, sites_summed
from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.analysis.unseen import Prediction, events_for
from comparison.analysis.weights import SOUND
from comparison.methods.flux import weighted
from flux import baryons
from flux.quarks import filling_of
from flux.rarity import (
    STEPS_FOR_AN_EVENT,
    Estimators,
    configurations_in,
    events_of_ratios,
    forward_baryons,
    lines_of_flux,
    on_neighbours,
)
from flux.schedule import steps_for
from flux.stages import Stage
from flux.tuning import out_of_reach, separations
from reference import Point
from reference.events import MISSED
from reference.observables import MEASURED, Key, is_forbidden
from reference.statuses import Status

# A worm's visits come in bursts of very unequal length. The largest that matter are this many times the usual one.
LARGE_BURST = 2
# Quarks come in baryons, and a baryon lasts for some turns, so events come in clusters. A cluster counts as at most
# this many events, since a change that lasts still longer is not a rare event.
LARGEST_CLUSTER = 30
# n round trips give the logarithm of the phases' odds to about 1/√n. Beyond a quarter or so, the observables are
# too far from linear in it for their errors to hold.
FEWEST_ROUND_TRIPS = 16
# The time to learn the weight and then make FEWEST_ROUND_TRIPS, over the time to learn it, on 10³ and 16³.
CROSSING_OVER_LEARNING = 6
# The columns of `zero_mean` that hold the worm's estimate of a loop less that of the ratios.
LOOP_VARIATES = {"polyakov": 1, "polyakov_conj": 2}


def checked_estimates(point: Point, warm: History) -> Estimates:
    """Every observable at this `point`, with its error and its status, from the plain series in `warm`."""
    quieter = weighted.for_errors(warm)
    estimates = estimates_of(point, quieter, _with_variates(point, _predictions(point, warm), quieter))
    fault = _fault_of_search(point, warm)
    return {key: result.overruled_by(fault) for key, result in estimates.items()}


def _fault_of_search(point: Point, warm: History) -> Estimate:
    """A stand-in for an estimate, whose status says whether the run has finished its tuning and dealt with the phases.

    The number that goes with a fault is about how many times longer the run should be.
    """
    stage = weighted.last_stage(warm)
    if stage == Stage.BARRED:
        return SOUND.flagged(Status.UNCROSSED, "a second phase may carry weight; leave --multicanonical at auto")
    if stage == Stage.LEARNING:
        note = "a second phase may carry weight, and flux was still learning to cross to it"
        # `learned` is the share of the learning that is done. The floor keeps the advice finite if there is none yet.
        return SOUND.flagged(Status.UNCROSSED, note, CROSSING_OVER_LEARNING / max(warm["learned"].max(), 0.02))
    # Independent sites need no worms, so their tuning does not matter. Otherwise the run has no usable sample yet, and
    # as a rule of thumb it needs twice the usual factor.
    if warm["tuning"].any() and not point.uncoupled:
        return SOUND.flagged(Status.SHORT, "flux was still tuning itself", 2 * SEVERAL_TIMES)
    trips = weighted.round_trips(warm) if stage == Stage.CROSSING else math.inf
    if trips < FEWEST_ROUND_TRIPS:
        note = f"flux made {trips:g} round trips between the phases, and {FEWEST_ROUND_TRIPS} are needed"
        # The trips grow with the length of the run. But even a run that has only just learned its weight needs no more
        # than about CROSSING_OVER_LEARNING times its length.
        return SOUND.flagged(Status.UNCROSSED, note, min(CROSSING_OVER_LEARNING, FEWEST_ROUND_TRIPS / max(trips, 1)))
    return SOUND


def _predictions(point: Point, warm: History) -> dict[Key, Prediction]:
    """A prediction for each measured mean, except for a density made of the worms' loops, which inherits theirs."""
    loops = warm["polyakov"].mean(), warm["polyakov_conj"].mean()
    events = events_of_ratios(point, *loops)
    # The choice of estimators and `replicas` are the same in all chains, and the last round has their final values.
    by_worm = Estimators(*warm["by_worm"][0, -1] > 0)
    # A chain that roams a range of N spends only part of its time in the two peaks, where it counts. The range is
    # `replicas` peaks wide, and a plain run has 1.
    length = warm.measurements * min(1, 2 / warm["replicas"][0, -1])

    # The loop's noise, over that of independent events, shows how many events come together. That needs a loop from the
    # ratios, and a run that is sure to meet some events, without which `independent` is 0.
    clusters = {}
    independent = events["polyakov"].error(length * configurations_in(point, "polyakov")) ** 2
    if independent and not by_worm.polyakov:
        size = np.clip(_noise(warm["polyakov"]) / independent, 1, LARGEST_CLUSTER)
        # k events at once move ΣL by k, but (ΣL)² by k², so `polyakov_squared` has one more factor k. That is at most
        # the cluster's size, and at most the number of quarks in a baryon.
        squared = size * min(size, point.model.group.baryon)
        clusters = {"polyakov": size, "polyakov_conj": size, "polyakov_squared": squared}

    keys = {*warm.means(MEASURED), Key("density")}
    if not by_worm.correlators:
        # The ratios' loops and correlators have the same events, which partly cancel in the connected correlators.
        keys |= set(connected_keys(keys))
    on_links = _unseen_on_links(point, loops, length) if point.model.has_linear_links else {}
    predictions = {}
    for key in keys:
        name = key.observable
        configurations = length * configurations_in(point, name)
        of_ratios = events_for(key, events)
        if of_ratios and not by_worm.of(name):
            unseen, error = Prediction.of(of_ratios.in_clusters(clusters.get(name, 1)), configurations)
            # The rates of lines of flux are only upper bounds, so they predict no error. A full ring may have none.
            predictions[key] = Prediction(unseen, 0 if name in on_links else error)
        elif name == "density" and by_worm.baryons:
            rest = baryons.events_of_rest(point, *loops, warm[name].mean())
            predictions[key] = Prediction(_unseen_by_worms(point, warm, key) + rest.unseen(configurations))
        elif name != "density" or not point.model.loops_give_density:
            unseen = _unseen_by_worms(point, warm, key) + on_links.get(name, 0)
            unseen += out_of_reach(loops) * (point.field if name in ("energy", "density") else 1)
            predictions[key] = Prediction(0 if is_forbidden(point, name) else unseen)
    return predictions


def _with_variates(point: Point, predictions: dict[Key, Prediction], quieter: History) -> dict[Key, Prediction]:
    """The predictions for means from which control variates were subtracted.

    One variate is v = (L by the worm) - (L by the ratios), and another is the same for L*. If the ratios have missed u
    of that loop, v has the mean u and not zero. So a mean O - cv may be off by |c| u more than O.
    """
    widened = {}
    for key, (unseen, error) in predictions.items():
        # A connected correlator has the coefficients of the whole one, which is the last of its parts.
        coefficients = quieter.coefficients.get([key, *parts_of(key)][-1].observable)
        for loop, column in LOOP_VARIATES.items():
            coefficient = 0 if coefficients is None else coefficients[column, key.distance or 0]
            # If O is that loop itself, O - cv only mixes the worm's estimate into the ratios', and so misses no more.
            if coefficient and loop != key.observable:
                unseen += abs(coefficient) * sites_summed(point, key) * predictions[Key(loop)].unseen
        widened[key] = Prediction(unseen, error)
    return widened


def _unseen_by_worms(point: Point, warm: History, key: Key) -> float:
    """What a worm's estimate may have missed: a few large events, whose size is that of those which it has met.

    A tally shows the number of its events, since n like ones give it the relative error 1/√n.
    """
    name, volume = key.observable, point.lattice.volume
    values = warm[name]
    # A weighted run keeps its tally, the numerator w X, apart. In a plain run the values are the tally.
    tally = warm.data.get(f"tally_{name}", values)
    if key.distance is not None:
        values, tally = values[..., key.distance], tally[..., key.distance]

    # The quarks of full sites add a constant to these three, which is no event.
    full, full_charge = filling_of(point)
    constants = {"energy": -full, "energy_squared": full * (full - 1 / volume), "density": full_charge}
    constant = constants.get(name)
    if constant:
        tally = values = values - constant
    if not tally.any():
        # With nothing tallied, the size of an event is unknown. That is harmless only beside the full sites' constant.
        return 0 if constant else math.inf

    # A difference of two tallies, such as the density, has events as large as theirs.
    events = np.mean(np.abs(tally)) ** 2 / (_noise(tally) or 1e-300)
    # No tally holds more events than the worm's steps allow.
    events = min(events, warm.measurements * steps_for(point.lattice) / STEPS_FOR_AN_EVENT)
    # The energy, its square and the density also have terms from the links. Where τ₊t and τ₋t differ, the pair worm
    # sees the stronger term more rarely than the weaker, by their ratio: it gives the displacements +t and -t the same
    # extra weight, though their correlators differ. It also misses baryons that run forwards in t. On linear links
    # the correlators have bursts of that size too.
    is_lopsided = name in constants or (point.model.has_linear_links and key.distance is not None)
    burst = LARGE_BURST * (point.link_asymmetry if is_lopsided else 1)
    # `forward_baryons` is a part of the energy. In the square, it is multiplied by the baryon's own size b/V.
    for_each_baryon = {"energy": 1, "energy_squared": point.model.group.baryon / volume}.get(name, 0)
    return MISSED * burst * abs(values.mean()) / events + for_each_baryon * forward_baryons(point)


def _unseen_on_links(point: Point, loops: tuple[float, float], measurements: float) -> dict[str, float]:
    """What the pair worm may have missed of the terms of linear links, in so many measurements.

    It tallies a term only while its ends lie on an empty link. Where flux is rare they mostly lie on a full one, so the
    tally may have no event at all, beside the field worm's many small ones.
    """
    lines = lines_of_flux(point, *loops)
    # The worm shares its time equally among three kinds of ends and all separations.
    visits = measurements * steps_for(point.lattice) / STEPS_FOR_AN_EVENT / (3 * (separations(point.lattice).max() + 1))
    few_visits = MISSED * LARGE_BURST * on_neighbours(point, *loops) / visits
    unseen = min(lines.parts.sum(), few_visits)
    # In the square, a line is multiplied by its own size. The full sites' constant cancels in the heat capacity.
    in_square = np.minimum(lines.parts, few_visits) @ lines.sizes
    return {"energy": unseen, "energy_squared": in_square, "density": abs(point.model.link_charge) * unseen}


def _noise(series: np.ndarray) -> float:
    """The variance of the mean, from neighbouring samples alone. Their difference has twice a sample's variance."""
    return np.mean(np.diff(series) ** 2) / (2 * series.size) if series.shape[1] > 1 else 0.0
