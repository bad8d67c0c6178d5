"""How far values lie from the truth, in units of their errors."""

import numpy as np
import pandas as pd

from reference.couplings import POINT_COLUMNS


def pulls(results: pd.DataFrame, method: str = "flux") -> pd.DataFrame:
    """Its rows, with `miss` in units of their own error and the truth's. No allowance is made for rounding.

    `resolved` marks those whose error the exact value is precise enough to test.
    """
    exact = results[(results.method == "exact") & (results.status == "ok")][POINT_COLUMNS].drop_duplicates()
    own = results[results.method == method].merge(exact)
    miss = (own.value - own.truth) / np.hypot(own.error, own.truth_error)
    return own.assign(miss=miss, resolved=own.error > 5 * own.truth_error)


def coverage(rows: pd.DataFrame) -> tuple[float, float]:
    """The share of `ok` values within 1σ, and its error. A point's values are correlated, so each point counts once."""
    tested = rows[(rows.status == "ok") & rows.resolved]
    by_point = (tested.miss.abs() < 1).groupby([tested[column] for column in POINT_COLUMNS]).agg(["sum", "size"])
    share = by_point["sum"].sum() / len(tested)
    return share, float(np.linalg.norm(by_point["sum"] - share * by_point["size"]) / len(tested))
