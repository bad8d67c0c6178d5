"""From a run of the `remedies` study to the tables of docs/remedies.md.

python -m comparison.run remedies && python -m benchmarks.remedies runs/remedies
"""

from __future__ import annotations

import argparse
from pathlib import Path

from benchmarks import tables as manual
from comparison import Run, load
from reference.notation import exactly, with_error
from reports.failures import cured, wrong_values
from reports.lines import lattice_name

# One failure of each kind that has an exact value. All are at μ = 2.
SHOWN = {
    "Bias in ⟨P*⟩, ring of 4": "lattice == '4' and observable == 'polyakov_conj'",
    "The same, 2³": "lattice == '2x2x2' and observable == 'polyakov_conj'",
    "Bias in `density`, `su3_det1`": "model == 'su3_det1' and observable == 'density'",
}


def remedies(run: Run) -> manual.Table:
    yield ["Method", *manual.VERDICT_HEAD, "Cures", *SHOWN]
    tables = {"results": run.results, "starts": run.starts}
    wrong = wrong_values(run.verdicts.query("method == 'langevin'"), tables)
    for method, own in run.verdicts.query("method != 'flux'").groupby("method", sort=False):
        rows, cures = run.results.query("method == @method and mu == 2"), cured(own, wrong, run.results)
        biases = ["".join(map(manual.bias, rows.query(which).itertuples())) for which in SHOWN.values()]
        counts = manual.verdict_counts(own)
        yield [f"`{method}`", *counts, "" if method == "langevin" else f"{cures.sum()} of {len(cures)}", *biases]


def corrections(run: Run) -> manual.Table:
    """At Langevin's failures, wherever B₂ is resolved."""
    yield ["Model", "Lattice", "μ", "Cut-off", "B₁", "B₂", "Predicted", "Measured"]
    rows = run.corrections.merge(run.verdicts.query("method == 'langevin' and verdict == 'disagrees'"))
    rows = rows.query("observable == 'polyakov_conj'").dropna(subset="predicted")
    for _, row in rows.iterrows():
        values = (with_error(row[name], row[f"{name}_error"]) for name in ("first", "second", "predicted", "bias"))
        yield [f"`{row.model}`", lattice_name(row.lattice), exactly(row.mu), exactly(row.cut), *values]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    run = load(parser.parse_args().folder)
    for table in (remedies, corrections):
        manual.show(table.__name__, table(run))


if __name__ == "__main__":
    main()
