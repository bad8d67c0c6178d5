"""Peaks of the susceptibility and the heat capacity, from the points of a scan."""

from __future__ import annotations

import pandas as pd

from comparison.analysis.outcome import Rows
from reference.couplings import POINT_COLUMNS
from reference.observables import PEAKED
from reference.peaks import find_peak

# What is fixed along a scan in τ.
ALONG_TAU = ["method", "lattice", "kappa", "mu", "model"]


def scanned_peaks(results: pd.DataFrame, axis: str) -> Rows:
    fixed = ["method", *(column for column in POINT_COLUMNS if column != axis), "observable"]
    trusted = results[results.observable.isin(PEAKED) & (results.status == "ok")]
    return [
        dict(zip(fixed, values, strict=True)) | peak._asdict()
        for values, curve in trusted.groupby(fixed, sort=False)
        if (peak := find_peak(curve[axis], curve.value, curve.error))
    ]


def most_precise(table: pd.DataFrame, same: list[str]) -> pd.DataFrame:
    """Neighbouring simulations may reach the same transition. Of their rows, a sound one with the least error stays."""
    error = table.position_error + (table.status != "ok") if "status" in table else table.position_error
    return table.loc[error.sort_values(kind="stable").index].drop_duplicates(same).sort_index()
