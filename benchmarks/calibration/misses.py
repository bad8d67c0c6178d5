"""How far values lie from the truth. A miss is the difference in units of its error."""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks.tables import Row
from reference.couplings import POINT_COLUMNS


def pulls(results: pd.DataFrame, method: str = "flux") -> pd.DataFrame:
    """The rows of one `method` in `results`, at the points with exact values, and with two more columns.

    `miss` is in units of the value's error and the truth's together, with no allowance for rounding.
    `resolved` marks the rows whose error is over five times the truth's, so that the miss tests that error.
    """
    solved = results.query("method == 'exact' and status == 'ok'")[POINT_COLUMNS].drop_duplicates()
    rows = results[results.method == method].merge(solved)
    miss = (rows.value - rows.truth) / np.hypot(rows.error, rows.truth_error)
    return rows.assign(miss=miss, resolved=rows.error > 5 * rows.truth_error)


def coverage(rows: pd.DataFrame) -> tuple[float, float]:
    """The share within 1σ of the `rows` from `pulls` that are `ok` and resolved, and the error of that share.

    The values at one point are correlated, so the error takes only the points as independent.
    """
    tested = rows.query("status == 'ok' and resolved")
    is_covered = tested.miss.abs() < 1
    by_point = tested.assign(excess=is_covered - is_covered.mean()).groupby(POINT_COLUMNS).excess.sum()
    return is_covered.mean(), np.linalg.norm(by_point) / len(tested)


def scores(misses: pd.Series) -> Row:
    """The cells of a table that sum up these `misses`. There are none if there are no misses."""
    sizes = misses.dropna().abs()
    return {"Within 1σ": f"{(sizes < 1).mean():.0%}", "Largest miss": f"{sizes.max():.1f}σ"} if len(sizes) else {}
