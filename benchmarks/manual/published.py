"""From a run of the `published` study to the first two tables of docs/published.md.

python -m comparison.run published && python -m benchmarks.published runs/published
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from benchmarks import tables as manual
from comparison import Run, load
from reference.notation import exactly, with_error

# Table 1 of arXiv:1204.6074.
LOOPS = manual.ROOT / "tests" / "data" / "published.csv"
# The position and the height of each peak, as read from its Figs. 3, 4 and 9.
PEAKS = {
    (0.01, "susceptibility"): ("4.06(3)", ""),
    (0.05, "susceptibility"): ("3.56(2)", ""),
    (0.1, "susceptibility"): ("2.60(2)", ""),
    (0.12, "susceptibility"): ("1.82(7)", "10.0"),
    (0.12, "heat_capacity"): ("near 2.08", "14.7"),
}


def loops(run: Run) -> manual.Table:
    yield ["μ", "Observable", "Our flux", "Our Langevin", "Published flux", "Published Langevin"]
    published = pd.read_csv(LOOPS).assign(status="ok")
    both = pd.concat([published, run.results.query("tau == 0.125")])
    for mu, observable in published[["mu", "observable"]].drop_duplicates().to_numpy():
        rows = both.query("mu == @mu and observable == @observable").set_index("method")
        methods = "flux", "langevin", "published_flux", "published_langevin"
        yield [exactly(mu), f"`{observable}`", *(manual.valued(rows.loc[method]) for method in methods)]


def peaks(run: Run) -> manual.Table:
    yield ["τ", "Observable", "Our position", "Published", "Our height", "Published"]
    for (tau, observable), (position, height) in PEAKS.items():
        (row,) = run.peaks.query("method == 'flux' and tau == @tau and observable == @observable").itertuples()
        ours = with_error(row.position, row.position_error), with_error(row.height, row.height_error)
        yield [tau, f"`{observable}`", ours[0], position, ours[1], height]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    for table in (loops, peaks):
        manual.show(f"published-{table.__name__}", table(run))


if __name__ == "__main__":
    main()
