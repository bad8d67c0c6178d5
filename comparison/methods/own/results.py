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
    """The `history` with each complex measurement whole again. It is stored as two real ones."""
    data = dict(history.data)
    for name in history.data:
        if imaginary(name) in data:
            data[name] = data[name] + 1j * data.pop(imaginary(name))
    return replace(history, data=data)


def checked_outcome(point: Point, outcome: Any) -> Outcome:
    """A user's `outcome` at this `point`. Raises ValueError unless it has real estimates of known observables."""
    if not isinstance(outcome, Outcome) or not outcome.estimates:
        raise ValueError(f'analyse must return an Outcome({{"polyakov": Estimate(value, error)}}), not {outcome!r}')
    known = list(map(str, keys_at(point)))
    estimates = {}
    for key, result in outcome.estimates.items():
        if str(key) not in (*known, *map(imaginary, known)):
            raise ValueError(unknown("observable", key, known))
        if not (isinstance(result, Estimate) and _is_real(result.value) and _is_real(result.error)) or result.error < 0:
            wanted = "an Estimate with a real value, and an error of 0 or more"
            raise ValueError(f"{key} must be {wanted}, but is {result!r}")
        plain = replace(result, value=float(result.value), error=float(result.error), status=Status(result.status))
        estimates[Key.parse(str(key))] = plain
    return replace(outcome, estimates=estimates)


def _is_real(number: Any) -> bool:
    return hasattr(number, "__float__") and not isinstance(number, complex)
