"""What `contour` and `density_of_states` cost beside the classic methods, for docs/rivals.md."""

from __future__ import annotations

from benchmarks.points import scan_of
from benchmarks.running import kept, with_verdicts
from benchmarks.tables import Table, code
from reference import Point
from reference.notation import roughly

METHODS = "flux", "langevin", "reweighting", "contour", "density_of_states"
# The cost is the CPU time for this error in the density.
ERROR = 0.002
# It is measured at these τ, κ and μ, and on these cubes. Each cube has a budget that outlasts the tuning.
COUPLINGS = {"su3": (0.1, 0.05, 2), "su3_det1": (0.03, 0.1, 2)}
BUDGETS = {"2^3": 8, "4^3": 8, "6^3": 8, "8^3": 12, "12^3": 24}


def costs() -> Table:
    """Each method's CPU time for one error in the density, against the volume."""
    scans = [
        scan_of(Point(lattice, *couplings, model), budget=budget)
        for model, couplings in COUPLINGS.items()
        for lattice, budget in BUDGETS.items()
    ]
    run = kept("costs", scan=scans, methods=METHODS)
    rows = with_verdicts(run).query("observable == 'density'")
    seconds = (rows.cpu_seconds * (rows.error / ERROR) ** 2).where(rows.status == "ok")
    rows = rows.assign(cost=seconds.map(roughly).mask(rows.verdict == "disagrees", "wrong"))
    for (model, method), ladder in rows.groupby(["model", "method"]):
        yield {"Model": code(model), "Method": code(method), **ladder.set_index("lattice").cost}
