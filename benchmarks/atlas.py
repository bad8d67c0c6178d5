"""From a run of the `atlas` study to the shipped values, and the figures and numbers of docs/atlas.md.

python -m comparison.run atlas && python -m benchmarks.atlas runs/atlas
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparison import Run, load
from comparison.shipped import ATLAS
from comparison.storage.folder import versions
from reference import Lattice
from reference.observables import BULK
from reference.point import COUPLINGS, POINT_COLUMNS
from reports.figures import style, verdicts
from reports.lines import lattice_name

FIGURES = Path(__file__).parent.parent / "docs" / "figures"
WEAK_FIELD_TAU = 0.135


def write_summary(run: Run) -> None:
    rows = run.results[run.results.observable.isin(BULK)]
    rows = rows.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict"]], how="left")
    rows = rows.assign(value=rows.value.map("{:.8g}".format), error=rows.error.map("{:.3g}".format))
    libraries = ", ".join(f"{name} {version}" for name, version in versions().items())
    origin = (
        "# Made by `python -m comparison.run atlas` with seed 0, then `python -m benchmarks.atlas runs/atlas`.\n"
        f"# Versions: {libraries}.\n"
        "# The rows of exact and flux are the reference values; trust an error only where the status is ok.\n"
        "# The rows of langevin are at zero step, and are wrong where the verdict is disagrees.\n"
    )
    columns = [
        "method",
        "lattice",
        *COUPLINGS,
        "observable",
        "distance",
        "value",
        "error",
        "status",
        "verdict",
        "model",
    ]
    ATLAS.write_text(origin + rows[columns].to_csv(index=False), encoding="utf-8")


def biases(run: Run) -> pd.DataFrame:
    """Langevin's miss in `polyakov_conj` at each point, with x = κV sinh μ."""
    rows = run.results.query("method == 'langevin' and observable == 'polyakov_conj'")
    rows = rows.merge(run.verdicts[["method", *POINT_COLUMNS, "verdict", "cause", "bound"]])
    volume = rows.lattice.map(lambda shape: Lattice.parse(shape).volume)
    miss, error = rows.value - rows.truth, np.hypot(rows.error, rows.truth_error)
    return rows.assign(volume=volume, x=rows.kappa * volume * np.sinh(rows.mu), value=miss, error=error)


def draw_bias(rows: pd.DataFrame) -> Figure:
    rows = rows[(rows.tau == WEAK_FIELD_TAU) & (rows.mu > 0)].sort_values("volume", kind="stable")
    figure, ((left, right),) = style.panels(1, 2, 3.0, sharey=True)
    styles = style.method_styles(rows.lattice.map(lattice_name))
    for lattice, own in rows.groupby("lattice", sort=False):
        style.error_bars(left, own.x, own, styles[lattice_name(str(lattice))])
        style.error_bars(right, own.kappa * np.sinh(own.mu), own, styles[lattice_name(str(lattice))])
    for axes, label in ((left, "κV sinh μ"), (right, "κ sinh μ")):
        style.plain_log_axis(axes, "x")
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.set_xlabel(label)
    left.set_ylabel(f"⟨P*⟩, Langevin − truth, at τ = {WEAK_FIELD_TAU}")
    style.legend(figure, styles)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    write_summary(run)
    rows = biases(run)
    with style.theme():
        planes = [plane for plane in verdicts.planes(run.verdicts) if plane[0].get("kappa") == 0.02]
        planes = [plane for plane in planes if plane[0]["method"] == "langevin"]
        verdicts.maps(run.verdicts, vars(run), planes).savefig(FIGURES / "atlas-map.png", dpi=130)
        draw_bias(rows).savefig(FIGURES / "atlas-bias.png", dpi=130)

    bands = pd.cut(rows.x, [-1, 0, 0.04, 1.7, np.inf], labels=["0", "to 0.04", "to 1.7", "above"])
    for table in (
        pd.crosstab(rows.lattice, rows.verdict, margins=True),
        pd.crosstab(bands, rows.verdict),
        rows[rows.verdict == "disagrees"].groupby("lattice")[["tau", "x", "value"]].agg(["min", "max"]),
        rows.query(f"tau == {WEAK_FIELD_TAU} and 0.39 < x < 0.6")[[*POINT_COLUMNS, "x", "truth", "value", "error"]],
        rows.query(f"tau == {WEAK_FIELD_TAU} and kappa == 0.02 and mu == 1")[["lattice", "x", "value", "error"]],
        rows[rows.verdict == "inconclusive"].groupby("cause").bound.agg(["size", "max"]),
        run.scores,
        pd.crosstab(run.diagnostics.mu == 0, run.diagnostics.result),
    ):
        print(table.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
