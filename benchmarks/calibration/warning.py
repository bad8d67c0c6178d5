"""Score the diagnostics at random points, which played no part in their rules: `python -m benchmarks.warning`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import tables as manual
from comparison import Run, compare
from comparison.judging.scores import labelled
from reference import Lattice
from reference.notation import with_error
from reference.probes import CORRECTION_CUTS
from reports.figures import diagnostics, style

# Lattices, the range of τ times the dimension, the range of V(h + h̄), and the number of points.
# Order sets in near 0.41.
FAMILIES = {
    "small": (["3", "5", "2x2", "2x3"], (0.15, 0.5), (0.1, 20), 110),
    "ordered": (["3x3x4", "5x5x5", "3x3x3x3"], (0.45, 0.55), (0.2, 100), 60),
    "disordered": (["5x5x5", "6x6"], (0.1, 0.33), (1, 100), 20),
}
DETERMINANTS, XY_POINTS, CUBE_POINTS = 40, 60, 32


def scan(model: str, lattice: Lattice, tau: float, kappa: float, mu: float) -> dict[str, Any]:
    truth = "exact" if lattice.volume <= 6 else "flux"
    couplings = {name: float(f"{value:.3g}") for name, value in (("tau", tau), ("kappa", kappa), ("mu", mu))}
    return {"model": model, "lattice": str(lattice), "methods": [truth, "langevin"]} | couplings


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def in_family(random: np.random.Generator) -> Iterator[dict[str, Any]]:
    """The kinds of point on which the rules were fixed."""
    for shapes, taus, fields, count in FAMILIES.values():
        for _ in range(count):
            lattice, mu = Lattice.parse(str(random.choice(shapes))), random.uniform(0.2, 4)
            kappa = log_uniform(random, *fields) / (2 * lattice.volume * math.cosh(mu))
            yield scan("su3", lattice, random.uniform(*taus) / lattice.dimension, kappa, mu)
    for _ in range(DETERMINANTS):
        model, lattice = str(random.choice(["su3_det1", "su3_det2", "su3_det4"])), Lattice.parse(3)
        mu = random.uniform(1, 4)
        yield scan(model, lattice, random.uniform(0.02, 0.1), log_uniform(random, 0.25, 4) / math.exp(mu), mu)


def xy(random: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Both phases, and for one point in four a field."""
    for index in range(XY_POINTS):
        lattice, kappa = Lattice.parse(str(random.choice(["4^3", "6^3", "8^3"]))), log_uniform(random, 0.03, 0.3)
        yield scan("xy", lattice, random.uniform(0.05, 0.4), 0 if index % 4 else kappa, random.uniform(0.1, 2.2))


def determinants(random: np.random.Generator) -> Iterator[dict[str, Any]]:
    """On cubes, from well below half filling to well above."""
    for _ in range(CUBE_POINTS):
        model, mu = str(random.choice(["su3_det1", "su3_det2"])), random.uniform(1, 4)
        lattice, kappa = Lattice.parse(str(random.choice(["4^3", "6^3"]))), log_uniform(random, 0.25, 4) / math.exp(mu)
        yield scan(model, lattice, random.uniform(0.01, 0.08), kappa, mu)


DRAWS = {draw.__name__: draw for draw in (in_family, xy, determinants)}


def score_table(run: Run) -> manual.Table:
    """Without the diagnostics that never fail."""

    def rate(row: pd.Series, hits: int, name: str) -> str:
        return f"{hits} ({row[f'{name}_low']:.0%} to {row[f'{name}_high']:.0%})"

    alone = run.start_scores.set_index("diagnostic")
    (every,) = run.scores.query("diagnostic == 'combined'").itertuples()
    wrong, from_one = every.caught + every.missed, every.hidden_caught + every.hidden_missed
    head = ["Diagnostic", f"Of {wrong} wrong", f"Of {from_one} wrong from one start", "Caught"]
    head += [f"False alarms, of {every.false_alarms + every.rightly_quiet}", "ROC area"]
    yield [*head, "One start: caught", "False alarms"]
    for _, row in run.scores.sort_values("roc_area", ascending=False).iterrows():
        caught = row.caught + row.hidden_caught
        single = alone.reindex([row.diagnostic])[["catch_rate", "false_alarm_rate"]].iloc[0]
        if caught or row.false_alarms or single.any():
            cells = [f"`{row.diagnostic}`", row.caught, row.hidden_caught, rate(row, caught, "catch_rate")]
            cells += [rate(row, row.false_alarms, "false_alarm_rate"), with_error(row.roc_area, row.roc_area_error)]
            yield [*cells, *("" if math.isnan(share) else f"{share:.0%}" for share in single)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("points", nargs="?", default="in_family", choices=DRAWS)
    parser.add_argument("--seed", type=int, default=0, help="of the points")
    parser.add_argument("--budget", type=float, default=4)
    parser.add_argument("--max-budget", type=float)
    parser.add_argument("--out", help="by default runs/warning-POINTS")
    manual.add_flag(parser)
    options = parser.parse_args()
    scans, out = list(DRAWS[options.points](np.random.default_rng(options.seed))), f"runs/warning-{options.points}"
    run = compare(
        scan=scans, budget=options.budget, max_budget=options.max_budget, out=options.out or out, report=False
    )
    rows = labelled(run.diagnostics, run.verdicts, run.starts).query("diagnostic == 'combined'")
    print(pd.crosstab([rows.model, rows.lattice], rows.truth.fillna("undecided"), margins=True), end="\n\n")
    print(run.starts.verdict.value_counts(), end="\n\n")
    mistaken = rows.dropna(subset="truth").query("(truth == 'right') == (result == 'fail')")
    print(mistaken.drop(columns=["number", "warn", "fail"]).to_string(), end="\n\n")
    wrong = run.corrections.merge(run.verdicts.query("verdict == 'disagrees'")).query(f"cut == {CORRECTION_CUTS[1]}")
    print(f"B₂ is resolved for {wrong.predicted.count()} of {len(wrong)} loops at the failures")
    manual.show(f"warning-{options.points}", score_table(run), options.write)
    if options.write and options.points == "in_family":
        with style.theme():
            diagnostics.roc(run.roc, run.scores).savefig(manual.FIGURES / "roc.png", dpi=130)


if __name__ == "__main__":
    main()
