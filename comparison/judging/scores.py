"""The diagnostics, set against the verdicts. Only `fail` counts as an alarm, and each point as independent."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import special

from comparison.analysis.outcome import Rows
from reference.couplings import POINT_COLUMNS
from reference.statuses import hidden_failures

WHERE = ["method", *POINT_COLUMNS]
CONFIDENCE = 0.95


def labelled(diagnostics: pd.DataFrame, verdicts: pd.DataFrame, starts: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each diagnostic's rows with a `truth`: right, wrong, or hidden where only a start alone shows the failure.

    Rows by start are matched with the verdicts by start.
    """
    keys = [*WHERE, "start"] if "start" in diagnostics else WHERE
    truth = verdicts[keys].assign(truth=verdicts.verdict.map({"agrees": "right", "disagrees": "wrong"}))
    if starts is not None:
        hidden = hidden_failures(starts, verdicts[verdicts.verdict == "inconclusive"])[keys].drop_duplicates()
        truth = pd.concat([hidden.assign(truth="hidden"), truth]).drop_duplicates(keys)
    return diagnostics.merge(truth)


def scores(rows: pd.DataFrame) -> Rows:
    """From `labelled`. The catch rate and the area count both kinds of failure."""
    found = []
    for (method, diagnostic), own in rows.groupby(["method", "diagnostic"], sort=False):
        alarm, warning = own.result == "fail", own.result == "warn"
        right, wrong, hidden = (own.truth == kind for kind in ("right", "wrong", "hidden"))
        counts = {
            "caught": wrong & alarm,
            "missed": wrong & ~alarm,
            "false_alarms": right & alarm,
            "rightly_quiet": right & ~alarm,
            "warned_when_wrong": wrong & warning,
            "warned_when_right": right & warning,
            "hidden_caught": hidden & alarm,
            "hidden_missed": hidden & ~alarm,
        }
        row = {"method": method, "diagnostic": diagnostic} | {name: among.sum() for name, among in counts.items()}
        row |= _rate("catch_rate", alarm[wrong | hidden]) | _rate("false_alarm_rate", alarm[right])
        found.append(row | _area(*_numbers(own)))
    return found


def roc(rows: pd.DataFrame) -> Rows:
    """From `labelled`: both rates, if the alarm were raised above each threshold."""
    found = []
    for (method, diagnostic), own in rows.groupby(["method", "diagnostic"], sort=False):
        failures, others = _numbers(own)
        if len(failures) and len(others):
            found += [
                {"method": method, "diagnostic": diagnostic, "threshold": threshold}
                | {"catch_rate": (failures > threshold).mean(), "false_alarm_rate": (others > threshold).mean()}
                for threshold in np.unique([*failures, *others, -math.inf])[::-1]
            ]
    return found


def _numbers(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """At the failures, and where the method is right. A diagnostic with no number raises no alarm."""
    values = rows.value.fillna(-math.inf)
    return values[rows.truth.isin(["wrong", "hidden"])].to_numpy(), values[rows.truth == "right"].to_numpy()


def _rate(name: str, alarms: pd.Series) -> dict[str, float]:
    """With Clopper and Pearson's interval."""
    hits, misses, tail = alarms.sum(), (~alarms).sum(), (1 - CONFIDENCE) / 2
    if alarms.empty:
        return {}
    low = special.betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return {name: alarms.mean(), f"{name}_low": low, f"{name}_high": high}


def _area(failures: np.ndarray, others: np.ndarray) -> dict[str, float]:
    """The probability that a failure has the larger number. Its error is from DeLong et al., Biometrics 44, 837."""
    if min(len(failures), len(others)) < 2:
        return {}

    def placed(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        ranked = np.sort(among)
        return (ranked.searchsorted(values, "left") + ranked.searchsorted(values, "right")) / (2 * len(among))

    above, below = placed(failures, others), placed(others, failures)
    variance = sum(one.var(ddof=1) / len(one) for one in (above, below))
    return {"roc_area": above.mean(), "roc_area_error": math.sqrt(variance)}
