"""Reference values that ship with the package. No verdict ever looks them up."""

from __future__ import annotations

import pandas as pd

from comparison.planning.files import BUILT_IN
from reference.models import DEFAULT

ATLAS = BUILT_IN / "atlas.csv"


def reference_values() -> pd.DataFrame:
    """The bulk observables from the `atlas` study, with Langevin's verdicts. `attrs["origin"]` says more."""
    table = pd.read_csv(ATLAS, comment="#", dtype={"lattice": str, "distance": "Int64"})
    if "model" not in table:
        table["model"] = DEFAULT
    comments = [
        line.removeprefix("# ") for line in ATLAS.read_text(encoding="utf-8").splitlines() if line.startswith("#")
    ]
    table.attrs["origin"] = " ".join(comments)
    return table
