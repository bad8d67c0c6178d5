"""The analysis shared by all methods that measure the observables directly on Markov chains.

1. At each step size, drop the warm-up and apply any weights. A history is called warm after that.
2. `estimates_of` takes the means and all that follows from them, with their errors and statuses.
3. `outcome_of` extrapolates those to zero step, and makes the rows of the tables.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from comparison.analysis import lightest, masses, traces, unseen, weights
from comparison.analysis.history import WATCHED, History
from comparison.analysis.outcome import Estimates, Outcome, Rows
from comparison.analysis.statistics.extrapolation import Order, extrapolate, settled, slope
from comparison.analysis.statistics.gamma import Estimate, estimate, estimate_all, in_batches
from comparison.analysis.statistics.linear import Linear
from reference import Point
from reference.observables import IMAGINARY, MEASURED, MOMENTS, Key, from_means, parts_of, vanishes, with_imaginary
from reference.probes import FEWEST_BLOCKS, FEWEST_SITES
from reference.sampling import WALKERS
from reference.spin_events import of_spins
from reference.statuses import Status
from reference.weighted import LOG_WEIGHT, MODULUS, OF_THE_WEIGHT, imaginary

# A history has one of these measurements if we measured its configurations ourselves: `drift_tail` comes from our
# probes, and `protected` from our Langevin sampler. `reference.probes` defines both.
FROM_CONFIGURATIONS = {"drift_tail", "protected"}
# At complex couplings, a part that must vanish counts as rounding below this. Near a pole, single precision's 10⁻⁷
# grows a thousandfold.
ONLY_ROUNDING = 1e-3
# With these statuses, it helps to see what each chain did.
UNSETTLED = (Status.UNMIXED, Status.DRIFTING)


def analyse_chains(point: Point, history: History, order: Order | None = None) -> tuple[Outcome, dict[float, History]]:
    """The outcome of all chains and of each start's chains alone, and the warm history at each step size.

    Args:
        point: Where the chains ran.
        history: All that they measured, with the warm-up.
        order: The order of the step's bias, if the values are to be extrapolated to zero step.
    """
    outcome, warm = _analysed(point, history, order)
    outcome.columns = weights.phase_columns(warm[min(warm)])
    # This is the most measurements that were dropped from a chain, at any step size.
    outcome.columns["warm_up"] = history.bin * (history.length - min(part.length for part in warm.values()))
    # The starts are analysed without the correlators, which take most of the time. The MOMENTS are the other
    # measurements: the loops, the energy, the density and two squares.
    needed = {*MOMENTS, *FROM_CONFIGURATIONS, WALKERS, LOG_WEIGHT, *OF_THE_WEIGHT}
    # With weights w, the real part of ⟨wO⟩/⟨w⟩ needs the imaginary part of wO too.
    if MODULUS in history.data or point.is_complex:
        needed.update(map(imaginary, MOMENTS))
    moments = replace(history, data={name: series for name, series in history.data.items() if name in needed})
    for start in history.starts:
        outcome.starts[start] = _analysed(point, moments.of_start(start), order)[0].estimates
    return outcome, warm


def _analysed(point: Point, history: History, order: Order | None) -> tuple[Outcome, dict[float, History]]:
    """The three steps that this file's docstring lists."""
    warm = {step: warm_and_plain(point, part) for step, part in history.by_step().items()}
    return outcome_of(point, history, {step: estimates_of(point, part) for step, part in warm.items()}, order), warm


def warm_and_plain(point: Point, history: History) -> History:
    """The `history` of one step size at this `point`, without its warm-up and with any weights applied."""
    return weights.unweighted(history.warmed_up(with_imaginary(point, WATCHED)), point.is_complex)


