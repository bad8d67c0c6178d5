"""From a run of the `atlas` study to the shipped values, and the figures and numbers of docs/atlas.md.

python -m comparison.run atlas && python -m benchmarks.atlas runs/atlas
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.phase_diagram import DATA, FIGURES
from comparison import Run, load
from comparison.shipped import FILES
from comparison.storage.folder import versions
from reference import Lattice
from reference.observables import BOUNDED, BULK
from reference.point import COUPLINGS, POINT_COLUMNS
from reports.figures import drawing, style, verdicts
from reports.lines import lattice_name

CURE = "langevin_reweighted"
WEAK_FIELD_TAU = 0.135
# The lattice and κ of each plane: in the README, and in docs/atlas.md.
TELLING_PLANES = [("2x2x2", 0.02), ("10x10x10", 0.00004), ("10x10x10", 0.005)]
FURTHER_PLANES = [("4", 0.02), ("4x4x4", 0.02), ("10x10x10", 0.02)]


def ship(run: Run) -> None:
    values = run.results.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left")
    of_values = ["observable", "distance", "value", "error", "status", "verdict"]
    loops = [f"{name}{suffix}" for name in BOUNDED for suffix in ("", "_error")]
    tables = {
        "bulk": (values[values.observable.isin(BULK)], of_values),
        "correlators": (values[~values.observable.isin(BULK)], of_values),
        "verdicts": (run.verdicts, ["verdict", "cause", "truth_method", "bound", "worst", "pull"]),
        "starts": (run.starts, ["start", "verdict", "cause", *loops, "phase", "phase_verdict"]),
        "diagnostics": (run.diagnostics, ["diagnostic", "value", "result"]),
    }
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    origin = (
        "# Made by `python -m comparison.run atlas` with seed 0, then `python -m benchmarks.atlas runs/atlas`.\n"
        f"# Versions: {libraries}.\n"
        "# The rows of exact and flux are the reference values; trust an error only where the status is ok.\n"
        "# The other methods are at zero step, and are right only where the verdict is agrees.\n"
    )
    for name, (rows, columns) in tables.items():
        rows = rows[["method", "lattice", *COUPLINGS, *columns, "model"]]
        rounded = [column for column in columns if column.endswith(("error", "bound", "pull"))]
        rows = rows.assign(**{column: rows[column].map(lambda value: float(f"{value:.3g}")) for column in rounded})
        FILES[name].write_text(origin + rows.to_csv(index=False, float_format="%.8g"), encoding="utf-8")


def outcomes(run: Run) -> pd.DataFrame:
    """A row for each point: what became of Langevin and of the cure, the miss in ⟨P*⟩, and x = κV sinh μ."""
    rows = verdicts.with_starts(run.verdicts, run.starts).query("method == 'langevin'")
    rows = rows[["method", *POINT_COLUMNS, "verdict", "cause"]].set_index(POINT_COLUMNS)
    right_start = rows.index.isin(
        run.starts.query("method == 'langevin' and verdict == 'agrees'").set_index(POINT_COLUMNS).index
    )
    rows.loc[right_start & (rows.verdict == "inconclusive"), "verdict"] = "right from one start"
    rows["cure"] = run.verdicts[run.verdicts.method == CURE].set_index(POINT_COLUMNS).verdict
    rows = rows.reset_index().merge(run.results.query("observable == 'polyakov_conj'"))
    volume = rows.lattice.map(lambda shape: Lattice.parse(shape).volume)
    miss, error = rows.value - rows.truth, np.hypot(rows.error, rows.truth_error)
    return rows.assign(volume=volume, x=rows.kappa * volume * np.sinh(rows.mu), value=miss, error=error)


def draw_map(run: Run, planes: list[tuple[str, float]]) -> Figure:
    """Over the lines that `benchmarks.phase_diagram` keeps."""
    tables = {name: pd.read_csv(DATA / f"{name}.csv") for name in ("phase_lines", "end_points")}
    shown = [
        ({"method": "langevin", "model": "su3", "lattice": lattice, "kappa": kappa}, "mu", "tau")
        for lattice, kappa in planes
    ]
    return verdicts.maps(verdicts.with_starts(run.verdicts, run.starts), tables | {"results": run.results[:0]}, shown)


def draw_bias(rows: pd.DataFrame) -> Figure:
    rows = rows[(rows.tau == WEAK_FIELD_TAU) & (rows.mu > 0)].sort_values("volume", kind="stable")
    figure, ((left, right),) = drawing.panels(1, 2, 3.0, sharey=True)
    styles = style.method_styles(rows.lattice.map(lattice_name))
    for lattice, own in rows.groupby("lattice", sort=False):
        drawing.error_bars(left, own.x, own, styles[lattice_name(str(lattice))])
        drawing.error_bars(right, own.kappa * np.sinh(own.mu), own, styles[lattice_name(str(lattice))])
    for axes, label in ((left, "κV sinh μ"), (right, "κ sinh μ")):
        drawing.plain_log_axis(axes, "x")
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.set_xlabel(label)
    left.set_ylabel(f"⟨P*⟩, Langevin − truth, at τ = {WEAK_FIELD_TAU}")
    drawing.legend(figure, styles)
    return figure


def summaries(run: Run, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    spins = rows[rows.model == "su3"]
    yield pd.crosstab([rows.model, rows.volume], rows.verdict, margins=True)
    yield pd.crosstab(rows.verdict, rows.cure, margins=True)
    yield pd.crosstab(run.verdicts.cause, run.verdicts.method)
    yield pd.crosstab(pd.cut(spins.x, [-1, 0, 0.04, 1.7, np.inf]), spins.verdict)
    yield rows.query("verdict != 'agrees'")[
        [*POINT_COLUMNS, "verdict", "cause", "cure", "x", "truth", "value", "error"]
    ]
    yield spins.query(f"tau == {WEAK_FIELD_TAU} and kappa == 0.02 and mu == 1")[["lattice", "x", "value", "error"]]
    yield run.starts.query("method == 'langevin' and phase_verdict != ''").drop(columns=["reason", "phase_reason"])
    yield run.scores.query("method == 'langevin'")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    ship(run)
    rows = outcomes(run)
    with style.theme():
        telling = draw_map(run, TELLING_PLANES)
        # Tall enough to part the points across the first-order line.
        telling.set_figheight(4.2)
        telling.savefig(FIGURES / "verdicts.png", dpi=150)
        draw_map(run, FURTHER_PLANES).savefig(FIGURES / "atlas-map.png", dpi=130)
        draw_bias(rows).savefig(FIGURES / "atlas-bias.png", dpi=130)
    for table in summaries(run, rows):
        print(table.to_string(float_format="{:.4g}".format), end="\n\n")


if __name__ == "__main__":
    main()
