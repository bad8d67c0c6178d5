"""What a Langevin run says about its own correctness, without the truth. Verdicts never use any of this.

Read in this order:
    probed          the run's probes, which `reference.probes` defines, as estimates
    criteria        each diagnostic's number, and its limits
    warning         one warning from all of those
    correction      the bias that the boundary terms predict
    curves          the points of the figures
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from comparison.analysis.diagnostics.correction import corrections
from comparison.analysis.diagnostics.criteria import CRITERIA, Rule
from comparison.analysis.diagnostics.curves import curves
from comparison.analysis.diagnostics.probed import Probed
from comparison.analysis.diagnostics.warning import COMBINED, combined
from comparison.analysis.history import History
from comparison.analysis.outcome import Outcome, Rows
from comparison.analysis.statistics.extrapolation import Order
from reference import Point

RULES = {name: entry.rule for name, entry in CRITERIA.items()} | {"combined": COMBINED}


def diagnose(
    outcome: Outcome,
    point: Point,
    warm: Mapping[float, History],
    order: Order | None,
    user_limits: Mapping[str, float] = {},
) -> None:
    """Adds the diagnostics' tables to the `outcome`. A diagnostic whose probe the run lacks is left out.

    Args:
        outcome: The result of the run's analysis so far.
        point: Where the chains ran.
        warm: The chains without their warm-up, by step size.
        order: The order of the step's bias, or None if the chains have no step size.
        user_limits: The limit of each of a user's diagnostics by name, in the order of the probe `own_diagnostics`.
    """
    run = Probed(point, warm, order)
    outcome.tables["diagnostics"] = _rows(run, user_limits)
    outcome.tables["start_diagnostics"] = [
        {"start": start} | row
        for start in run.starts
        if len(run.starts) > 1
        for row in _rows(run.of_start(start), user_limits)
    ]
    outcome.tables["corrections"] = corrections(run)
    outcome.tables.setdefault("curves", []).extend(curves(run))


def _rows(run: Probed, user_limits: Mapping[str, float]) -> Rows:
    """One row for each diagnostic. If the run is too short, every number is NaN, which warns."""
    numbers = {name: entry.measure(run) for name, entry in CRITERIA.items() if entry.applies(run)}
    # `combined` is made of several criteria. One of them is `bounds`, which needs this probe.
    if run.has("inverse_phase"):
        numbers["combined"] = combined(numbers)
    rules = dict(RULES)
    for index, (name, limit) in enumerate(user_limits.items()):
        numbers[name] = run.means("own_diagnostics")[index].value
        # A user gives one limit, so such a diagnostic goes from `pass` straight to `fail`.
        rules[name] = Rule("the mean of a function of yours", limit, limit)
    if run.is_too_short:
        numbers = dict.fromkeys(numbers, math.nan)
    return [
        {"diagnostic": name, "value": number, "result": rules[name].result(number), **rules[name]._asdict()}
        for name, number in numbers.items()
    ]