def estimates_of(point: Point, warm: History, predictions: Mapping[Key, unseen.Prediction] | None = None) -> Estimates:
    """Each mean and all that follows from the means, at one step size. No quantity is `ok` unless its parts are.

    Args:
        point: Where the chains ran.
        warm: Their history, without the warm-up and with any weights applied.
        predictions: What the run may have missed of each mean. By default `_predictions` works that out.
    """
    names = [*MEASURED, *_reported(point), *(imaginary(name) for name in MEASURED if point.is_complex)]
    means = without_rounding(point, warm.means(dict.fromkeys(names)))
    # These are the connected correlators and the screening masses.
    screening = masses.from_correlators(point, means)
    quantities = without_rounding(point, means | from_means(point, means) | screening)
    estimates = {}
    for keys in in_batches(list(quantities), warm.length * len(warm.chains)):
        chains = warm.split(np.dstack([quantities[key].samples() for key in keys]))
        # A series that never changes is exact if the quantity must vanish, as imaginary parts do at real couplings.
        must_vanish = [vanishes(point, key) or (key.is_imaginary and not point.is_complex) for key in keys]
        results = estimate_all([chain.T for chain in chains], must_vanish)
        for key, result in zip(keys, results, strict=True):
            estimates[key] = _in_measurements(result, quantities[key], warm)
    estimates = unseen.allowing_for(point, estimates, predictions or _predictions(point, warm, means | screening))
    fault = weights.fault_of_weights(warm)
    estimates = with_faults_of_parts({key: result.overruled_by(fault) for key, result in estimates.items()}, point)
    return estimates | lightest.fits(point, quantities, estimates, warm)


def without_rounding(point: Point, quantities: dict[Key, Linear]) -> dict[Key, Linear]:
    """The `quantities` at this `point`, with exact zeros for the parts that must vanish and show only rounding.

    Rounding has no meaningful error. Anything larger is kept, so that a sampler's fault still shows.
    """
    cleaned, limit = dict(quantities), ONLY_ROUNDING if point.is_complex else unseen.ROUNDING
    for key, quantity in quantities.items():
        if not vanishes(point, key):
            continue
        size = max(1, *(abs(quantities.get(part, quantity).value) for part in (key.real, key.imag)))
        if (abs(quantity.samples()) < limit * size).all():
            cleaned[key] = 0 * quantity
    return cleaned


def estimate_of(quantity: Linear, history: History, constant_is_exact: bool = False) -> Estimate:
    """The estimate of one function of means.

    Args:
        quantity: That function, with its fluctuations.
        history: The history that those means were taken over.
        constant_is_exact: Whether a series that never changes is exact. Otherwise it is `frozen`.
    """
    return _in_measurements(estimate(history.split(quantity.samples()), constant_is_exact), quantity, history)


def _in_measurements(result: Estimate, quantity: Linear, history: History) -> Estimate:
    """The `result` with tau_int in measurements. If the chains are unsettled or short, its note lists their means."""
    if result.status in (*UNSETTLED, Status.SHORT) and history.length:
        by_start = defaultdict(list)
        # Chains that `History.joined` laid end to end share one entry in `chains`, so `cycle` repeats it for each.
        for chain, samples in zip(itertools.cycle(history.chains), history.split(quantity.samples())):
            by_start[chain.start].append(f"{samples.mean():.4g}")
        listed = "; ".join(f"{start} start {', '.join(means)}" for start, means in by_start.items())
        result = replace(result, note=f"{result.note} [{listed}]")
    return replace(result, tau_int=result.tau_int * history.bin)


def _predictions(point: Point, warm: History, keys: Iterable[Key]) -> dict[Key, unseen.Prediction]:
    """What chains of the spins themselves, and not of flux, may have missed of each value. `unseen` explains this.

    Nothing is predicted for a user's own measurements. They may be improved estimators, whose events we cannot know.
    """
    if FROM_CONFIGURATIONS.isdisjoint(warm.data):
        return {}
    blocks = 1
    # A chain may have several copies of the lattice, called walkers.
    walkers = 1
    if "protected" in warm.data:
        # Only our Langevin sampler records `protected`. It has at least this many walkers, and it averages its MOMENTS
        # over several configurations in each measurement.
        walkers, blocks = math.ceil(FEWEST_SITES / math.prod(point.lattice.extents)), FEWEST_BLOCKS
    if warm.length and WALKERS in warm.data:
        walkers = round(warm[WALKERS].min())
    configurations = warm.measurements * walkers
    counts = {key: configurations * (blocks if key.observable in MOMENTS else 1) for key in keys}
    return unseen.predicted(of_spins(point), counts)


