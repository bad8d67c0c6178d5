"""The table and the figures of docs/heavy-dense.md."""

from __future__ import annotations

import numpy as np

from benchmarks.manual.files import copy_figure
from benchmarks.tables import Table
from comparison import compare
from reference.couplings import POINT_COLUMNS
from reference.notation import with_error


def heavy_dense() -> Table:
    """Run the study `heavy_dense`, for its figures and for the imaginary part of the lightest mass in `z3`."""
    run = compare("heavy_dense")
    copy_figure(run, "state-2", "heavy-state")
    copy_figure(run, "mass-1", "heavy-mass")
    rows = run.masses.query("model == 'z3' and observable == 'mass_imag'").sort_values(POINT_COLUMNS)
    for tau, scan in rows.groupby("tau"):
        cells = {}
        for row in scan.itertuples():
            written = with_error(row.value, row.error) if row.status == "ok" else ""
            cells[f"h = {row.kappa * np.exp(row.mu):.2g}"] = (
                f"**{written}**" if row.oscillation == "resolved" else written
            )
        yield {"τ": f"{tau:g}", **cells}
