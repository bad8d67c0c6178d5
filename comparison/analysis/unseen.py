"""An error holds only if the run has seen the configurations that carry the variance.

`reference.events` derives the test. Where the part that a run may have missed is not harmless, it goes into the
error. Where it is most of the error and a tenth of the value, the status is `rare`.

Where it exceeds the measured and the predicted error, it also explains a series that looks frozen, spiky, unmixed,
drifting or short, and replaces that status.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparison.analysis import masses
from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.gamma import Estimate
from reference import Point
from reference.events import HARMLESS, Events
from reference.observables import Key, from_means, parts_of, vanishes
from reference.statuses import Status

# Past this share of a value, too little of it is known to trust a prediction of the rest.
LARGEST_SHARE = 0.1
# What sums over a lattice and tables of weights lose, relative to a value.
ROUNDING = 1e-13
# So much may be missing from any value, since exact values are no sharper.
NEGLIGIBLE = 1e-10
# A few rare events look like any of these.
MIMICKED = (Status.FROZEN, Status.SPIKY, Status.UNMIXED, Status.DRIFTING, Status.SHORT)
SQUARES = {"susceptibility": "polyakov_squared", "heat_capacity": "energy_squared"}


class Prediction(NamedTuple):
    """For one value: what the run may have missed of it, and the error that it should have found."""

    unseen: float
    error: float = 0.0

    @classmethod
    def of(cls, events: Events, configurations: float) -> Prediction:
        return cls(events.unseen(configurations), events.error(configurations))


def events_for(key: Key, events: Mapping[str, Events]) -> Events | None:
    return events.get(str(key)) or events.get({"slab_p": "polyakov", "slab_q": "polyakov_conj"}.get(key[0], key[0]))


def allowing_for(point: Point, estimates: Estimates, predictions: Mapping[Key, Prediction]) -> Estimates:
    """`predictions` are for the measured means, and may be for more. They are carried to all that is made of those."""
    known, allowed = {}, {}
    for key, result in estimates.items():
        if key in predictions:
            unseen, error = predictions[key]
            known[key] = Prediction(unseen + ROUNDING * _size(key, estimates), error)
        elif carried := _carried(point, key, estimates, known):
            known[key] = carried
        if not key.observable.startswith("mass_"):
            allowed[key] = _allowed(result, known[key]) if key in known and not vanishes(point, key) else result
            continue
        parts = masses.parts_of(key)
        far = allowed[parts[1]]
        if far.value > masses.SIGNAL * far.error:
            widening = _error_of_ratio(parts, allowed) / _error_of_ratio(parts, estimates)
            allowed[key] = masses.if_resolved(replace(result, error=widening * result.error), far)
    return allowed


def _error_of_ratio(parts: list[Key], estimates: Estimates) -> float:
    """Relative to it. One part may have no error: in U(1), L L* is 1 on every site."""
    return math.hypot(*(estimates[part].error / estimates[part].value for part in parts))


def _size(key: Key, estimates: Estimates) -> float:
    """What its rounding is relative to. A difference keeps that of its terms."""
    return max(abs(estimates[own].value) for own in (key, *masses.parts_of(key)[-1:]) if own in estimates)


def _carried(point: Point, key: Key, estimates: Estimates, known: Mapping[Key, Prediction]) -> Prediction | None:
    """The events of a square are those of its connected part, so the mean adds nothing to them."""
    if key.observable in SQUARES:
        factors = {Key(SQUARES[key.observable]): float(point.lattice.volume)}
    elif key.observable.partition("_")[0] in masses.MADE_FROM:
        plane = masses.sites_summed(point, key)
        *loops, whole = masses.parts_of(key)
        # In a product of two loops, each comes with the other.
        others = [abs(estimates[own].value) for own in reversed(loops)]
        factors = {own: plane * other * 2 / len(loops) for own, other in zip(loops, others, strict=True)} | {
            whole: plane
        }
    else:
        factors = {part: _slope(point, key, part, estimates) for part in parts_of(key) if part in estimates}
    if not factors or not factors.keys() <= known.keys():
        return None
    return Prediction(
        *np.sum([factor * np.array(known[part]) for part, factor in factors.items() if factor] or [[0, 0]], 0)
    )


def _slope(point: Point, key: Key, part: Key, estimates: Estimates) -> float:
    values = {own: np.float64(estimates[own].value) for own in parts_of(key) if own in estimates}
    step = 1e-6 * (abs(values[part]) or 1)
    return abs(from_means(point, values | {part: values[part] + step}).get(key, 0) - estimates[key].value) / step


def _allowed(result: Estimate, prediction: Prediction) -> Estimate:
    unseen = prediction.unseen
    if result.status in MIMICKED and max(result.error, prediction.error) <= unseen:
        result = Estimate(result.value, result.error, result.tau_int)
    if not unseen > HARMLESS * result.error:
        return result
    limit = max(result.error, LARGEST_SHARE * abs(result.value), NEGLIGIBLE)
    if unseen > limit:
        note = "it rests on rare configurations, of which the run has seen too few"
        result = result.flagged(Status.RARE, note, (unseen / limit) ** 2 if result.value else math.inf)
    if math.isinf(unseen):
        return result
    error = math.hypot(result.error, unseen)
    # Welch's degrees of freedom, since only the measured part is uncertain. The cap keeps them in range.
    dof = result.dof * min(error / (result.error or 1e-300), 100) ** 4
    return replace(result, error=error, measured=result.error, dof=dof)


def predicted(events: Mapping[str, Events], configurations: Mapping[Key, float]) -> dict[Key, Prediction]:
    """For means that are each over so many configurations."""
    found = {key: events_for(key, events) for key in configurations}
    return {key: Prediction.of(own, configurations[key]) for key, own in found.items() if own}
