"""Our values beside those of arXiv:1204.6074, for docs/published.md, and the phase diagram of docs/transitions.md."""

from __future__ import annotations

import pandas as pd

from benchmarks.manual.files import DATA, copy_figure, ship
from benchmarks.running import kept
from benchmarks.tables import ROOT, Row, Table, code, measured, valued, write
from comparison import Run, compare
from reference.couplings import COUPLINGS
from reference.notation import exactly

# τ, the observable, and the position and the height of its peak in μ, as read from the paper's Figs. 3, 4 and 9.
PEAKS = [
    (0.01, "susceptibility", "4.06(3)", ""),
    (0.05, "susceptibility", "3.56(2)", ""),
    (0.1, "susceptibility", "2.60(2)", ""),
    (0.12, "susceptibility", "1.82(7)", "10.0"),
    (0.12, "heat_capacity", "near 2.08", "14.7"),
]
# The paper's end points, by the coupling that is held fixed.
END_POINTS = {"μ = 0": "κ = 0.0160(20), τ = 0.13310(10)", "κ = 0.005": "μ = 1.53(10), τ = 0.1340(10)"}


def published() -> None:
    """Run the study `published`, for the first two tables of docs/published.md."""
    run = kept("published", study="published")
    write("published_loops", _loops(run))
    write("published_peaks", _peaks(run))


def phase_diagram() -> None:
    """Run the study `phase_diagram`, for docs/transitions.md, docs/data and the last table of docs/published.md."""
    run = compare("phase_diagram")
    copy_figure(run, "phase-diagram-1", "phase-diagram")
    copy_figure(run, "end-points", "end-points")
    ship(run.phase_lines, DATA / "phase_lines.csv")
    ship(run.end_points, DATA / "end_points.csv")
    write("published_transition", _transition(run))


def _loops(run: Run) -> Table:
    # The file holds the paper's Table 1.
    theirs = pd.read_csv(ROOT / "tests/data/published.csv").assign(status="ok")
    both = pd.concat([theirs, run.results.query("tau == 0.125 and observable in @theirs.observable")])
    for (mu, observable), rows in both.groupby(["mu", "observable"]):
        cells = {code(row.method): valued(row) for row in rows.sort_values("method").itertuples()}
        yield {"μ": exactly(mu), "Observable": code(observable), **cells}


def _peaks(run: Run) -> Table:
    ours = run.peaks.set_index(["method", "tau", "observable"])
    for tau, observable, position, height in PEAKS:
        peak = ours.loc["flux", tau, observable]
        yield {
            "τ": tau,
            "Observable": code(observable),
            "Our position": measured(peak, "position"),
            "Published position": position,
            "Our height": measured(peak, "height"),
            "Published height": height,
        }


def _transition(run: Run) -> Table:
    yield _fit_row("The first-order transition at κ = 0", run.scaling.set_index("kappa").loc[0], ["tau"], "about 0.137")
    for _, fit in run.end_points.iterrows():
        fixed = "mu" if fit.along == "kappa" else "kappa"
        where = f"{COUPLINGS[fixed].symbol} = {exactly(fit[fixed])}"
        yield _fit_row(f"The end point at {where}", fit, [fit.along, "tau"], END_POINTS.get(where))


def _fit_row(where: str, fit: pd.Series, couplings: list[str], theirs: str | None) -> Row:
    return {
        "Where": where,
        "Ours": ", ".join(f"{COUPLINGS[name].symbol} = {measured(fit, name)}" for name in couplings),
        "Published": theirs,
        "χ² of our fit / degrees of freedom": f"{fit.chi_squared:.1f} / {fit.dof:.0f}",
    }
