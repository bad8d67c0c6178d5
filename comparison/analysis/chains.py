"""The analysis shared by all methods that measure the observables directly on Markov chains."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from comparison.analysis import masses, traces, unseen, weights
from comparison.analysis.history import History
from comparison.analysis.outcome import Estimates, Outcome, Rows
from comparison.analysis.statistics.extrapolation import Order, extrapolate, settled, slope
from comparison.analysis.statistics.gamma import BATCH_SAMPLES, Estimate, estimate, estimate_all
from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.events import of_spins
from reference.models.observables import OBSERVABLES
from reference.observables import BOUNDED, IMAGINARY, MEASURED, MOMENTS, Key, from_means, parts_of, vanishes
from reference.probes import FEWEST_BLOCKS, FEWEST_SITES
from reference.statuses import Status
from reference.weighted import LOG_WEIGHT, MODULUS, OF_THE_WEIGHT, imaginary

REPORTED = (*OBSERVABLES, *(name + IMAGINARY for name in OBSERVABLES))
# A run has one of these if we measured its configurations ourselves.
FROM_CONFIGURATIONS = {"drift_tail", "protected"}


def analyse_chains(point: Point, history: History, order: Order | None = None) -> tuple[Outcome, dict[float, History]]:
    """Every observable, at zero step if there is an `order`, and each start's own. Also the warm chains by step."""
    warm = _warm_by_step(history)
    outcome = outcome_of(point, history, {step: estimates_of(point, part) for step, part in warm.items()}, order)
    outcome.columns["warm_up"] = history.bin * (history.length - min(part.length for part in warm.values()))
    outcome.columns |= weights.phase_columns(warm[min(warm)])
    needed = {*MOMENTS, LOG_WEIGHT, *OF_THE_WEIGHT, *(map(imaginary, MOMENTS) if MODULUS in history.data else ())}
    needed |= FROM_CONFIGURATIONS
    moments = replace(history, data={name: rows for name, rows in history.data.items() if name in needed})
    for start in dict.fromkeys(chain.start for chain in history.chains):
        own = moments.of_start(start)
        by_step = {step: estimates_of(point, part) for step, part in _warm_by_step(own).items()}
        outcome.starts[start] = outcome_of(point, own, by_step, order).estimates
    return outcome, warm


def estimates_of(point: Point, warm: History, predictions: Mapping[Key, unseen.Prediction] | None = None) -> Estimates:
    """Each mean and all that follows from the means, at one step size. No quantity is `ok` unless its parts are.

    `predictions` say what the run may have missed of each mean. We know them if we measured its configurations.
    """
    means = warm.means(dict.fromkeys([*MEASURED, *REPORTED]))
    quantities = means | from_means(point, means) | masses.subtracted(point, means) | masses.from_slabs(point, means)
    found = _estimated(quantities, warm, lambda key: vanishes(point, key) or key.is_imaginary)
    estimates = unseen.allowing_for(
        point, dict(found), predictions or _of_configurations(point, warm, [*means, *masses.connected_keys(means)])
    )
    fault = weights.fault_of_weights(warm)
    return with_faults_of_parts({key: result.overruled_by(fault) for key, result in estimates.items()})


def _of_configurations(point: Point, warm: History, keys: Iterable[Key]) -> dict[Key, unseen.Prediction]:
    """A user's own measurements may be improved estimators, whose events we cannot know."""
    if FROM_CONFIGURATIONS.isdisjoint(warm.data):
        return {}
    # A measurement of our Langevin sampler has several walkers, and its moments are means over many configurations.
    walkers, blocks = (
        (math.ceil(FEWEST_SITES / point.lattice.volume), FEWEST_BLOCKS) if "protected" in warm.data else (1, 1)
    )
    counts = {key: warm.measurements * walkers * (blocks if key.observable in MOMENTS else 1) for key in keys}
    return unseen.predicted(of_spins(point), counts)


