"""How well Langevin's own diagnostics foretold the verdicts: scores.csv, start_scores.csv and roc.csv.

Only the result `fail` counts as an alarm, and the points are taken to be independent.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import special

from comparison.analysis.outcome import Rows
from comparison.storage.tables import Tables
from reference.couplings import POINT_COLUMNS
from reference.statuses import hidden_failures

# The confidence level of the intervals on the rates.
CONFIDENCE = 0.95
# The columns that the rows of one score share.
ONE_SCORE = ["method", "diagnostic"]


def derived(tables: Tables) -> dict[str, Rows]:
    """The rows of the three tables, from the diagnostics and the verdicts among a run's `tables`."""
    by_point = labelled(tables["diagnostics"], tables["verdicts"], tables["starts"])
    by_start = labelled(tables["start_diagnostics"], tables["starts"])
    return {"scores": scores(by_point), "roc": roc(by_point), "start_scores": scores(by_start)}


def labelled(diagnostics: pd.DataFrame, verdicts: pd.DataFrame, starts: pd.DataFrame | None = None) -> pd.DataFrame:
    """The diagnostics' rows with a column `truth`, which is `right`, `wrong`, `hidden`, or NaN if it is not known.

    Args:
        diagnostics: The rows by point, or those by start.
        verdicts: The verdicts on the same points, or on the same starts.
        starts: The verdicts by start. A failure is `hidden` if only a start alone shows it.
    """
    keys = [name for name in ("method", *POINT_COLUMNS, "start") if name in diagnostics]
    truth = verdicts[keys].assign(truth=verdicts.verdict.map({"agrees": "right", "disagrees": "wrong"}))
    if starts is not None:
        hidden = hidden_failures(starts, verdicts[verdicts.verdict == "inconclusive"])[keys]
        # The first of two rows stays, so `hidden` replaces the NaN of an inconclusive verdict.
        truth = pd.concat([hidden.assign(truth="hidden"), truth]).drop_duplicates(keys)
    return diagnostics.merge(truth)


def scores(rows: pd.DataFrame) -> Rows:
    """Each diagnostic's counts and rates, from the `rows` of `labelled`. The rates count hidden failures too."""
    table = []
    for (method, diagnostic), points in rows.groupby(ONE_SCORE, sort=False):
        alarm = points.result == "fail"
        warning = points.result == "warn"
        right, wrong, hidden = (points.truth == kind for kind in ("right", "wrong", "hidden"))
        table.append(
            {
                "method": method,
                "diagnostic": diagnostic,
                "caught": sum(wrong & alarm),
                "missed": sum(wrong & ~alarm),
                "false_alarms": sum(right & alarm),
                "rightly_quiet": sum(right & ~alarm),
                "warned_when_wrong": sum(wrong & warning),
                "warned_when_right": sum(right & warning),
                "hidden_caught": sum(hidden & alarm),
                "hidden_missed": sum(hidden & ~alarm),
                **_rate("catch_rate", alarm[wrong | hidden]),
                **_rate("false_alarm_rate", alarm[right]),
                **_area(*_numbers(points)),
            }
        )
    return table


def roc(rows: pd.DataFrame) -> Rows:
    """Both rates if the alarm were raised above each possible threshold, from the `rows` of `labelled`."""
    table = []
    for (method, diagnostic), points in rows.groupby(ONE_SCORE, sort=False):
        failures, sound = _numbers(points)
        if len(failures) and len(sound):
            # The threshold falls, so both rates rise. At -∞, every point that has a number raises the alarm.
            for threshold in np.unique([*failures, *sound, -math.inf])[::-1]:
                rates = {"catch_rate": (failures > threshold).mean(), "false_alarm_rate": (sound > threshold).mean()}
                table.append({"method": method, "diagnostic": diagnostic, "threshold": threshold, **rates})
    return table


def _numbers(points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A diagnostic's numbers where the method fails, and where it is right. A missing number raises no alarm."""
    values = points.value.fillna(-math.inf).to_numpy()
    return values[points.truth.isin(["wrong", "hidden"])], values[points.truth == "right"]


def _rate(name: str, alarms: pd.Series) -> dict[str, float]:
    """The share of points with an alarm, and Clopper and Pearson's interval for it."""
    if alarms.empty:
        return {}
    hits = sum(alarms)
    misses = sum(~alarms)
    tail = (1 - CONFIDENCE) / 2
    low = special.betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return {name: alarms.mean(), f"{name}_low": low, f"{name}_high": high}


def _area(failures: np.ndarray, sound: np.ndarray) -> dict[str, float]:
    """The area under the curve of roc.csv: the probability that a failure has a larger number than a sound point.

    The error is from DeLong et al., Biometrics 44, 837.
    """
    if min(len(failures), len(sound)) < 2:
        return {}
    shares = _share_below(failures, np.sort(sound)), _share_below(sound, np.sort(failures))
    variance = sum(share.var(ddof=1) / len(share) for share in shares)
    return {"roc_area": shares[0].mean(), "roc_area_error": math.sqrt(variance)}


def _share_below(values: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """For each value, the share of the sorted numbers `ranked` that lie below it. A tie counts half."""
    return (ranked.searchsorted(values) + ranked.searchsorted(values, "right")) / (2 * len(ranked))
