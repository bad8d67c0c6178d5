"""Is flux right where it is the truth?

A large lattice has no exact values. So runs with independent seeds are set against each other, and against the values
in tests/data that a separate program with the original spins gave.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks.calibration.misses import scores
from benchmarks.running import repeated
from benchmarks.tables import ROOT, Table
from reference.couplings import POINT_KEYS
from reference.models import DEFAULT


def truth(lattice: str = "10^3", tau: float = 0.1353, runs: int = 40, seed: int = 0, workers: int = 2) -> Table:
    """Flux on the first-order line at κ = 0.005 and μ = 1, over many seeds at the default budget.

    Args:
        lattice: Where it runs.
        tau: A coupling on the line, or beside it.
        runs: The number of seeds.
        seed: The first of them.
        workers: The number of processes.
    """
    seeds = range(seed, seed + runs)
    results, _ = repeated(seeds, workers, lattice=lattice, tau=tau, kappa=0.005, mu=1, methods="flux")
    rows = results[results.distance.isna()]
    print(pd.crosstab(rows.observable, rows.status))
    row = {"`ok`": f"{(rows.status == 'ok').mean():.0%}"} | scores(_against_each_other(rows))
    return [row | {"The same, of the spins' values": scores(against_other_programs(rows)).get("Largest miss")}]


def values_of_other_programs() -> pd.DataFrame:
    """The values from programs that share no code with ours. tests/data/README.md has their origin."""
    files = (ROOT / f"tests/data/{name}.csv" for name in ("xy", "weak_field", "transition"))
    rows = pd.concat(pd.read_csv(file, dtype={"lattice": str, "mu": float, "distance": "Int64"}) for file in files)
    return rows.fillna({"model": DEFAULT})


def against_other_programs(results: pd.DataFrame) -> pd.Series:
    """The misses of the `ok` values of flux in `results`, wherever `values_of_other_programs` has the same quantity."""
    rows = results.query("method == 'flux' and status == 'ok'").merge(
        values_of_other_programs(), on=[*POINT_KEYS, "observable", "distance"], suffixes=("", "_theirs")
    )
    return (rows.value - rows.value_theirs) / np.hypot(rows.error, rows.error_theirs)


def _against_each_other(rows: pd.DataFrame) -> pd.Series:
    """The miss of each `ok` value from the mean of the other runs. Values that are not `ok` count in that mean."""
    values = rows.groupby("observable").value
    others = values.transform("count") - 1
    mean = (values.transform("sum") - rows.value) / others
    error = np.sqrt(rows.error**2 + values.transform("var") / others)
    return ((rows.value - mean) / error)[rows.status == "ok"]
