"""Choosing rows for the report's tables, with their order, cells and headings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from reference.couplings import COUPLINGS, POINT_COLUMNS
from reference.models import DEFAULT
from reference.notation import with_error
from reports.figures.style import LABELS
from reports.lines import SYMBOLS

WHERE = ["method", "model", "lattice", *COUPLINGS]
DAGGER = "A dagger marks an error that cannot be trusted."
WORST_FIRST = {"disagrees": 0, "inconclusive": 1, "agrees": 2}


def matching(table: pd.DataFrame, values: Mapping[Any, Any]) -> pd.DataFrame:
    for column, value in values.items():
        table = table[table[column] == value]
    return table


def with_pull_status(rows: pd.DataFrame) -> pd.DataFrame:
    """A pull can be trusted only if both the value and the truth can. `trusted_truth` is the truth where it can."""
    same = [*POINT_COLUMNS, "observable", "distance", "truth"]
    untrusted = rows.assign(truth=rows.value).loc[rows.status != "ok", [*same, "status"]].drop_duplicates(same)
    is_sound = rows.truth.isna() | rows[same].merge(untrusted, how="left").status.isna().to_numpy()
    return rows.assign(pull_status=rows.status.where(is_sound, "no_truth"), trusted_truth=rows.truth.where(is_sound))


def misses_of(rows: pd.DataFrame) -> pd.DataFrame:
    """With the value less the truth, and the error of that."""
    return rows.assign(value=rows.value - rows.truth, error=(rows.error**2 + rows.truth_error**2) ** 0.5)


def cells(rows: pd.DataFrame, names: Iterable[str]) -> dict[str, str | None]:
    """The values of these observables, by their labels."""
    found = {row.observable: with_error(row.value, row.error) for row in rows.itertuples()}
    found |= {name: f"{found[name]}†" for name in rows.observable[rows.status != "ok"]}
    return {LABELS.get(name, name): found.get(name) for name in names}


def with_errors(rows: pd.DataFrame, name: str) -> list[str]:
    return list(map(with_error, rows[name], rows[f"{name}_error"]))


def listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def worst_first(verdicts: pd.DataFrame) -> pd.DataFrame:
    return verdicts.sort_values("verdict", key=lambda column: column.map(WORST_FIRST), kind="stable")


def named(rows: pd.DataFrame) -> pd.DataFrame:
    """With symbols for the couplings, and without a model that goes without saying."""
    if "model" in rows and (rows.model == DEFAULT).all():
        rows = rows.drop(columns="model")
    return rows.rename(columns=lambda name: SYMBOLS.get(name, name.replace("_", " ")))
