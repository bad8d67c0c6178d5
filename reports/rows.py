"""Choosing rows of the run's tables, and writing them for a reader."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from reference.couplings import IMAGINARY_COLUMNS, columns_but
from reference.models import DEFAULT
from reference.notation import with_error
from reference.statuses import AGREES, DISAGREES, INCONCLUSIVE
from reports.coordinates import BETA_PER_TAU, HEADINGS, SYMBOLS, cells_of

WORST_FIRST = {DISAGREES: 0, INCONCLUSIVE: 1, AGREES: 2}
# An exact value of zero may be off by this much.
ROUNDING = 1e-13
DAGGER = "A dagger marks an error that cannot be trusted."


def where_but(*left_out: str) -> list[str]:
    """The columns that name a method and a point, in the order of the report's tables, without those `left_out`."""
    return ["method", "model", *columns_but("model", *left_out)]


WHERE = where_but()


def matching(rows: pd.DataFrame, /, **values: Any) -> pd.DataFrame:
    """Those of the `rows` that have these `values` in the columns of those names."""
    return rows[np.all([rows[column].to_numpy() == value for column, value in values.items()], axis=0)]


def groups(rows: pd.DataFrame, columns: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each combination of values that the `rows` have in these `columns`, with its rows, in order of appearance."""
    parts = rows.groupby(columns, sort=False, dropna=False)
    return [(dict(zip(columns, values, strict=True)), part) for values, part in parts]


def worst_first(verdicts: pd.DataFrame) -> pd.DataFrame:
    """The `verdicts` with those that disagree first, and those that agree last."""
    return verdicts.sort_values("verdict", key=lambda column: column.map(WORST_FIRST), kind="stable")


def not_vanishing(rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` of results, but for those with a truth of zero, as by a symmetry, and no clear miss."""
    return rows[(abs(rows.truth.fillna(rows.value)) > ROUNDING) | (abs(rows.pull) > 5)]


def misses(rows: pd.DataFrame) -> pd.DataFrame:
    """The `rows` of results, with the value less the truth in place of the value, and with the error of that."""
    return rows.assign(value=rows.value - rows.truth, error=np.hypot(rows.error, rows.truth_error))


def by_observable(rows: pd.DataFrame, keys: list[str], labels: Mapping[str, str]) -> pd.DataFrame:
    """A table with a column for each observable, in which a dagger marks each value whose status is not `ok`.

    Args:
        rows: Rows with an observable, a value, an error and a status.
        keys: The columns whose values name a row of the new table.
        labels: The heading of each observable that is shown.
    """
    rows = rows.assign(cell=[_with_dagger(row) for row in rows.itertuples()])
    records = [where | dict(zip(part.observable, part.cell, strict=True)) for where, part in groups(rows, keys)]
    return pd.DataFrame(records, columns=[*keys, *labels]).rename(columns=labels)


def readable(rows: pd.DataFrame, columns: Iterable[str], /, **headings: str) -> pd.DataFrame:
    """Some columns as the report shows them. The model is left out if all rows have the default one.

    A coupling is written with its imaginary part, and β follows τ if there are gauge theories.

    Args:
        rows: A table of the run. If it has a column `NAME_error`, then `NAME` is written with that, as 0.2416(11).
        columns: Those that are shown, in order.
        **headings: New names of columns. By default a coupling gets its symbol, and an underscore becomes a space.
    """
    shown = {}
    for name in columns:
        heading = headings.get(name, SYMBOLS.get(name, name.replace("_", " ")))
        if f"{name}_error" in rows:
            shown[heading] = list(map(with_error, rows[name], rows[f"{name}_error"]))
        elif name in SYMBOLS:
            shown |= {HEADINGS[key]: list(cells) for key, cells in cells_of(rows, name).items()}
        elif name not in (*IMAGINARY_COLUMNS, BETA_PER_TAU) and (name != "model" or set(rows.model) != {DEFAULT}):
            shown[heading] = list(rows[name])
    return pd.DataFrame(shown)


def written(row: pd.Series, name: str) -> str:
    """The entry `name` of this `row` with its error, as 0.2416(11)."""
    return with_error(row[name], row[f"{name}_error"])


def stated(row: pd.Series, coupling: str) -> str:
    """A fitted `coupling` of this `row` with its symbol and its error, as τ = 0.1372(2)."""
    return f"{SYMBOLS[coupling]} = {written(row, coupling)}"


def listed(parts: Sequence[str]) -> str:
    """The `parts` as in a sentence: `a, b and c`."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def _with_dagger(row: Any) -> str:
    return with_error(row.value, row.error) + ("" if row.status == "ok" else "†")
