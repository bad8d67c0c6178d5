"""From a run of the `determinant` study to the table of docs/determinant.md.

python -m comparison.run determinant && python -m benchmarks.determinant runs/determinant
"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks import tables as manual
from comparison import Run, load
from reference.notation import exactly
from reports.lines import lattice_name

# Just below half filling, where the bias is largest.
SHOWN_MU = 2.2


def table(run: Run) -> manual.Table:
    yield ["Model", "Lattice", "Wrong at μ", "Undecided at μ", f"Bias in `density` at μ = {SHOWN_MU}"]
    densities = run.results.query("method == 'langevin' and observable == 'density' and mu == @SHOWN_MU")
    for _, row in densities.sort_values("model", kind="stable").iterrows():
        own = run.verdicts.query("method == 'langevin' and model == @row.model and lattice == @row.lattice")
        mus = (", ".join(map(exactly, own.mu[own.verdict == verdict])) for verdict in ("disagrees", "inconclusive"))
        yield [f"`{row.model}`", lattice_name(row.lattice), *mus, manual.bias(row)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    manual.show("determinant", table(load(parser.parse_args().folder)))


if __name__ == "__main__":
    main()
