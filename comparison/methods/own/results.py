"""What a user's own `analyse` is given, and the checks of what it returns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from comparison.analysis.history import History
from comparison.analysis.outcome import Estimate, Outcome
from reference import Point
from reference.errors import unknown
from reference.observables import Key, keys_at
from reference.statuses import Status
from reference.weighted import imaginary


def as_returned(history: History) -> History:
    """With complex measurements whole again. They are stored as two real ones."""
    data = dict(history.data)
    for name in [name for name in data if imaginary(name) in data]:
        data[name] = data[name] + 1j * data.pop(imaginary(name))
    return replace(history, data=data)


def checked_outcome(point: Point, outcome: Any) -> Outcome:
    """Raises ValueError, unless it has real estimates of known observables."""
    if not isinstance(outcome, Outcome) or not outcome.estimates:
        raise ValueError(f'analyse must return an Outcome({{"polyakov": Estimate(value, error)}}), not {outcome!r}')
    estimates, known = {}, list(map(str, keys_at(point)))
    for key, own in outcome.estimates.items():
        if str(key) not in (*known, *map(imaginary, known)):
            raise ValueError(unknown("observable", key, known))
        if not isinstance(own, Estimate) or not all(map(_is_real, (own.value, own.error))) or own.error < 0:
            raise ValueError(f"{key} must be an Estimate with a real value, and an error of 0 or more, but is {own!r}")
        numbers = {"value": float(own.value), "error": float(own.error), "status": Status(own.status)}
        estimates[Key.parse(str(key))] = replace(own, **numbers)  # type: ignore[arg-type]
    return replace(outcome, estimates=estimates)


def _is_real(number: Any) -> bool:
    return hasattr(number, "__float__") and not isinstance(number, complex)
