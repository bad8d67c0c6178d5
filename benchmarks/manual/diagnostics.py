"""How well the diagnostics warn of Langevin's failures, for docs/remedies.md.

They are scored at random points, which played no part in their rules. So a change to a rule needs a new seed here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from benchmarks.manual.files import save_figure
from benchmarks.points import log_uniform, rounded, scan_of
from benchmarks.running import kept
from benchmarks.tables import Table, code, measured, write
from comparison import Run
from reference import Lattice, Point
from reports.figures import style
from reports.figures.diagnostics import roc

# A model, a lattice, τ, κ and μ.
Draws = Iterator[tuple[str, Lattice | str, float, float, float]]

# The points of su3: their lattices, the range of τ times the dimension, the range of V(h + h̄), and their number.
# The first lattices are small, the second ordered, and the third disordered. Order sets in near 0.41.
SU3_POINTS = [
    (["3", "5", "2x2", "2x3"], (0.15, 0.5), (0.1, 20), 110),
    (["3x3x4", "5x5x5", "3x3x3x3"], (0.45, 0.55), (0.2, 100), 60),
    (["5x5x5", "6x6"], (0.1, 0.33), (1, 100), 20),
]
# The range of h for a determinant, from well below half filling to well above.
FILLINGS = 0.25, 4


def warnings(points: str = "in_family", seed: int = 0) -> None:
    """Score the diagnostics at random points, for docs/remedies.md.

    Args:
        points: `in_family` for the kinds of point on which the rules were fixed, or else `xy` or `determinants`.
        seed: Of the points.
    """
    draw = {"in_family": _in_family, "xy": _xy, "determinants": _determinants}[points]
    scans = []
    for model, lattice, tau, kappa, mu in draw(np.random.default_rng(seed)):
        point = Point(lattice, rounded(tau), rounded(kappa), rounded(mu), model)
        scans.append(scan_of(point, methods=["exact" if point.lattice.volume <= 6 else "flux", "langevin"]))
    run = kept(f"warnings-{points}", scan=scans, budget=4)
    write(f"warnings_{points}", _scores(run))
    if points == "in_family":
        with style.theme():
            save_figure(roc(run.roc, run.scores), "roc")


def _in_family(random: Generator) -> Draws:
    for shapes, taus, fields, count in SU3_POINTS:
        for _ in range(count):
            lattice = Lattice.parse(random.choice(shapes))
            mu = random.uniform(0.2, 4)
            kappa = log_uniform(random, fields) / (2 * lattice.volume * math.cosh(mu))
            yield "su3", lattice, random.uniform(*taus) / lattice.dimension, kappa, mu
    for _ in range(40):
        model = random.choice(["su3_det1", "su3_det2", "su3_det4"])
        mu = random.uniform(1, 4)
        yield model, "3", random.uniform(0.02, 0.1), log_uniform(random, FILLINGS) / math.exp(mu), mu


def _xy(random: Generator) -> Draws:
    """Both phases. One point in four has a field."""
    for index in range(60):
        lattice = random.choice(["4^3", "6^3", "8^3"])
        kappa = log_uniform(random, (0.03, 0.3))
        yield "xy", lattice, random.uniform(0.05, 0.4), 0 if index % 4 else kappa, random.uniform(0.1, 2.2)


def _determinants(random: Generator) -> Draws:
    for _ in range(32):
        model = random.choice(["su3_det1", "su3_det2"])
        mu = random.uniform(1, 4)
        lattice = random.choice(["4^3", "6^3"])
        kappa = log_uniform(random, FILLINGS) / math.exp(mu)
        yield model, lattice, random.uniform(0.01, 0.08), kappa, mu


def _scores(run: Run) -> Table:
    """A row for each diagnostic that ever fails. A failure is `hidden` if only a start alone shows it."""
    scores = run.scores.set_index("diagnostic")
    # The combined warning has a result at every point, so its counts add up to the totals.
    total = scores.loc["combined"]
    of_one_start = run.start_scores.set_index("diagnostic").reindex(scores.index)[["catch_rate", "false_alarm_rate"]]
    for name, row in scores.sort_values("roc_area", ascending=False).iterrows():
        caught, rates = row.caught + row.hidden_caught, of_one_start.loc[name]
        if caught or row.false_alarms or rates.any():
            percentages = rates.dropna().map("{:.0%}".format)
            yield {
                "Diagnostic": code(name),
                f"Of {total.caught + total.missed} wrong": row.caught,
                f"Of {total.hidden_caught + total.hidden_missed} wrong from one start": row.hidden_caught,
                "Caught": f"{caught} ({row.catch_rate_low:.0%} to {row.catch_rate_high:.0%})",
                f"False alarms, of {total.false_alarms + total.rightly_quiet}": (
                    f"{row.false_alarms} ({row.false_alarm_rate_low:.0%} to {row.false_alarm_rate_high:.0%})"
                ),
                "ROC area": measured(row, "roc_area"),
                "One start: caught": percentages.get("catch_rate"),
                "False alarms": percentages.get("false_alarm_rate"),
            }
