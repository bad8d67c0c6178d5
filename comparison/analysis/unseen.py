"""Allows for what a run may have missed. An error holds only if the run has met the events that carry the variance.

`reference.events` derives a bound on the part of a mean that rests on events too rare to have been seen. Here that
unseen part is carried from the measured means to all that is made of them, and then set against each error:

- Where it is above the share HARMLESS of the measured error, it goes into the error.
- Where it exceeds both the measured error and a tenth of the value, the status is `rare`.
- Where it exceeds both the measured and the predicted error, it also explains a series that looks frozen, spiky,
  unmixed, drifting or short. That status is then dropped, and the two rules above decide.

The bounds are on moduli. So at complex couplings each holds for both parts, and a value's size is its modulus.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from comparison.analysis import masses
from comparison.analysis.outcome import Estimates
from comparison.analysis.statistics.difference import in_quadrature
from comparison.analysis.statistics.gamma import Estimate
from reference import Point
from reference.events import HARMLESS, Events
from reference.observables import Key, as_complex, as_real, from_means, parts_of, vanishes
from reference.statuses import Status

# If the unseen part is over this share of a value, too little of the value is known to trust the prediction.
LARGEST_SHARE = 0.1
# What sums over a lattice and tables of weights lose to rounding, relative to a value.
ROUNDING = 1e-13
# An unseen part below this never gives the status `rare`, since exact values are no sharper.
NEGLIGIBLE = 1e-10
# A series with a few rare events can get any of these statuses.
MIMICKED = (Status.FROZEN, Status.SPIKY, Status.UNMIXED, Status.DRIFTING, Status.SHORT)
# Each observable that is a variance, V(⟨x²⟩ - ⟨x⟩²), with the name of its measured ⟨x²⟩.
SQUARES = {"susceptibility": "polyakov_squared", "heat_capacity": "energy_squared"}
# The loops that are measured together with the correlators `slab_AB` have the events of the ordinary loops.
SAME_EVENTS = {"slab_p": "polyakov", "slab_q": "polyakov_conj"}


class Prediction(NamedTuple):
    """For one value: what the run may have missed of it, and the error that the run should have found."""

    unseen: float
    error: float = 0.0

    @classmethod
    def of(cls, events: Events, configurations: float) -> Prediction:
        """For a mean over this many `configurations`, of a measurement with these `events`."""
        return cls(events.unseen(configurations), events.error(configurations))


def events_for(key: Key, events: Mapping[str, Events]) -> Events | None:
    """The entry of `events` for this `key`: that for its very distance, or else that for its observable, if any."""
    return events.get(str(key)) or events.get(SAME_EVENTS.get(key.observable, key.observable))


def predicted(events: Mapping[str, Events], configurations: Mapping[Key, float]) -> dict[Key, Prediction]:
    """A prediction for each mean that has `events`, from the number of `configurations` that it is a mean over."""
    return {
        key: Prediction.of(its_events, count)
        for key, count in configurations.items()
        if (its_events := events_for(key, events))
    }


def allowing_for(point: Point, estimates: Estimates, predictions: Mapping[Key, Prediction]) -> Estimates:
    """The estimates with the errors and statuses that their unseen parts call for. Masses with no signal are dropped.

    Args:
        point: Where they were measured.
        estimates: Each must come after those that it is made of.
        predictions: For the measured means, and optionally for others.
    """
    # The prediction for each value so far, whether it was given or carried over from the value's parts.
    known = {}
    allowed: Estimates = {}
    values = {key: np.float64(result.value) for key, result in estimates.items()}
    values |= as_complex(point, values)
    for key, result in estimates.items():
        # At complex couplings, the key of the real part also stands for the whole complex number.
        whole = key.real if point.is_complex and key.real in values else key
        parts = masses.parts_of(key)
        if key.observable.startswith("mass_"):
            # A mass is made of C(t) and of C(t+1), which is `far`. Its error grows by the same factor as that of their
            # ratio did when their own unseen parts were allowed for.
            far = allowed[parts[1]]
            if far.value > masses.SIGNAL * far.error:
                widening = _relative_error(parts, allowed) / _relative_error(parts, estimates)
                allowed[key] = masses.if_resolved(replace(result, error=widening * result.error), far)
            continue
        if whole in predictions:
            # Rounding is added to the unseen part, in proportion to the value. A connected correlator is a small
            # difference, which keeps the rounding of the measured correlator, its last part. Others have no `parts`.
            size = max(abs(values.get(term, 0)) for term in (whole, *parts[-1:]))
            unseen, error = predictions[whole]
            known[key] = Prediction(unseen + ROUNDING * size, error)
        elif carried := _carried(_slopes(point, whole, values), known):
            known[key] = carried
        # A value that must vanish at this point can have missed nothing.
        may_have_missed = key in known and not vanishes(point, key)
        allowed[key] = _allowed(result, known[key], abs(values[whole])) if may_have_missed else result
    return allowed


def _relative_error(parts: list[Key], estimates: Estimates) -> float:
    """The relative error of the ratio of two parts, as if they were independent."""
    return math.hypot(*(estimates[part].error / estimates[part].value for part in parts))


def _slopes(point: Point, key: Key, values: Mapping[Key, Any]) -> list[tuple[Key, float]]:
    """Each part of a derived quantity, with the modulus of the quantity's derivative by that part."""
    if key.observable in SQUARES:
        # The events listed for ⟨x²⟩ are already those of ⟨x²⟩ - ⟨x⟩², so ⟨x⟩ is not counted as a second part.
        return [(Key(SQUARES[key.observable]), point.lattice.volume)]
    if parts := masses.parts_of(key):
        # A connected correlator is sites · (⟨AB⟩ - ⟨A⟩⟨B⟩), and its parts are ⟨A⟩, ⟨B⟩ and ⟨AB⟩.
        a, b = (values.get(loop, math.nan) for loop in parts[:2])
        return list(zip(parts, masses.sites_summed(point, key) * np.abs([b, a, 1]), strict=True))
    # Any other quantity is differentiated numerically.
    at = {part: values[part] for part in parts_of(key) if part in values}
    slopes = []
    for part, value in at.items():
        step = 1e-6 * (abs(value) or 1)
        moved = as_complex(point, from_means(point, as_real(point, at | {part: value + step}))).get(key, 0)
        slopes.append((part, abs(moved - values[key]) / step))
    return slopes


