"""The tables of docs/atlas.md. They follow from the shipped atlas, and need no sampling."""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks.tables import Row, Table, code
from comparison import reference_values
from reference import Lattice
from reference.couplings import POINT_COLUMNS
from reference.notation import roughly
from reports.figures.style import WRONG_START
from reports.figures.verdicts import with_starts
from reports.lines import lattice_name

# The cure and the control, which ran beside Langevin.
SOLVERS = "langevin_reweighted", "reweighting"
# Each family of models, with a pattern for their names.
FAMILIES = {"su3": "su3", "the determinants": "su3_det.", "xy": "xy"}
# What can become of Langevin at a point, with the head of its column.
OUTCOMES = {
    "agrees": "`agrees`",
    "disagrees": "`disagrees`",
    WRONG_START: "Wrong from one start",
    "inconclusive": "Undecided",
}


def _shipped(table: str, method: str = "langevin") -> pd.DataFrame:
    """The rows of one `method` in a `table` of the atlas, for all models."""
    return reference_values(table, model=None).query("method == @method")


def outcomes() -> pd.DataFrame:
    """A row for each point, whose `verdict` is one of OUTCOMES.

    It also has the verdicts of SOLVERS under their names, the result of the `combined` warning, `log_phase`, the
    `volume`, and x = κV sinh μ.
    """
    rows = with_starts(_shipped("verdicts"), _shipped("starts")).set_index(POINT_COLUMNS)
    for method in SOLVERS:
        rows[method] = _shipped("verdicts", method).set_index(POINT_COLUMNS).verdict
    rows["combined"] = _shipped("diagnostics").query("diagnostic == 'combined'").set_index(POINT_COLUMNS).result
    rows["log_phase"] = reference_values("severity", None).query("status == 'ok'").set_index(POINT_COLUMNS).log_phase
    rows = rows.reset_index()
    rows["volume"] = [Lattice.parse(shape).volume for shape in rows.lattice]
    return rows.assign(x=rows.kappa * rows.volume * np.sinh(rows.mu))


def atlas_failures() -> Table:
    """Each kind of Langevin's failures in the atlas: how severe it is, whether it is warned of, and what solves it."""
    points = outcomes()
    for outcome, words in {"disagrees": "Wrong", WRONG_START: "Wrong from one start", "agrees": "In agreement"}.items():
        for family, models in FAMILIES.items():
            rows = points[(points.verdict == outcome) & points.model.str.fullmatch(models)]
            if len(rows):
                yield {
                    "Langevin is": words,
                    "In": family,
                    "Points": len(rows),
                    "`log_phase`": f"{roughly(rows.log_phase.max())} to {roughly(rows.log_phase.min())}",
                    "`combined` fails": sum(rows.combined == "fail"),
                } | {
                    f"`{method}` agrees": sum(rows[method] == "agrees") if rows[method].count() else "not run"
                    for method in SOLVERS
                }


def atlas_lattices() -> Table:
    """Langevin's outcomes in the atlas, by model and lattice."""
    points = outcomes()
    by_lattice = points.groupby(["model", "volume", "lattice"])
    groups = [(code(model), lattice_name(lattice), rows) for (model, _, lattice), rows in by_lattice]
    for model, lattice, rows in [*groups, ("All", "", points)]:
        yield {"Model": model, "Lattice": lattice, **_counts(rows), "Lowest `log_phase`": roughly(rows.log_phase.min())}


def atlas_fields() -> Table:
    """Langevin's outcomes in su3, by x = κV sinh μ. The middle range holds all failures."""
    points = outcomes().query("model == 'su3'")
    ranges = pd.cut(points.x, [-np.inf, 0.04, 1.7, np.inf], labels=["Up to 0.04", "0.04 to 1.7", "Above 1.7"])
    return [{"x, in `su3`": name, **_counts(rows)} for name, rows in points.groupby(ranges, observed=True)]


def _counts(rows: pd.DataFrame) -> Row:
    return dict.fromkeys(OUTCOMES.values()) | dict(rows.verdict.map(OUTCOMES).value_counts())
