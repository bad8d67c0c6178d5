"""What a Langevin run says about itself, without the truth. Verdicts never use any of this."""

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
    own_limits: Mapping[str, float] | None = None,
) -> None:
    """Add the diagnostics' tables to `outcome`. `own_limits` names the components of a user's `own_diagnostics`."""
    run = Probed(point, warm, order)
    outcome.tables["diagnostics"] = _rows(run, own_limits or {})
    outcome.tables["start_diagnostics"] = [
        {"start": start} | row
        for start in (run.starts if len(run.starts) > 1 else ())
        for row in _rows(run.of_start(start), own_limits or {})
    ]
    outcome.tables["corrections"] = corrections(run)
    outcome.tables.setdefault("curves", []).extend(curves(run))


def _rows(run: Probed, own_limits: Mapping[str, float]) -> Rows:
    numbers = {name: entry.measure(run) for name, entry in CRITERIA.items() if entry.applies(run)}
    if run.has("inverse_phase"):
        numbers["combined"] = combined(numbers)
    rules = dict(RULES)
    for (name, limit), mean in zip(own_limits.items(), run.means("own_diagnostics") if own_limits else (), strict=True):
        numbers[name], rules[name] = mean.value, Rule("the mean of a function of yours", limit, limit)
    if run.is_too_short:
        numbers = dict.fromkeys(numbers, math.nan)
    return [
        {"diagnostic": name, "value": number, "result": rules[name].result(number), **rules[name]._asdict()}
        for name, number in numbers.items()
    ]
