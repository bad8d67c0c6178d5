"""Writes the manual's figures, and the CSV files that ship with it or with the package."""

from __future__ import annotations

import shutil
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.points import rounded
from benchmarks.tables import ROOT
from comparison import Run

FIGURES, DATA = ROOT / "docs/figures", ROOT / "docs/data"


def save_figure(figure: Figure, name: str) -> None:
    """Make this `figure` the manual's of that `name`."""
    figure.savefig(FIGURES / f"{name}.png", dpi=150)


def copy_figure(run: Run, in_report: str, name: str) -> None:
    """Put a figure of a report into the manual.

    Args:
        run: A run with its report.
        in_report: The figure's name there.
        name: Its name in the manual.
    """
    shutil.copyfile(run.folder / f"figures/{in_report}.png", FIGURES / f"{name}.png")


def ship(rows: pd.DataFrame, path: Path, header: str = "") -> None:
    """Write a CSV file, with nine digits of the values and three of their errors and the like.

    Args:
        rows: The table.
        path: The file.
        header: Lines of comment that come first.
    """
    rough = rows.filter(regex="(error|bound|pull|cost)$").map(rounded)
    path.write_text(header + rows.assign(**rough).to_csv(index=False, float_format="%.9g"), encoding="utf-8")
