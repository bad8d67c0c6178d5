"""The tables and the figure of docs/gauge.md."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.manual.files import copy_figure
from benchmarks.running import kept, with_verdicts
from benchmarks.tables import Table, bias, code
from comparison import Run, compare
from reference.notation import roughly, with_error

# At a phase that cooling handles, at one that it does not, and near the determinant's zeros: what shows the bias.
STABILISED = [(0.98 + 0.2j, 0, 0, "plaquette_imag"), (0.825 + 0.565j, 0, 0, "plaquette_imag"), (1, 0.1, 3, "density")]
STRENGTHS = 0.1, 10, 1e3, 1e5


@cache
def _study() -> Run:
    return compare("gauge")


def _marked(rows: pd.DataFrame) -> list[str]:
    """The bias in each of the `rows`, in bold where the verdict is `disagrees`."""
    return [f"**{bias(row)}**" if row.verdict == "disagrees" else bias(row) for row in rows.itertuples()]


def gauge_zeros() -> Table:
    """Run the study `gauge`, for its figure and for the bias of cooled Langevin's density at real β."""
    copy_figure(_study(), "map-2", "gauge-map")
    rows = with_verdicts(_study()).query("method == 'langevin' and observable == 'density' and mu > 0")
    for tau, scan in rows.groupby("tau"):
        yield {"β": roughly(6 * tau), **dict(zip(scan.mu.map("μ = {:g}".format), _marked(scan), strict=True))}


def gauge_phases() -> Table:
    """From the study `gauge`: the bias of cooled Langevin's plaquette, by the size and the phase of β."""
    rows = with_verdicts(_study()).query("method == 'langevin' and observable == 'plaquette_imag'")
    tau = rows.tau + 1j * rows.tau_imag
    rows = rows.assign(size=(6 * tau.abs()).round(), phase=np.angle(tau).round(1))
    for (lattice, size), scan in rows.groupby(["lattice", "size"], sort=False):
        cells = dict(zip(scan.phase.map("Phase {:g}".format), _marked(scan), strict=True))
        yield {"Lattice": lattice, "Modulus of β": roughly(size), **cells}


def gauge_warnings() -> Table:
    """From the study `gauge`: how often the unitarity norm and the combined warning fail, by method."""
    for row in _study().scores.query("diagnostic in ['unitarity_norm', 'combined']").itertuples():
        yield {
            "Method": code(row.method),
            "Diagnostic": code(row.diagnostic),
            "Failures caught": f"{row.caught} of {row.caught + row.missed}",
            "False alarms": f"{row.false_alarms} of {row.false_alarms + row.rightly_quiet}",
        }


def gauge_strengths(budget: float = 40.0) -> Table:
    """The bias of stabilised Langevin at each strength, on 4×4, with this `budget` for all strengths at a point."""
    scans = [{"tau": tau, "kappa": kappa, "mu": mu} for tau, kappa, mu, _ in STABILISED]
    settings = {"methods": ["exact", "langevin_stabilised"], "stabilisation": STRENGTHS, "cooling_steps": 2}
    run = kept("strengths", model="su3_gauge", lattice="4x4", scan=scans, budget=budget, **settings)
    for tau, kappa, mu, name in STABILISED:
        at = f"tau == {tau.real} and tau_imag == {tau.imag}"
        truth = run.results.query(f"{at} and method == 'exact' and observable == @name").value.item()
        curve = run.curves.query(f"{at} and curve == 'stabilisation' and label == @name")
        cells = {f"α = {row.x:g}": with_error(row.y - truth, row.error) for row in curve.itertuples()}
        yield {"τ, κ, μ": f"{tau:g}, {kappa}, {mu}".replace("j", "i"), "Bias in": code(name), **cells}
