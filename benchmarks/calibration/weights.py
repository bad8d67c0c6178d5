"""Do the errors of a judged history with weights hold?

At τ = 0 the sites are independent, so they can be drawn directly, with a part of their Boltzmann factor. The rest of
that factor is handed in as the weight. A chain keeps its last configuration half of the time, so it is autocorrelated.
"""

from __future__ import annotations

from collections import Counter
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.calibration.misses import scores
from benchmarks.tables import Table
from comparison.analysis.external import analyse_histories
from comparison.reading.sources import read
from reference import Point, exact
from reference.haar import quadrature
from reference.observables import Key

CHAINS = 4
LOOP = Key("polyakov")


class Case(NamedTuple):
    """One kind of history.

    Attributes:
        point: Where it is drawn.
        sampled: The share of Re S with which the sites are drawn.
        rows: Its length, over all chains.
    """

    point: Point
    sampled: float
    rows: int


# By their average phase.
CASES = {
    "1": Case(Point(4, 0, 0.2, 0), 0, 4000),
    "0.3": Case(Point(6, 0, 0.05, 3.6), 1, 8000),
    "0.03, too short": Case(Point(18, 0, 0.05, 3.6), 1, 8000),
    "0.03": Case(Point(18, 0, 0.05, 3.6), 1, 300_000),
}


def weights(runs: int = 200, seed: int = 0) -> Table:
    """The error of `polyakov` in judged histories with weights, against the exact value.

    Args:
        runs: The number of histories of each kind.
        seed: Of the histories.
    """
    for case in CASES.values():
        phase, statuses, misses = coverage(case, runs, seed)
        counts = ", ".join(f"{count} `{status}`" for status, count in statuses.most_common())
        yield {"Average phase": f"{phase:.2f}", "Rows": f"{case.rows:,}", "Statuses": counts} | scores(misses)


def coverage(case: Case, runs: int, seed: int) -> tuple[float, Counter, pd.Series]:
    """The mean of the measured phases, the count of each status, and the sizes of the `ok` values' misses.

    Args:
        case: The kind of history.
        runs: The number of histories.
        seed: Of the histories.
    """
    truth = exact.solve(case.point.one_site).values[LOOP]
    outcomes = []
    for run in range(runs):
        # `compare` takes the same two steps, but all else that it does would make this ten times slower.
        (chains,) = read(_history(case, np.random.default_rng([seed, run])), **vars(case.point)).chains.values()
        outcomes.append(analyse_histories(case.point, {0: chains}))
    loops = pd.DataFrame(outcome.estimates[LOOP] for outcome in outcomes)
    misses = (loops.value - truth).abs() / loops.error
    phase = fmean(outcome.columns["average_phase"] for outcome in outcomes)
    return phase, Counter(loops.status), misses[loops.status == "ok"]


def _history(case: Case, random: np.random.Generator) -> dict[str, np.ndarray]:
    # A site's loop takes the values on a grid over the group.
    loops, haar_weights = quadrature(24)
    exponent = case.point.h * loops + case.point.h_bar * loops.conj()
    sampled_part = case.sampled * exponent.real
    chances = haar_weights * np.exp(sampled_part)
    configurations = random.choice(len(loops), (case.rows // 2, case.point.lattice.volume), p=chances / chances.sum())
    # For each chain and row, the number of the configuration that it holds.
    held = np.cumsum(random.random(case.rows) < 0.5).reshape(CHAINS, -1) % len(configurations)
    log_weights = (exponent - sampled_part)[configurations].sum(axis=1)
    return {"polyakov": loops[configurations].mean(axis=1)[held], "log_weight": log_weights[held]}
