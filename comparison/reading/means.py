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

# If the scatter of repeated runs has a p-value below this, the error is taken from that scatter, as for chains.
SCATTERED = 0.01
# Below this p-value, the runs disagree.
INCONSISTENT = 1e-3


class Entry(NamedTuple):
    """One value, with its fields in the order in which a run stores them.

    Most are the columns of a point, or the fields of a `Number`. But `error` here includes `systematic`. A `step` of
    zero means that there is none, and `note` explains a `status`.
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
    tau_imag: float = 0.0
    mu_imag: float = 0.0

    @property
    def point(self) -> Point:
        """The point at which the value was measured."""
        return Point.of(self._asdict())


def entries(gathered: Gathered) -> dict[str, list[Entry]]:
    """The means that have been `gathered`, by method."""
    methods = defaultdict(list)
    for (method, point), values in gathered.means.items():
        combined = {step_and_key: _combined(runs, gathered) for step_and_key, runs in values.items()}
        with_steps = {key for step, key in values if step}
        # A value that is not finite, and has no status to say so, spoils all others at its point.
        spoiled: dict[str, Any] = {}
        for (_, key), (number, status, _) in combined.items():
            if status == Status.OK and not math.isfinite(number.value + number.error):
                spoiled = {"status": Status.INVALID, "note": f"{key} is not finite"}
            if with_steps and key not in with_steps:
                gathered.left_open[method, point].append(Guess(f"{key} has no step, though other rows do; fill it in"))
        for (step, key), (number, status, note) in combined.items():
            entry = Entry(**point.columns(), **key._asdict(), **number._asdict(), step=step, status=status, note=note)
            error = math.hypot(number.error, number.systematic)
            methods[method].append(entry._replace(model=point.model, error=error, **spoiled))
    return methods


def _combined(runs: dict[Any, str], gathered: Gathered) -> tuple[Any, str, str]:
    """The weighted mean of independent runs, with its status and a note. `runs` has each `Number`'s status."""
    # False sorts first, so this is the first status that is not `ok`, if there is one.
    status = min(runs.values(), key=lambda status: status == Status.OK)
    sharpest = min(runs, key=lambda number: number.error)
    # A run with an error of zero would have infinite weight, so it stands alone.
    if len(runs) == 1 or not sharpest.error:
        return sharpest, status, ""
    gathered.notice("rows for one value were combined as independent runs; a column method can name them apart")
    values, errors, systematics, roundings, dofs = np.array(list(runs)).T
    weights = (sharpest.error / errors) ** 2
    value, systematic, rounding = [values, systematics, roundings] @ weights / weights.sum()
    # A run is allowed to differ from the mean by its rounding.
    chi_squared = np.sum((np.maximum(0, abs(values - value) - roundings) / errors) ** 2)
    p_value = chdtrc(len(runs) - 1, chi_squared)
    inflation = chi_squared / (len(runs) - 1) if p_value < SCATTERED else 1
    combined = Number(value, sharpest.error * math.sqrt(inflation / weights.sum()), systematic, rounding, dofs.sum())
    if p_value < INCONSISTENT:
        return combined, Status.UNMIXED, f"its runs disagree with each other: {values[:6]}"
    return combined, status, ""
