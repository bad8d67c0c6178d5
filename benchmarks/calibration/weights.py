"""Do the errors of weighted histories hold? `python -m benchmarks.weights`

Independent sites are drawn with the modulus of their weight, or with none of it, and the rest is handed in as
the weight. Each chain keeps its last configuration half of the time, so it is autocorrelated.
"""

from __future__ import annotations

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks import tables as manual
from comparison.analysis.external import analyse_histories
from comparison.reading.sources import read
from reference import Point, exact
from reference.haar import quadrature
from reference.observables import Key

CHAINS = 4


class Case(NamedTuple):
    """`sampled` is the share of Re S that goes into the sampling."""

    point: Point
    sampled: float
    rows: int


CASES = {
    "1": Case(Point(4, 0, 0.2, 0), 0, 4000),
    "0.3": Case(Point(6, 0, 0.05, 3.6), 1, 8000),
    "0.03, too short": Case(Point(18, 0, 0.05, 3.6), 1, 8000),
    "0.03": Case(Point(18, 0, 0.05, 3.6), 1, 300_000),
}


def history(case: Case, random: np.random.Generator) -> dict[str, np.ndarray]:
    loops, haar = quadrature(24)
    exponent = case.point.h * loops + case.point.h_bar * loops.conj()
    shares = haar * np.exp(case.sampled * exponent.real)
    drawn = random.choice(len(loops), (case.rows // 2, case.point.lattice.volume), p=shares / shares.sum())
    moved = np.cumsum(random.random(case.rows) < 0.5).reshape(CHAINS, -1) % len(drawn)
    rest = (exponent - case.sampled * exponent.real)[drawn].sum(axis=1)
    return {"polyakov": loops[drawn].mean(axis=1)[moved], "log_weight": rest[moved]}


def coverage(case: Case, runs: int, seed: int) -> tuple[float, Counter, np.ndarray]:
    """The mean of the measured phases, the statuses, and the pulls of the `ok` values."""
    point, key = case.point, Key("polyakov")
    truth = exact.solve(Point(1, 0, point.kappa, point.mu)).values[key]
    phases, statuses, pulls = [], Counter[str](), []
    for run in range(runs):
        (chains,) = read(history(case, np.random.default_rng([seed, run])), **vars(point)).chains.values()
        outcome = analyse_histories(point, {0: chains})
        result = outcome.estimates[key]
        phases.append(outcome.columns["average_phase"])
        statuses[result.status] += 1
        if result.status == "ok":
            pulls.append((result.value - truth) / result.error)
    return float(np.mean(phases)), statuses, np.abs(pulls)


def table(runs: int, seed: int) -> manual.Table:
    yield ["Average phase", "Rows", "Statuses", "Within 1σ of the exact `polyakov`", "Largest miss"]
    for case in CASES.values():
        phase, statuses, pulls = coverage(case, runs, seed)
        counts = ", ".join(f"{count} `{status}`" for status, count in statuses.most_common())
        scores = (f"{(pulls < 1).mean():.0%}", f"{pulls.max():.1f}σ") if len(pulls) else ("", "")
        yield [f"{phase:.2f}", f"{case.rows:,}", counts, *scores]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    manual.add_flag(parser)
    options = parser.parse_args()
    manual.show("weights", table(options.runs, options.seed), options.write)


if __name__ == "__main__":
    main()
