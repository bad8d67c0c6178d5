"""The analysis shared by all methods that measure the observables directly on Markov chains."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from comparison import masses
from comparison.methods.base import Outcome, Rows
from comparison.series import Series
from comparison.statistics.extrapolation import Order, extrapolate, slope
from comparison.statistics.gamma import Estimate, estimate
from comparison.statistics.linear import Linear
from reference import Point
from reference.observables import BOUNDED, BULK, CORRELATORS, MEASURED, Key, from_moments

TRACE_POINTS = 100


def analyse_chains(
    point: Point, series: Series, order: Order | None = None, is_exact: Callable[[Key], bool] | None = None
) -> tuple[Outcome, dict[float, Series]]:
    """Every observable, at zero step if there is an `order`. Also returns the warm chains by step.

    `is_exact` names the observables whose series are constant by construction.
    """
    warm = {step: part.warmed_up().controlled(MEASURED) for step, part in series.by_step().items()}
    by_step: dict[Key, dict[float, Estimate]] = defaultdict(dict)
    for step, part in warm.items():
        means = part.means(MEASURED)
        for key, quantity in (from_moments(point, means) | masses.from_slabs(point, means)).items():
            exact = vanishes(point, key) or is_exact is not None and is_exact(key)
            by_step[key][step] = estimate_of(quantity, part, exact)

    limits = {key: at_zero_step(parts, order) for key, parts in by_step.items()}
    outcome = Outcome({key: limit for key, limit in limits.items() if key.observable in BULK + CORRELATORS})
    outcome.columns["warm_up"] = series.bin * (series.length - min(part.length for part in warm.values()))
    outcome.tables["masses"] = [_row(key, limit) for key, limit in limits.items() if key not in outcome.estimates]
    if order:
        outcome.tables["steps"] = [row for key in outcome.estimates for row in step_rows(key, by_step[key], order)]
    if any(limits[Key(name)].status in ("unmixed", "drifting") for name in BOUNDED if Key(name) in limits):
        outcome.tables["curves"] = _traces(series)
    return outcome, warm


def at_zero_step(by_step: Mapping[float, Estimate], order: Order | None) -> Estimate:
    return extrapolate(by_step, order) if order else next(iter(by_step.values()))


def estimate_of(quantity: Linear, series: Series, constant_is_exact: bool = False) -> Estimate:
    """With tau_int counted in measurements, and with what each start gave if the chains disagree."""
    samples = quantity.series()
    result = estimate(list(samples), constant_is_exact)
    if result.status in ("unmixed", "drifting", "short") and samples.size:
        by_start = defaultdict(list)
        for chain, mean in zip(series.chains, samples.mean(axis=1), strict=True):
            by_start[chain.start].append(f"{mean:.4g}")
        gave = "; ".join(f"{start} start {', '.join(means)}" for start, means in by_start.items())
        result = replace(result, note=f"{result.note} [{gave}]")
    return replace(result, tau_int=result.tau_int * series.bin)


def vanishes(point: Point, key: Key) -> bool:
    """Whether the observable is zero on every configuration, because its couplings are."""
    if key.observable == "density":
        return point.eta == point.eta_bar
    return key.observable in ("energy", "heat_capacity") and point.kappa == 0 and point.uncoupled


def step_rows(key: Key, by_step: Mapping[float, Estimate], order: Order) -> Rows:
    fit = {"order": order.power, "slope": slope(by_step, order)}
    return [_row(key, part) | {"step": step} | fit for step, part in by_step.items()]


def _row(key: Key, result: Estimate) -> dict[str, object]:
    return key._asdict() | {"value": result.value, "error": result.error, "status": result.status}


def _traces(series: Series) -> Rows:
    """The history of each chain, in at most TRACE_POINTS means."""
    name = next(name for name in ("polyakov", "energy", "polyakov_conj") if name in series.data)
    blocks = np.array_split(np.arange(series.length), min(series.length, TRACE_POINTS))
    return [
        {
            "curve": f"trace {name}",
            "label": f"{chain.start} {index}",
            "x": block[0] * series.bin,
            "y": trace[block].mean(),
        }
        for index, (chain, trace) in enumerate(zip(series.chains, series[name], strict=True))
        for block in blocks
    ]
