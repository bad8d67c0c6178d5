"""What a flux run must have seen before its errors can be trusted, beyond what any time series must show."""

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
from flux.rarity import STEPS_FOR_AN_EVENT, Estimators, configurations_in, events_of_ratios, forward_baryons
from flux.schedule import steps_for
from flux.stages import Stage
from reference import Point
from reference.events import MISSED
from reference.observables import MEASURED, Key, is_forbidden
from reference.statuses import Status

# A worm's visits come in bursts of very unequal length. The largest that matter are this many times the usual one.
LARGE_BURST = 2
# Quarks come in baryons, and a baryon lasts for some turns. Slower changes than that are no events.
LARGEST_CLUSTER = 30
# n round trips give the logarithm of the phases' odds to about 1/√n. Beyond a quarter or so, the observables are
# too far from linear in it for their errors to hold.
FEWEST_ROUND_TRIPS = 16
# The time to learn the weight and then make FEWEST_ROUND_TRIPS, over the time to learn it, on 10³ and 16³.
CROSSING_OVER_LEARNING = 6
# The columns of `zero_mean` that hold the worm's estimate of a loop less that of the ratios.
LOOP_VARIATES = {"polyakov": 1, "polyakov_conj": 2}


def checked_estimates(point: Point, warm: History) -> Estimates:
    """`warm` has plain measurements."""
    barrier, quieter = _barrier(point, warm), weighted.for_errors(warm)
    found = estimates_of(point, quieter, _with_those_of_variates(point, _predictions(point, warm), quieter))
    return {key: result.overruled_by(barrier) for key, result in found.items()}


def _predictions(point: Point, warm: History) -> dict[Key, Prediction]:
    """For each measured mean. A density that is made of the worms' loops has theirs."""
    loops = warm["polyakov"].mean(), warm["polyakov_conj"].mean()
    by_worm, events = Estimators._make(warm["by_worm"][0, -1] > 0), events_of_ratios(point, *loops)
    # A chain that roams a range of N spends only part of its time in the two peaks, where it counts.
    length = warm.measurements * min(1, 2 / warm["replicas"][0, -1])
    # The loop's noise, over that of independent events, shows how many come together.
    independent = events["polyakov"].error(length * configurations_in(point, "polyakov")) ** 2
    cluster = (
        1 if by_worm.polyakov else np.clip(_noise(warm["polyakov"]) / (independent or math.inf), 1, LARGEST_CLUSTER)
    )
    baryon = min(cluster, point.model.group.baryon)
    clusters = dict.fromkeys(("polyakov", "polyakov_conj"), cluster) | {"polyakov_squared": cluster * baryon}
    found = {}
    measured = warm.means(MEASURED).keys() | {Key("density")}
    # The ratios' loops and correlators have the same events, which partly cancel in the connected ones.
    for key in [*measured, *(() if by_worm.correlators else connected_keys(measured))]:
        name = key.observable
        if not by_worm.of(name) and (own := events_for(key, events)):
            found[key] = Prediction.of(own.in_clusters(clusters.get(name, 1)), length * configurations_in(point, name))
        elif name == "density" and by_worm.baryons:
            rest = baryons.events_of_rest(point, *loops, warm[name].mean())
            count = length * configurations_in(point, name)
            found[key] = Prediction(_unseen_by_worms(point, warm, key) + rest.unseen(count))
        elif name != "density" or not point.model.is_linear:
            found[key] = Prediction(0 if is_forbidden(point, name) else _unseen_by_worms(point, warm, key))
    return found


def _with_those_of_variates(
    point: Point, predictions: dict[Key, Prediction], quieter: History
) -> dict[Key, Prediction]:
    """A variate that holds a loop's ratios brings what they may have missed into each mean that it is taken from."""
    found = dict(predictions)
    for key, (unseen, error) in predictions.items():
        whole = (parts_of(key) or [key])[-1]
        if whole.observable in quieter.coefficients:
            coefficients = quieter.coefficients[whole.observable][:, key.distance or 0] * sites_summed(point, key)
            for loop, column in LOOP_VARIATES.items():
                # In the loop itself, it only takes the ratios' share away.
                if coefficients[column] and loop != key.observable:
                    unseen += abs(coefficients[column]) * predictions[Key(loop)].unseen
            found[key] = Prediction(unseen, error)
    return found


def _unseen_by_worms(point: Point, warm: History, key: Key) -> float:
    """A tally shows the size of its events, since n like ones give it the relative error 1/√n."""
    tally = warm.data.get(f"tally_{key.observable}", warm[key.observable])
    tally, values = (own if key.distance is None else own[:, :, key.distance] for own in (tally, warm[key.observable]))
    # The quarks of full sites are no events.
    full = sum(own.filling for own in point.species)
    constants = {"energy": -full, "energy_squared": full * (full - 1 / point.lattice.volume)}
    constants["density"] = sum(own.filling * own.charge for own in point.species)
    if constants.get(key.observable):
        tally = values = values - constants[key.observable]
    if not tally.any():
        return math.inf if not constants.get(key.observable) else 0
    # A difference of two tallies, such as the density, has events as large as theirs.
    events = np.mean(np.abs(tally)) ** 2 / (_noise(tally) or 1e-300)
    events = min(events, warm.measurements * steps_for(point.lattice) / STEPS_FOR_AN_EVENT)
    # The pair worm sees the stronger term of a link along t that much more rarely than the weaker.
    burst = LARGE_BURST * (point.link_asymmetry if key.observable in constants else 1)
    per_baryon = {"energy": 1, "energy_squared": point.model.group.baryon / point.lattice.volume}
    return float(MISSED * burst * abs(values.mean()) / events + per_baryon.get(key[0], 0) * forward_baryons(point))


def _noise(series: np.ndarray) -> float:
    """The variance of the mean, from neighbouring samples alone."""
    return float(np.mean(np.diff(series) ** 2)) / (2 * series.size) if series.shape[1] > 1 else 0.0


def _barrier(point: Point, warm: History) -> Estimate:
    """A stand-in whose status says whether the run has dealt with a second phase."""
    stage = warm["stage"][0, -1] if "stage" in warm.data else Stage.SETTLED
    if stage == Stage.BARRED:
        return SOUND.flagged(Status.UNCROSSED, "a second phase may carry weight; leave --multicanonical at auto")
    if stage != Stage.LEARNING and warm["tuning"].any() and not point.uncoupled:
        return SOUND.flagged(Status.SHORT, "flux was still tuning itself", 2 * SEVERAL_TIMES)
    if stage == Stage.LEARNING:
        note = "a second phase may carry weight, and flux was still learning to cross to it"
        return SOUND.flagged(Status.UNCROSSED, note, CROSSING_OVER_LEARNING / max(warm["learned"].max(), 0.02))
    if stage == Stage.CROSSING and (trips := weighted.round_trips(warm)) < FEWEST_ROUND_TRIPS:
        note = f"flux made {trips:g} round trips between the phases, and {FEWEST_ROUND_TRIPS} are needed"
        return SOUND.flagged(Status.UNCROSSED, note, min(CROSSING_OVER_LEARNING, FEWEST_ROUND_TRIPS / max(trips, 1)))
    return SOUND
