"""Reference values that ship with the package. No verdict ever looks them up."""

from __future__ import annotations

import pandas as pd

from comparison.planning.files import BUILT_IN
from reference.errors import InputError, unknown

FILES = {"bulk": BUILT_IN / "atlas.csv"}
FILES |= {name: BUILT_IN / f"atlas-{name}.csv" for name in ("correlators", "verdicts", "starts", "diagnostics")}


def reference_values(table: str = "bulk") -> pd.DataFrame:
    """From the `atlas` study: `bulk`, `correlators`, `verdicts`, `starts` or `diagnostics`.

    `attrs["origin"]` says how they were made.
    """
    if table not in FILES:
        raise InputError(unknown("table", table, FILES))
    rows = pd.read_csv(FILES[table], comment="#", dtype={"lattice": str, "distance": "Int64"})
    lines = FILES[table].read_text(encoding="utf-8").splitlines()
    rows.attrs["origin"] = " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))
    return rows
