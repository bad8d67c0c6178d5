"""Runs the `atlas` study and ships its tables, and draws the maps of docs/atlas.md from what is shipped."""

from __future__ import annotations

import json

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.manual.atlas_tables import outcomes
from benchmarks.manual.files import DATA, save_figure, ship
from benchmarks.running import kept, with_verdicts
from comparison import reference_values
from comparison.shipped import FILES
from comparison.storage.tables import table_of
from reports.figures import style, verdicts

ORIGIN = """\
# Made by `python -m benchmarks.manual atlas`, which runs the study `atlas` with seed 0.
# Versions: {}.
# The rows of exact and flux are the reference values; trust an error only where the status is ok.
# The other methods are at zero step, and are right only where the verdict is agrees.
"""
# The lattice and the κ of each plane in the two maps.
README_PLANES = [("2x2x2", 0.02), ("10x10x10", 0.00004), ("10x10x10", 0.005)]
FURTHER_PLANES = [("4", 0.02), ("4x4x4", 0.02), ("10x10x10", 0.02)]


def atlas() -> None:
    """Run the study `atlas`, and ship its tables. Each keeps the columns that its file has now."""
    run = kept("atlas", study="atlas")
    values = with_verdicts(run)
    tables = {
        "bulk": values[values.distance.isna()],
        "correlators": values.dropna(subset="distance"),
        "verdicts": run.verdicts,
        "starts": run.starts,
        "diagnostics": run.diagnostics,
        "severity": run.severity,
    }
    versions = json.loads((run.folder / "manifest.json").read_bytes())["versions"]
    origin = ORIGIN.format(", ".join(map(" ".join, versions.items())))
    for name, rows in tables.items():
        ship(rows[reference_values(name).columns], FILES[name], origin)


def atlas_maps() -> None:
    """Draw the maps of Langevin's verdicts in the shipped atlas. This needs no sampling."""
    with style.theme():
        in_readme = _map(README_PLANES)
        # This is tall enough to part the points across the first-order line.
        in_readme.set_figheight(4.2)
        save_figure(in_readme, "verdicts")
        save_figure(_map(FURTHER_PLANES), "atlas-map")


def _map(planes: list[tuple[str, float]]) -> Figure:
    """Langevin's verdicts, over the lines of the phase diagram in docs/data."""
    tables = {name: pd.read_csv(DATA / f"{name}.csv") for name in ("phase_lines", "end_points")}
    # With no results, no peaks of the susceptibility are drawn.
    tables["results"] = table_of("results", [])
    shown = [
        ({"method": "langevin", "model": "su3", "lattice": lattice, "kappa": kappa}, "mu", "tau")
        for lattice, kappa in planes
    ]
    return verdicts.maps(outcomes(), tables, shown)
