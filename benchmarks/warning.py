"""Score the diagnostics at random points, which played no part in their rules: `python -m benchmarks.warning`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparison import Run, compare
from comparison.judging.scores import labelled
from reference import Lattice
from reference.notation import with_error
from reference.probes import CORRECTION_CUTS
from reports.figures import diagnostics, style

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "roc.png"
# Lattices, the range of τ times the dimension, the range of V(h + h̄), and the number of points.
# Order sets in near 0.41.
FAMILIES = {
    "small": (["3", "5", "2x2", "2x3"], (0.15, 0.5), (0.1, 20), 110),
    "ordered": (["3x3x4", "5x5x5", "3x3x3x3"], (0.45, 0.55), (0.2, 100), 60),
    "disordered": (["5x5x5", "6x6"], (0.1, 0.33), (1, 100), 20),
}
DETERMINANTS = 40


def draw(seed: int) -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def scan(model: str, lattice: Lattice, tau: float, kappa: float, mu: float) -> dict[str, Any]:
        truth = "exact" if lattice.volume <= 6 else "flux"
        couplings = {name: float(f"{value:.3g}") for name, value in (("tau", tau), ("kappa", kappa), ("mu", mu))}
        return {"model": model, "lattice": str(lattice), "methods": [truth, "langevin"]} | couplings

    for shapes, taus, fields, count in FAMILIES.values():
        for _ in range(count):
            lattice, mu = Lattice.parse(str(random.choice(shapes))), random.uniform(0.2, 4)
            kappa = log_uniform(*fields) / (2 * lattice.volume * math.cosh(mu))
            yield scan("su3", lattice, random.uniform(*taus) / lattice.dimension, kappa, mu)
    for _ in range(DETERMINANTS):
        model, lattice = str(random.choice(["su3_det1", "su3_det2", "su3_det4"])), Lattice.parse(3)
        mu = random.uniform(1, 4)
        yield scan(model, lattice, random.uniform(0.02, 0.1), log_uniform(0.25, 4) / math.exp(mu), mu)


def score_table(run: Run) -> str:
    def rate(row: pd.Series, hits: int, name: str) -> str:
        return f"{hits} ({row[f'{name}_low']:.0%} to {row[f'{name}_high']:.0%})"

    alone = run.start_scores.set_index("diagnostic")
    lines = ["| Diagnostic | Wrong | Stuck | Caught | False alarms | ROC area | One start: caught | False alarms |"]
    lines.append("|---" * 8 + "|")
    for _, row in run.scores.iterrows():
        cells = [
            f"`{row.diagnostic}`",
            row.caught,
            row.hidden_caught,
            rate(row, row.caught + row.hidden_caught, "catch_rate"),
        ]
        cells += [rate(row, row.false_alarms, "false_alarm_rate"), with_error(row.roc_area, row.roc_area_error)]
        cells += [
            f"{alone[name][row.diagnostic]:.0%}" if row.diagnostic in alone.index else ""
            for name in ("catch_rate", "false_alarm_rate")
        ]
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the points")
    parser.add_argument("--budget", type=float, default=4)
    parser.add_argument("--out", default="runs/warning")
    options = parser.parse_args()
    run = compare(scan=list(draw(options.seed)), budget=options.budget, out=options.out, report=False)
    rows = labelled(run.diagnostics, run.verdicts, run.starts).query("diagnostic == 'combined'")
    print(pd.crosstab([rows.model, rows.lattice], rows.truth.fillna("undecided"), margins=True), end="\n\n")
    print(score_table(run), run.starts.verdict.value_counts(), sep="\n\n", end="\n\n")
    mistaken = rows.dropna(subset="truth").query("(truth == 'right') == (result == 'fail')")
    print(mistaken.drop(columns=["number", "warn", "fail"]).to_string(), end="\n\n")
    wrong = run.corrections.merge(run.verdicts.query("verdict == 'disagrees'")).query(f"cut == {CORRECTION_CUTS[1]}")
    print(f"B₂ is resolved for {wrong.predicted.count()} of {len(wrong)} loops at the failures")
    with style.theme():
        diagnostics.roc(run.roc, run.scores).savefig(FIGURE, dpi=130)


if __name__ == "__main__":
    main()