def with_faults_of_parts(estimates: Estimates, point: Point | None = None) -> Estimates:
    """The `estimates`, each with any fault of those that it is made of, and at a complex `point` of their two parts.

    A part that is itself made of others must come before whatever is made of it.
    """
    estimates, is_complex = dict(estimates), point and point.is_complex
    for key in estimates:
        parts = parts_of(key) + masses.parts_of(key)
        for part in parts + [part.imag for part in parts if is_complex]:
            if part in estimates:
                estimates[key] = estimates[key].resting_on(estimates[part], f"in {part}")
    return estimates


def outcome_of(point: Point, history: History, at_steps: Mapping[float, Estimates], order: Order | None) -> Outcome:
    """The limits at zero step, with the rows of masses.csv and steps.csv, and the traces of chains that did not settle.

    Args:
        point: Where the chains ran.
        history: All that they measured, with the warm-up.
        at_steps: The estimates at each step size.
        order: The order of the step's bias, or None if there is only one step and nothing to extrapolate.
    """
    by_step: dict[Key, dict[float, Estimate]] = defaultdict(dict)
    for step, estimates in at_steps.items():
        for key, result in estimates.items():
            by_step[key][step] = result
    observables = [key for name in _reported(point) for key in by_step if key.observable == name]
    # These are the connected correlators and the screening masses.
    screening = [key for key in by_step if masses.parts_of(key)]
    limits = with_faults_of_parts({key: at_zero_step(by_step[key], order) for key in observables + screening}, point)
    limits = masses.unless_oscillating(point, limits)
    # A fit that some step lacks has no limit.
    fits = [key for key in by_step if key.real.observable == "mass" and len(by_step[key]) == len(at_steps)]
    mass = lightest.best_range(point, limits | {key: at_zero_step(by_step[key], order) for key in fits})

    outcome = Outcome({key: limits[key] for key in observables}, history=weights.unweighted(history, point.is_complex))
    outcome.tables["masses"] = [estimate_row(key, limits[key]) for key in screening]
    outcome.tables["masses"] += map(estimate_row, mass, mass.values())
    if order:
        outcome.tables["steps"] = [row for key in observables for row in step_rows(key, by_step[key], order)]
    if any(limits[key].status in UNSETTLED for key in observables if key.real.observable in point.model.deciding):
        outcome.tables["curves"] = traces.curves(history)
    return outcome


def at_zero_step(by_step: Mapping[float, Estimate], order: Order | None) -> Estimate:
    """The limit of the estimates `by_step`, or the first of them if there is no `order` to extrapolate with."""
    return extrapolate(by_step, order) if order else next(iter(by_step.values()))


def step_rows(key: Key, by_step: Mapping[float, Estimate], order: Order) -> Rows:
    """The rows of steps.csv for one observable.

    Args:
        key: The observable.
        by_step: Its estimate at each step size.
        order: The order of the step's bias, or `extrapolation.UNKNOWN`.
    """
    order = settled(order, by_step)
    fit = {"order": order.power, "slope": slope(by_step, order)}
    return [estimate_row(key, part) | {"step": step, **fit} for step, part in by_step.items()]


def estimate_row(key: Key, result: Estimate) -> dict[str, object]:
    """The cells of a table's row that hold the `result` for this `key`."""
    return key._asdict() | {"value": result.value, "error": result.error, "status": result.status}


def _reported(point: Point) -> list[str]:
    """The names in results.csv: the model's observables, and then their imaginary parts."""
    return [name + ending for ending in ("", IMAGINARY) for name in point.model.observables]
