"""The diagnostics, set against the verdicts."""

from __future__ import annotations

import pandas as pd

from reference.point import POINT_COLUMNS


def score(diagnostics: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """How each diagnostic did at the points with a clear verdict. Only `fail` counts as an alarm."""
    joined = diagnostics.merge(verdicts[["method", *POINT_COLUMNS, "verdict"]])
    wrong, right = joined.verdict == "disagrees", joined.verdict == "agrees"
    alarm, warning = joined.result == "fail", joined.result == "warn"
    counts = joined[["method", "diagnostic"]].assign(
        caught=wrong & alarm,
        missed=wrong & ~alarm,
        false_alarms=right & alarm,
        rightly_quiet=right & ~alarm,
        warned_when_wrong=wrong & warning,
        warned_when_right=right & warning,
    )
    return counts.groupby(["method", "diagnostic"], sort=False, as_index=False).sum()