def _carried(slopes: list[tuple[Key, float]], known: Mapping[Key, Prediction]) -> Prediction | None:
    """Σ slope · prediction over the parts of a quantity. It is None unless there are parts, and all are known."""
    if not slopes or any(part not in known for part, _ in slopes):
        return None
    # A part with the slope zero adds nothing, even if its unseen part is infinite.
    return Prediction(*sum((slope * np.array(known[part]) for part, slope in slopes if slope), np.zeros(2)))


def _allowed(result: Estimate, prediction: Prediction, size: float) -> Estimate:
    """The rules of this file's docstring, for one value of this `size`."""
    unseen = prediction.unseen
    # A new estimate of the same value has the status `ok`.
    if result.status in MIMICKED and max(result.error, prediction.error) <= unseen:
        result = Estimate(result.value, result.error, result.tau_int)
    if not unseen > HARMLESS * result.error:
        return result
    limit = max(result.error, LARGEST_SHARE * size, NEGLIGIBLE)
    if unseen > limit:
        note = "it rests on rare configurations, of which the run has seen too few"
        # With n samples the unseen part falls as 1/n and the error as 1/√n, so the shortfall is their ratio squared.
        # A value of exactly 0 has met no event at all, so nothing shows how many samples it would take.
        result = result.flagged(Status.RARE, note, (unseen / limit) ** 2 if result.value else math.inf)
    # An infinite bound would say nothing as an error, and the status already shows the fault.
    if math.isinf(unseen):
        return result
    error, dof = in_quadrature([result.error], [result.dof], unseen)
    return replace(result, error=error, measured=result.error, dof=dof)
