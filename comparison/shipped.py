"""Reference values that ship with the package. No verdict ever looks them up."""

from __future__ import annotations

import pandas as pd

from comparison.planning.files import BUILT_IN
from reference import models
from reference.couplings import IMAGINARY_COLUMNS
from reference.errors import InputError, unknown

FILES = {"bulk": BUILT_IN / "atlas.csv"}
FILES |= {
    name: BUILT_IN / f"atlas-{name}.csv" for name in ("correlators", "verdicts", "starts", "diagnostics", "severity")
}


def reference_values(table: str = "bulk", model: str | None = models.DEFAULT) -> pd.DataFrame:
    """A table from the `atlas` study. `attrs["origin"]` says how it was made.

    Args:
        table: `bulk`, which has the observables without a distance, `correlators`, `verdicts`, `starts`,
            `diagnostics` or `severity`.
        model: Whose rows to give, or None for all. Models share lattices and couplings, so only the column `model`
            then tells their points apart.
    """
    if not isinstance(table, str) or table not in FILES:
        raise InputError(unknown("table", table, FILES))
    rows = pd.read_csv(FILES[table], comment="#", dtype={"lattice": str, "distance": "Int64"})
    # A file has these columns only if some of its couplings are complex.
    rows = rows.assign(**{name: 0.0 for name in IMAGINARY_COLUMNS if name not in rows})
    if model is not None:
        wanted, covered = models.named(model), rows.model.unique()
        # Models are compared by their definitions, since a user's may equal one of ours under another name.
        name = next((name for name in covered if models.named(name) == wanted), None)
        if name is None:
            raise InputError(f"the atlas has no points of {model}; it has {', '.join(covered)}")
        rows = rows[rows.model == name].reset_index(drop=True)
    lines = FILES[table].read_text(encoding="utf-8").splitlines()
    rows.attrs["origin"] = " ".join(line.removeprefix("# ") for line in lines if line.startswith("#"))
    return rows
