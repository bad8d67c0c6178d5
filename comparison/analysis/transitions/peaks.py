"""The peaks of the susceptibility and the heat capacity along a scan, each from a parabola through its points."""

from __future__ import annotations

import pandas as pd

from comparison.analysis.outcome import Rows
from reference.couplings import columns_but
from reference.observables import PEAKED
from reference.peaks import find_peak


def scanned_peaks(results: pd.DataFrame, axis: str) -> Rows:
    """A row for each curve in `results` that has a peak along the coupling `axis`. Only `ok` values are used."""
    fixed = ["method", *columns_but(axis), "observable"]
    trusted = results[results.observable.isin(PEAKED) & (results.status == "ok")]
    return [
        dict(zip(fixed, values, strict=True), source="parabola") | peak._asdict()
        for values, curve in trusted.groupby(fixed, sort=False)
        if (peak := find_peak(curve[axis], curve.value, curve.error))
    ]
