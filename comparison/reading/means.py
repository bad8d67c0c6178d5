"""From the means that rows give to one entry for each value: independent runs of one point are combined."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from comparison.reading.gathered import Gathered
from comparison.reading.notices import Guess
from comparison.reading.numerals import Number
from reference import Model, Point
from reference.models import DEFAULT
from reference.statuses import Status

# If the scatter of repeated runs is less likely than the first, it replaces their own errors, as it does for chains.
# If it is less likely than the second, they disagree.
SCATTERED, INCONSISTENT = 0.01, 1e-3


class Entry(NamedTuple):
    """One value, as a run stores it. A step of zero means that there is none.

    `error` includes `systematic`, and `note` explains a `status`.
    """

    lattice: str
    tau: float
    kappa: float
    mu: float
    observable: str
    distance: int | None
    step: float
    value: float
    error: float
    status: str
    model: Model | str = DEFAULT
    systematic: float = 0.0
    rounding: float = 0.0
    dof: float = math.inf
    note: str = ""

    @property
    def point(self) -> Point:
        return Point(*self[:4], self.model)


def entries(gathered: Gathered) -> dict[str, list[Entry]]:
    """By method. A value that is not finite spoils all others at its point."""
    methods = defaultdict(list)
    for (method, point), values in gathered.means.items():
        combined = {where: _combined(runs, gathered) for where, runs in values.items()}
        fault, stepped = None, {key for step, key in values if step}
        for (_, key), (number, status, _) in combined.items():
            if status == Status.OK and not math.isfinite(number.value + number.error):
                fault = Status.INVALID, f"{key} is not finite"
            if stepped and key not in stepped:
                gathered.left_open[method, point].append(Guess(f"{key} has no step, though other rows do; fill it in"))
        *where, _ = point.columns().values()
        for (step, key), (number, *finding) in combined.items():
            status, note = fault or finding
            error = math.hypot(number.error, number.systematic)
            row = *where, *key, step, number.value, error, status, point.model, *number[2:], note
            methods[method].append(Entry._make(row))
    return methods


def _combined(runs: dict[Any, str], gathered: Gathered) -> tuple[Any, str, str]:
    """The weighted mean of independent runs, with its status and a note."""
    status = min(runs.values(), key=lambda status: status == Status.OK)
    least = min(runs, key=lambda number: number.error)
    if len(runs) == 1 or not least.error:
        return least, status, ""
    gathered.notice("rows for one value were combined as independent runs; a column method can name them apart")
    values, errors, systematics, roundings, dofs = np.array(list(runs)).T
    weights = (least.error / errors) ** 2
    value, systematic, rounding = [values, systematics, roundings] @ weights / weights.sum()
    chi_squared, spare = np.sum((np.maximum(0, abs(values - value) - roundings) / errors) ** 2), len(runs) - 1
    p_value = chdtrc(spare, chi_squared)
    error = least.error * math.sqrt((chi_squared / spare if p_value < SCATTERED else 1) / weights.sum())
    combined = Number(value, error, systematic, rounding, dofs.sum())
    if p_value < INCONSISTENT:
        return combined, Status.UNMIXED, f"its runs disagree with each other: {values[:6]}"
    return combined, status, ""
