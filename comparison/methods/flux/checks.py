"""What a flux run must have seen before its errors can be trusted, beyond what any time series must show."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from comparison.analysis.chains import Check
from comparison.analysis.history import History
from comparison.analysis.statistics.gamma import SEVERAL_TIMES, Estimate
from comparison.analysis.weights import SOUND
from comparison.methods.flux.weighted import round_trips
from flux.mean_field import may_coexist
from flux.rarity import Estimators, baryons_met, expected_events, susceptibility_events
from flux.stages import Stage
from flux.weights import one_site_loops
from reference import Point
from reference.observables import MEASURED, SLAB_LOOPS, Key, vanishes
from reference.statuses import Status

# The averages with non-zero triality, which vanish without a field.
CHARGED: tuple[str, ...] = ("polyakov", "polyakov_conj", "polyakov_squared", *SLAB_LOOPS)
CHARGED += tuple(f"{kind}_{pair}" for kind in ("corr", "slab", "connected", "subtracted") for pair in ("pp", "qq"))
# A count of rare events that comes out low has a small error too. With this many, it is five of its errors
# too low less than once in 10⁴ times.
FEWEST_EVENTS = 100
# A worm visits one distance in bursts of very unequal length, and there may be thousands of distances to get right.
FEWEST_VISITS = 400
# n round trips give the logarithm of the phases' odds to about 1.1/√n. Beyond a quarter or so, the observables are
# too far from linear in it for their errors to hold.
FEWEST_ROUND_TRIPS = 16
# The time to learn the weight and then make FEWEST_ROUND_TRIPS, over the time to learn it, on 10³ and 16³.
CROSSING_OVER_LEARNING = 6
# Up to this volume plain chains change phase a hundred times a second, so samples of revision 1 are sound.
TUNNELS_UNAIDED = 64
# Loops this near to 1 vary too little for floats to show it.
PINNED = 1e-10


def checker(point: Point, warm: History) -> Check:
    """For `estimates_of`. `warm` has plain measurements."""
    measurements = warm.measurements
    by_worm, events = _estimators(point, warm)
    barrier = _barrier(point, warm)
    loops = warm["polyakov"].mean(), warm["polyakov_conj"].mean()

    def check(key: Key, result: Estimate) -> Estimate:
        if _is_fixed(point, key, result):
            return Estimate(result.value, 0.0) if math.isfinite(result.value) else result
        if not barrier.is_ok:
            return result.overruled_by(barrier)
        if key.observable == "density" and point.model.link_charge and not point.is_neutral:
            # The flux that winds round the lattice in time may be rare, and only its noise tells how rare.
            result = _if_seen(result, _visits(point, warm, key), FEWEST_EVENTS)
        if key.observable == "density" and not by_worm.of("density"):
            return _if_seen(result, baryons_met(point, *loops, measurements, result.error), FEWEST_EVENTS)
        if key.observable == "susceptibility" and not by_worm.polyakov_squared:
            seen = susceptibility_events(point, *loops, warm["energy"].mean(), _visits(point, warm, Key("polyakov")))
            return _if_seen(result, seen, FEWEST_EVENTS)
        if (
            key.observable not in MEASURED
            or key.observable in (*SLAB_LOOPS, "density")
            or result.status == Status.INVALID
        ):
            return result
        seen, needed = measurements * events.of(key.observable), FEWEST_EVENTS
        # The ratios' events can come in bursts too, and are then fewer than they were predicted to be.
        if by_worm.of(key.observable) or key.distance is not None:
            seen = min(seen, _visits(point, warm, key))
            needed = FEWEST_EVENTS if key.distance is None else FEWEST_VISITS
        return _if_seen(result, seen, needed)

    return check


def _if_seen(result: Estimate, seen: float, needed: int) -> Estimate:
    if seen >= needed or result.status not in (Status.OK, Status.FROZEN, Status.SPIKY):
        return result
    note = f"it rests on rare configurations, of which the run has seen about {seen:.0f}, not {needed}"
    return replace(result, status=Status.RARE, note=note, shortfall=needed / seen if seen > 0 else math.inf)


def _is_fixed(point: Point, key: Key, result: Estimate) -> bool:
    """Whether the estimator is the same on every configuration, and rightly so."""
    if point.uncoupled or point.kappa == 0 and (key.observable in CHARGED or vanishes(point, key)):
        return True
    if point.model.group.largest_loop > 1 or key.observable in ("energy", "energy_squared", "heat_capacity"):
        return False
    # Where L is a phase, L L* is 1, and a strong field pins every L to 1.
    on_one_site = key in (Key("corr_pq", 0), Key("slab_pq", 0)) and result.status == Status.FROZEN
    return on_one_site or all(abs(loop - 1) < PINNED for loop in one_site_loops(point))


def _visits(point: Point, warm: History, key: Key) -> float:
    """How many like events would give a tally its noise, since n of them give the relative error 1/√n.

    The noise is taken from neighbouring samples, because slow changes of phase are no events.
    """
    tally = warm.data.get(f"tally_{key.observable}", warm[key.observable])
    tally = tally if key.distance is None else tally[:, :, key.distance]
    full = sum(own.filling for own in point.species)
    if full and key.observable.startswith("energy"):
        # The quarks of full sites are no events.
        of_full_sites = -full if key.observable == "energy" else full * (full - 1 / point.lattice.volume)
        tally = warm[key.observable] - of_full_sites
    variance = np.mean(np.diff(tally) ** 2) / (2 * tally.size) if warm.length > 1 else 0
    return float(tally.mean() ** 2 / variance) if variance > 0 else 0


def _barrier(point: Point, warm: History) -> Estimate:
    """A stand-in whose status says whether the run has dealt with a second phase."""
    if "events" not in warm.data and point.lattice.volume > TUNNELS_UNAIDED and may_coexist(point):
        note = "a second phase may carry weight, and these samples never looked for it; run the study again"
        return SOUND.flagged(Status.UNCROSSED, note)
    stage = warm["stage"][0, -1] if "stage" in warm.data else Stage.SETTLED
    if stage == Stage.BARRED:
        return SOUND.flagged(Status.UNCROSSED, "a second phase may carry weight; leave --multicanonical at auto")
    if stage != Stage.LEARNING and warm["tuning"].any():
        return SOUND.flagged(Status.SHORT, "flux was still tuning itself", 2 * SEVERAL_TIMES)
    if stage == Stage.LEARNING:
        note = "a second phase may carry weight, and flux was still learning to cross to it"
        return SOUND.flagged(Status.UNCROSSED, note, CROSSING_OVER_LEARNING / max(warm["learned"].max(), 0.02))
    if stage == Stage.CROSSING and (trips := round_trips(warm)) < FEWEST_ROUND_TRIPS:
        note = f"flux made {trips:g} round trips between the phases, and {FEWEST_ROUND_TRIPS} are needed"
        return SOUND.flagged(Status.UNCROSSED, note, min(CROSSING_OVER_LEARNING, FEWEST_ROUND_TRIPS / max(trips, 1)))
    return SOUND


def _estimators(point: Point, warm: History) -> tuple[Estimators, Estimators]:
    """Whether the worms gave each group, and the events in a measurement where the ratios did."""
    if "events" in warm.data:
        return Estimators(*warm["by_worm"][0, -1] > 0), Estimators(*warm["events"][0, -1])
    # Revision 1 did not record its choice, but it shows in what was measured.
    loops = not warm["zero_mean"][:, :, 1].any()
    by_worm = Estimators(loops, loops, loops, False, "slab_p" not in warm.data)
    events = expected_events(point, warm["polyakov"].mean(), warm["polyakov_conj"].mean())
    return by_worm, Estimators(*np.where(by_worm, math.inf, events))
