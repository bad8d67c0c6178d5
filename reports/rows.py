"""The order and the headings of the report's tables."""

from __future__ import annotations

import pandas as pd

from reference.models import DEFAULT
from reference.point import COUPLINGS
from reports.lines import SYMBOLS

WHERE = ["method", "model", "lattice", *COUPLINGS]
SEVERITY = {"disagrees": 0, "inconclusive": 1, "agrees": 2}


def worst_first(verdicts: pd.DataFrame) -> pd.DataFrame:
    return verdicts.sort_values("verdict", key=lambda column: column.map(SEVERITY), kind="stable")


def named(rows: pd.DataFrame) -> pd.DataFrame:
    """With symbols for the couplings, and without a model that goes without saying."""
    if "model" in rows and (rows.model == DEFAULT).all():
        rows = rows.drop(columns="model")
    return rows.rename(columns=lambda name: SYMBOLS.get(name, name.replace("_", " ")))