def with_faults_of_parts(estimates: Estimates) -> Estimates:
    """Parts must come before what is made of them, except that means may stand anywhere."""
    estimates = dict(estimates)
    for key in estimates:
        for part in parts_of(key) + masses.parts_of(key):
            if part in estimates:
                estimates[key] = estimates[key].resting_on(estimates[part], f"in {part}")
    return estimates


def outcome_of(point: Point, history: History, at_steps: Mapping[float, Estimates], order: Order | None) -> Outcome:
    """The limits at zero step, with the tables of masses and steps, and the histories of chains that went wrong."""
    by_step: dict[Key, dict[float, Estimate]] = defaultdict(dict)
    for step, estimates in at_steps.items():
        for key, result in estimates.items():
            by_step[key][step] = result
    shown = [key for name in REPORTED for key in by_step if key.observable == name]
    screening = [key for key in by_step if key.observable not in (*REPORTED, *MEASURED)]
    limits = with_faults_of_parts({key: at_zero_step(by_step[key], order) for key in shown + screening})
    limits = masses.unless_oscillating(point, limits)
    outcome = Outcome({key: limits[key] for key in shown}, history=weights.unweighted(history))
    outcome.tables["masses"] = [estimate_row(key, limits[key]) for key in screening]
    if order:
        outcome.tables["steps"] = [row for key in shown for row in step_rows(key, by_step[key], order)]
    if any(limits[Key(name)].status in (Status.UNMIXED, Status.DRIFTING) for name in BOUNDED if Key(name) in limits):
        outcome.tables["curves"] = _traces(history)
    return outcome


def at_zero_step(by_step: Mapping[float, Estimate], order: Order | None) -> Estimate:
    return extrapolate(by_step, order) if order else next(iter(by_step.values()))


def estimate_of(quantity: Linear, history: History, constant_is_exact: bool = False) -> Estimate:
    return _told(estimate(history.split(quantity.samples()), constant_is_exact), quantity, history)


def _estimated(
    quantities: Mapping[Key, Linear], history: History, constant_is_exact: Callable[[Key], bool]
) -> Iterator[tuple[Key, Estimate]]:
    """As `estimate_of`, several at a time."""
    keys, together = list(quantities), max(1, BATCH_SAMPLES // max(1, history.length * len(history.chains)))
    for first in range(0, len(keys), together):
        some = keys[first : first + together]
        chains = history.split(np.dstack([quantities[key].samples() for key in some]))
        results = estimate_all([chain.T for chain in chains], [bool(constant_is_exact(key)) for key in some])
        for key, result in zip(some, results, strict=True):
            yield key, _told(result, quantities[key], history)


def _told(result: Estimate, quantity: Linear, history: History) -> Estimate:
    """With tau_int counted in measurements, and with what each start gave if the chains disagree."""
    if result.status in (Status.UNMIXED, Status.DRIFTING, Status.SHORT) and history.length:
        by_start = defaultdict(list)
        for chain, samples in zip(itertools.cycle(history.chains), history.split(quantity.samples())):
            by_start[chain.start].append(f"{samples.mean():.4g}")
        gave = "; ".join(f"{start} start {', '.join(means)}" for start, means in by_start.items())
        result = replace(result, note=f"{result.note} [{gave}]")
    return replace(result, tau_int=result.tau_int * history.bin)


def step_rows(key: Key, by_step: Mapping[float, Estimate], order: Order) -> Rows:
    order = settled(order, by_step)
    fit = {"order": order.power, "slope": slope(by_step, order)}
    return [estimate_row(key, part) | {"step": step} | fit for step, part in by_step.items()]


def estimate_row(key: Key, result: Estimate) -> dict[str, object]:
    return key._asdict() | {"value": result.value, "error": result.error, "status": result.status}


def _warm_by_step(history: History) -> dict[float, History]:
    return {step: weights.unweighted(part.warmed_up()) for step, part in history.by_step().items()}


def _traces(history: History) -> Rows:
    names = [name for name in traces.SHOWN if name in history.data][:1]
    return [{"curve": f"trace {name}"} | row for name in names for row in traces.of_chains(history, name)]
