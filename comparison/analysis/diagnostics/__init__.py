"""What a Langevin run says about its own correctness, without the truth. Verdicts never use any of this.

Read in this order:
    probed          the run's probes, which `reference.probes` defines, as estimates
    criteria        each diagnostic's number, and its limits
    warning         `combined`, one warning made of several of those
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
from comparison.analysis.weights import has_complex_weights
from reference import Point

RULES = {name: entry.rule for name, entry in CRITERIA.items()} | {"combined": COMBINED}


def diagnose(
    outcome: Outcome,
    point: Point,
    warm: Mapping[float, History],
    order: Order | None,
    user_limits: Mapping[str, float] = {},
) -> None:
    """Adds the diagnostics' tables to the `outcome`, as far as the run has the probes for them.

    Args:
        outcome: The result of the run's analysis so far.
        point: Where the chains ran.
        warm: The chains without their warm-up, by step size.
        order: The order of the step's bias, or None if the chains have no step size.
        user_limits: The limit of each of a user's diagnostics by name, in the order of the probe `own_diagnostics`.
    """
    run = Probed(point, warm, order)
    # Every run with probes has `drift_tail`. A user's sampler or file may also give each sample a weight, on top of the
    # model's. The diagnostics read probes as shares of sites, which have no meaning unless such weights are positive.
    if not run.has("drift_tail") or any(map(has_complex_weights, warm.values())):
        return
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
    measured = {name: entry.measure(run) for name, entry in CRITERIA.items() if entry.applies(run)}
    numbers = {name: number for name, number in measured.items() if number is not None}
    # `combined` is given only together with `bounds`, which is one of its criteria and needs this probe.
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
