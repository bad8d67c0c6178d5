"""The best value of the transition's τ at each κ and μ, and its kind: the points of the phase diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from comparison.analysis.outcome import Rows
from comparison.analysis.transitions.end_points import below_half_filling, point_of
from comparison.analysis.transitions.fits import with_sizes
from comparison.analysis.transitions.scaling import CLEAR, SAME
from reference import Lattice, Model


def phase_lines(
    peaks: pd.DataFrame, zeros: pd.DataFrame, limits: Rows, ends: Rows, models: Mapping[str, Model]
) -> Rows:
    """For phase_lines.csv. Infinite volume counts, or else the largest lattice that has a zero or a peak."""
    heat = peaks[peaks.observable == "heat_capacity"].assign(source="heat_capacity")
    best: dict[tuple[Any, ...], dict[str, Any]] = {}
    parts = [part for part in (heat, zeros.assign(source="zero")) if len(part)]
    for row in with_sizes(pd.concat(parts)).to_dict("records") if parts else ():
        found = {"tau": row["position"], "tau_error": row["position_error"], "lattices": row["lattice"]}
        best[_place(row)] = {name: row[name] for name in (*SAME, "source")} | found
    best |= {_place(row): row | {"source": "scaling"} for row in limits}
    return [row | {"transition": _kind(row, ends, models)} for _, row in sorted(best.items())]


def _place(row: Any) -> tuple[Any, ...]:
    lattice = Lattice.parse(row["lattices"].split()[0] if "lattices" in row else row["lattice"])
    return lattice.dimension, *(row[name] for name in SAME)


def _kind(row: dict[str, Any], ends: Rows, models: Mapping[str, Model]) -> str:
    """What its own scaling says, or else its place beside an end point."""
    if row.get("transition", "undecided") != "undecided":
        return row["transition"]
    for end in ends if below_half_filling(point_of(row, models)) else ():
        if _place(row)[:3] == _place(end)[:3]:
            beyond = [(abs(row[name]) - abs(end[name]), CLEAR * end[f"{name}_error"]) for name in ("kappa", "mu")]
            if all(distance >= error for distance, error in beyond):
                return "crossover"
            if all(distance <= -error for distance, error in beyond):
                return "first_order"
    return "undecided"
