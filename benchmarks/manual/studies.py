"""The tables and figures of the pages that each show one study: determinant, remedies, xy and walkthrough."""

from __future__ import annotations

from benchmarks.manual.files import copy_figure, save_figure
from benchmarks.running import kept
from benchmarks.tables import Table, bias, code, verdict_counts
from comparison import compare
from reference.notation import exactly
from reports.failures import cured, wrong_values
from reports.figures import drawing, style
from reports.lines import lattice_name

# The columns of the remedies' biases: one failure of each kind that has an exact value. All are at μ = 2.
SHOWN_FAILURES = {
    "Bias in ⟨P*⟩, ring of 4": "lattice == '4' and observable == 'polyakov_conj'",
    "The same, 2³": "lattice == '2x2x2' and observable == 'polyakov_conj'",
    "Bias in `density`, `su3_det1`": "model == 'su3_det1' and observable == 'density'",
}
# For the figure of the Silver Blaze: the values of μ at each τ, up to just past the onset.
UP_TO_THE_ONSET = {0.1: [0, 0.4, 0.8, 1.2, 1.6, 2], 0.15: [0, 0.4, 0.8, 1.2, 1.6]}


def determinant() -> Table:
    """Run the study `determinant`, for docs/determinant.md."""
    run = kept("determinant", study="determinant")
    # The bias is largest at this μ, just below half filling.
    densities = run.results.query("method == 'langevin' and observable == 'density' and mu == 2.2")
    for _, row in densities.sort_values("model", kind="stable").iterrows():
        scan = run.verdicts.query("method == 'langevin' and model == @row.model and lattice == @row.lattice")
        mus = scan.mu.map(exactly).groupby(scan.verdict).agg(", ".join)
        yield {
            "Model": code(row.model),
            "Lattice": lattice_name(row.lattice),
            "Wrong at μ": mus.get("disagrees"),
            "Undecided at μ": mus.get("inconclusive"),
            "Bias in `density` at μ = 2.2": bias(row),
        }


def xy() -> None:
    """Run the study `xy`, for the figures of docs/xy.md."""
    run = compare("xy")
    copy_figure(run, "map-1", "xy-map")
    with style.theme():
        figure, (panels,) = drawing.panels(1, len(UP_TO_THE_ONSET), 2.8)
        for axes, (tau, mus) in zip(panels, UP_TO_THE_ONSET.items(), strict=True):
            run.plot("density", ax=axes, tau=tau, mu=mus)
            axes.axvline(run.phase_lines.query("tau == @tau").mu.item(), **style.TRUTH_LINE)
            axes.set_title(f"τ = {tau}")
        save_figure(figure, "silver-blaze")


def walkthrough() -> None:
    """Make the two runs of docs/walkthrough.md, for its figures."""
    ring: dict = {"lattice": 4, "tau": 0.4, "kappa": 0.02, "mu": [0, 2, 5], "samples": 1200, "out": "runs/ring"}
    run = compare(**ring)
    copy_figure(run, "headline", "walkthrough-wrong")
    copy_figure(run, "scan-1-diagnostics-1", "walkthrough-diagnostics")
    run = compare(**ring, methods=["flux", "langevin", "exact", "langevin_reweighted"])
    copy_figure(run, "headline", "walkthrough-cured")


def remedies() -> Table:
    """Run the study `remedies`, for the first table of docs/remedies.md."""
    run = kept("remedies", study="remedies")
    failures = wrong_values(run.verdicts.query("method == 'langevin'"), {"results": run.results, "starts": run.starts})
    for method, verdicts in run.verdicts.query("method != 'flux'").groupby("method", sort=False):
        is_cured = cured(verdicts, failures, run.results)
        row = {"Method": code(method), **verdict_counts(verdicts)}
        row["Cures"] = "" if method == "langevin" else f"{is_cured.sum()} of {len(is_cured)}"
        results = run.results.query("method == @method and mu == 2")
        # A method that did not run at one of these points has an empty cell.
        yield row | {
            head: "".join(map(bias, results.query(where).itertuples())) for head, where in SHOWN_FAILURES.items()
        }
