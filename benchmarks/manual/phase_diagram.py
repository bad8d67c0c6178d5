"""From a run of the `phase_diagram` study to the figures and the tables of the manual's phase diagram.

python -m comparison.run phase_diagram && python -m benchmarks.phase_diagram runs/phase_diagram
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from benchmarks import tables as manual
from comparison import Run, load
from reference.notation import exactly, with_error
from reports.lines import SYMBOLS

# From arXiv:1204.6074, with their errors. An end point is named by the coupling that is held fixed.
PUBLISHED = {
    "μ = 0": {"κ": (0.016, 0.002), "τ": (0.1331, 0.0001)},
    "κ = 0.005": {"μ": (1.53, 0.1), "τ": (0.134, 0.001)},
}


def table(run: Run) -> manual.Table:
    yield ["Where", "Coupling", "Ours", "Published", "Apart", "χ² of our fit / degrees of freedom"]
    (free,) = run.scaling.query("kappa == 0").itertuples()
    ours, fit = with_error(free.tau, free.tau_error), f"{free.chi_squared:.1f} / {free.dof:.0f}"
    yield ["The first-order transition at κ = 0", "τ", ours, "about 0.137", "", fit]
    for _, row in run.end_points.iterrows():
        fixed = "mu" if row.along == "kappa" else "kappa"
        where = f"{SYMBOLS[fixed]} = {exactly(row[fixed])}"
        for name in (row.along, "tau"):
            value, error, cells = row[name], row[f"{name}_error"], ["", ""]
            if theirs := PUBLISHED.get(where, {}).get(SYMBOLS[name]):
                cells = [with_error(*theirs), f"{abs(value - theirs[0]) / math.hypot(error, theirs[1]):.1f}σ"]
            fit = f"{row.chi_squared:.1f} / {row.dof:.0f}" if name == row.along else ""
            yield [f"The end point at {where}", SYMBOLS[name], with_error(value, error), *cells, fit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    manual.copy_figure(run, "phase-diagram-1", "phase-diagram")
    manual.copy_figure(run, "end-points", "end-points")
    for name in ("phase_lines", "end_points"):
        getattr(run, name).to_csv(manual.DATA / f"{name}.csv", index=False, float_format="%.7g")
    print(run.scaling.query("kappa == 0").T.to_string(), run.end_points.T.to_string(), sep="\n\n")
    manual.show("published-transition", table(run))


if __name__ == "__main__":
    main()
